"""A report's approximations and omissions, each said once, with where it applies."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from toolkit.reports.findings import Findings, Point
from toolkit.reports.narrative import listed
from toolkit.reports.plan import Plan
from toolkit.reports.ranges import joined
from toolkit.tables import as_given

# These tails are bounds, or bring notes of their own.
_SOUND_TAILS = ("exact", "convolution", "monte-carlo", "poisson", "bonferroni")
_KNOWN_ODDS = "The model takes its propensities as known, so their error counts as hidden bias."


def approximations(plan: Plan, values: Sequence[float], analyses: Sequence[Findings]) -> list[str]:
    def of(found: Findings) -> list[str]:
        elsewhere = {
            "intervals' ends": [n for point in found.points for n in point.effects.at_ends],
            "the sensitivity value": found.notes,
        }
        return _placed(values, found, partial(_approximated, plan), elsewhere)

    return [_KNOWN_ODDS] * _has_own_odds(plan) + _of_both(*map(of, analyses))


def omissions(values: Sequence[float], analyses: Sequence[Findings]) -> list[str]:
    """Say why an estimate or an interval is missing, or is no ordinary one."""
    return _of_both(*(_placed(values, found, _omitted, {}) for found in analyses))


def at_values(values: Sequence[float], found: Findings, is_meant: Sequence[object]) -> str:
    """Name some of the table's rows, as in " at gamma 1 and 2"."""
    meant = [as_given(value) for value, each in zip(values, is_meant, strict=False) if each]
    return f" at {found.parameter} {listed(meant)}" if meant else ""


def _placed(
    values: Sequence[float],
    found: Findings,
    notes_of: Callable[[Point], Iterator[str]],
    elsewhere: Mapping[str, Sequence[str]],
) -> list[str]:
    by_row, sentences = [list(notes_of(point)) for point in found.points], []
    for note in dict.fromkeys(n for notes in (*by_row, *elsewhere.values()) for n in notes):
        holds = [note in notes for notes in by_row]
        if any(holds) and all(
            h or p.is_falsified for h, p in zip(holds, found.points, strict=True)
        ):
            sentences.append(note)
            continue
        places = [at_values(values, found, holds).removeprefix(" at ")]
        places += [place for place, notes in elsewhere.items() if note in notes]
        sentences.append(f"At {', at '.join(filter(None, places))}: {note}")
    return sentences


def _of_both(own: list[str], conventional: Sequence[str] = ()) -> list[str]:
    return own + [f"Conventional analysis. {note}" for note in conventional if note not in own]


def _approximated(plan: Plan, point: Point) -> Iterator[str]:
    if not point.is_falsified and (name := point.result.tail) not in _SOUND_TAILS:
        tail = "the null's own tail" if name == "custom" else f"the {name} tail"
        if name == "normal" and not (plan.null.null.is_sharp or plan.null.null.is_composite):
            tail += ", as the null's test may widen it for skewness or rare events"
        yield f"The p-value comes from {tail}, and not from the exact distribution."
    yield from (*point.notes, *point.effects.warnings)


def _omitted(point: Point) -> Iterator[str]:
    pieces = point.effects.pieces
    if point.effects.absence:
        yield point.effects.absence
    if pieces is not None and not pieces:
        yield "Every effect is rejected, so the interval is empty: the null's form may not fit."
    elif pieces and len(joined(pieces)) > 1:
        yield "The effects that are not rejected form several intervals, as with a weak instrument."
    elif pieces and pieces[0].low == -math.inf == -pieces[-1].high:
        yield "No effect is rejected, however large, so the interval is the whole line."


def _has_own_odds(plan: Plan) -> bool:
    """Whether the model starts from odds that differ within a set."""
    study = plan.null.study_for(plan.model)
    ranges = filter(None, (part.odds_range(study) for part in plan.model.component_models()))
    lows = (np.broadcast_to(low, len(study)) for low, _ in ranges)
    return any((study.sets.max(low) != -study.sets.max(-low)).any() for low in lows)
