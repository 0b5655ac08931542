"""Signs that redrawn studies did not come about as the real one did."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from toolkit import DataWarning, Study, silenced
from toolkit_balance.limits import allowance
from toolkit_balance.redraws import Draw, counts

_CHANCE = 1e-5  # A count that is more probable than this may be a coincidence.
_SELDOM = 0.25  # Pairs use every row whenever a draw's arms happen to be equal.
_FROM_ALL = "from the whole table that was matched, unmatched rows included"


def doubts(study: Study, match: Callable[[Any], Any], draws: Sequence[Draw]) -> Iterator[str]:
    """Say how the draws differ from the study, and how to put that right."""
    if changed := _changed_sets(study, match):
        yield (
            f"Given the real treatments, match does not form {changed:,} of the study's "
            f"{len(study.sets):,} sets. Unless it only breaks ties differently, pass the function "
            "that matched the study."
        )
    if not study.left_out and np.mean([draw.uses_every_row for draw in draws]) <= _SELDOM:
        yield (
            "The study uses every row of its frame and the draws seldom do, as if the frame held "
            f"only the matched rows. If so, build the study {_FROM_ALL}."
        )
    for name, real in counts(study).items():
        drawn = [draw.counts[name] for draw in draws]
        # A count that is the same in every draw may still differ now and then.
        if abs(real - np.mean(drawn)) > allowance(drawn, _CHANCE) + np.sqrt(real):
            yield (
                f"The study has {real:,} {name}, and the draws {min(drawn):,} to {max(drawn):,}. "
                f"Build the study {_FROM_ALL}, and give propensities that fit it. To analyse a "
                "subset, make match leave the other rows out."
            )


def _changed_sets(study: Study, match: Callable[[Any], Any]) -> int:
    """How many of the study's sets `match` divides, leaves out or joins to another."""
    import pandas as pd

    with silenced(DataWarning):
        codes = pd.factorize(study.labels(match(study.to_frame())))[0] + 1
    sets = study.sets
    code = sets.max(codes)
    is_whole = (code == -sets.max(-codes)) & (code > 0)
    return int((~is_whole | (np.bincount(codes)[code] != sets.sizes)).sum())
