"""Deciding whether a checkpoint holds runs of this simulation, by making its first runs again."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from toolkit.errors import ToolkitWarning, warn
from toolkit.simulation.checkpoint import Checkpoint
from toolkit.simulation.runs import Numbers, Run

REPLAYED = 5  # The first runs, whose evidence is stored.
_REPLAYED_IN_VERSION_1 = 20  # More, since a decision says little.
_TOLERANCE = 1e-5  # Above what the solvers leave uncertain.

Perform = Callable[[Iterable[int], int], Iterable[Run]]
"""Makes these runs, in order, with evidence for those whose number is below a bound."""


def resume(
    store: Checkpoint, settings: dict[str, Any], perform: Perform
) -> tuple[dict[int, Run], int]:
    """Start the file or check it. Returns its runs, and how many first runs take evidence."""
    store.start(settings)
    header, finished = store.read()
    old = header["version"] == 1
    with_evidence = 0 if old else REPLAYED
    for name in ["analyses"] if old else settings:
        held, given = header.get(name), settings[name]
        if sorted(held or ()) != sorted(given) if name == "analyses" else held != given:
            raise _refusal(store, old, f"it has {name}={held!r}, and this call {given!r}")
    first = [run for run in finished if run < (_REPLAYED_IN_VERSION_1 if old else REPLAYED)]
    if finished and not first:
        raise _refusal(store, old, "its first runs, which would show otherwise, are missing")
    for again in perform(sorted(first), with_evidence):
        if difference := _difference(finished[again.run], again):
            raise _refusal(store, old, f"on replaying run {again.run}, {difference}")
    if old:
        warn(
            f"{store.path} has format version 1, which holds only decisions. Those of {len(first)} "
            "replayed runs agree, but that check is weaker than version 2's: it can miss a change "
            "of the generator, the analyses, alpha or rng, and it ignores checkpoint_key. If any "
            "of these has changed, name another file.",
            ToolkitWarning,
        )
    store.prepare_to_append()
    return finished, with_evidence


def _difference(stored: Run, again: Run) -> str | None:
    if stored.study != again.study:
        return "the generator drew other data"
    for name, outcome in again.outcomes.items():
        if again.verdicts[name] != stored.verdicts[name]:
            return f"{name!r} gave {outcome!r} in place of {stored.outcomes[name]!r}"
        before, now = ((run.numbers or {}).get(name, {}) for run in (stored, again))
        # The numbers are missing if a warning, turned into an error, stopped their computation.
        if before and now and not _agree(before, now):
            return f"{name!r} gave {now} in place of {before}"
    return None


def _agree(before: Numbers, now: Numbers) -> bool:
    return before.keys() == now.keys() and all(
        math.isclose(
            before[name], now[name], rel_tol=_TOLERANCE, abs_tol=_TOLERANCE * (name == "deviate")
        )
        for name in now
    )


def _refusal(store: Checkpoint, old: bool, reason: str) -> ValueError:
    release = "the release that wrote it" if old else "the same release of each library"
    return ValueError(
        f"{store.path} holds runs of other settings: {reason}. To resume it, restore the settings "
        f"and use {release}, since p-values can differ between releases; your functions must take "
        "all randomness from the Generator or from fixed seeds. Or name another file to start "
        "afresh. This one is unchanged, and read_checkpoint gives the table of all its runs."
    )
