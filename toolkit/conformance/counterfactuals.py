"""Whether a sharp null's scores would have been the same under another assignment.

A null does not say what the outcomes would then have been. The usual effects are tried first. If
none fits, two units trade arms, and outcomes are sought for them that give every score back.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.conformance.rewriting import reassigned
from toolkit.interfaces.null import NullHypothesis
from toolkit.roots import bisect
from toolkit.study.study import Study

_ROUNDS = 4
_SAME, _OTHER = 1e-7, 1e-4  # Of the scores' range: differences below one, and above the other.


def changes_with_assignment(null: NullHypothesis, study: Study) -> bool:
    """Say so only on proof: that no outcomes can give the same scores after some trade of arms."""
    scores = _scores(null, study, study.outcome)
    size, other = np.ptp(scores), reassigned(study)
    if not size > 0 or any(
        np.ptp(study.sets.centre(_scores(null, other, y) - scores)) <= _OTHER * size
        for y in _usual_outcomes(null, study, other)
    ):
        return False
    return any(_cannot_trade(null, study, scores, pair) for pair in _telling_pairs(study, scores))


def _usual_outcomes(null: NullHypothesis, study: Study, other: Study) -> Iterator[Floats]:
    """The outcomes under the `other` assignment, if the effect is none, a shift or a ratio."""
    y, change = study.outcome, other.exposure - study.exposure
    yield y
    if effects := getattr(null, "unit_effects", None):
        yield y - effects(study) + effects(other)
    with suppress(TypeError), np.errstate(all="ignore"):
        effect = np.float64(getattr(null, "effect", 0.0))
        yield from [y + effect * change, y * effect**change, y * np.exp(effect * change)]


def _telling_pairs(study: Study, scores: Floats) -> Iterator[list[int]]:
    """Each arm's units of least, middling and greatest score, each with one of the other arm."""
    for arm in (study.treatment, ~study.treatment):
        units = np.flatnonzero(arm)[np.argsort(scores[arm])]
        for unit in units[[0, len(units) // 2, -1]] if study.assignment_design.two_armed else ():
            yield [unit, int(np.argmax(~arm & (study.sets.index == study.sets.index[unit])))]


def _cannot_trade(null: NullHypothesis, study: Study, scores: Floats, pair: list[int]) -> bool:
    treatment, y, size = study.treatment.copy(), study.outcome.copy(), np.ptp(scores)
    treatment[pair] = ~treatment[pair]
    other, is_reachable = attrs.evolve(study, treatment=treatment), {}

    def surplus(unit: int) -> Callable[[float], float]:
        def at(value: float) -> float:
            trial = np.where(np.arange(len(y)) == unit, value, y)
            return float(_scores(null, other, trial)[unit] - scores[unit]) / size

        return at

    for unit in pair * _ROUNDS:
        found = _root(surplus(unit), y[unit], np.ptp(study.outcome))
        if found is None:
            return False
        y[unit], is_reachable[unit] = found
        errors = np.abs(_scores(null, other, y) - scores) / size
        if errors[pair].max() <= _SAME:
            # Other units' scores prove something only if these two outcomes are the only answer.
            nudges = 1e-3 * np.ptp(study.outcome) * np.array([[1, 0], [0, 1], [1, 1]])
            moved = (y + np.bincount(pair, nudge, len(y)) for nudge in (*nudges, *-nudges))
            changes = (np.abs(_scores(null, other, each) - scores)[pair].max() for each in moved)
            return errors.max() > _OTHER and all(change > _OTHER * size for change in changes)
    return not all(is_reachable.values())


def _root(f: Callable[[float], float], start: float, step: float) -> tuple[float, bool] | None:
    """Bring a rising function as near to 0 as it goes, and say if it gets there; None if unsure."""
    value = f(start)
    if not abs(value) > _SAME:
        return None if math.isnan(value) else (start, True)
    sign, near, last = -math.copysign(1, value), start, value
    for distance in step * 4.0 ** np.arange(-3, 12):
        far = start + sign * distance
        previous, last = last, f(far)
        if not sign * (last - previous) >= -_SAME:  # It turned back, or ceased to exist.
            return None
        if sign * last >= -_SAME:
            return bisect(lambda x: sign * f(x) < -_SAME / 2, near, far, 0.0)[1], True
        near = far
    # A score that is still creeping may get there yet.
    return (near, False) if abs(last) > _OTHER and abs(last - previous) <= _SAME else None


def _scores(null: NullHypothesis, study: Study, outcome: Floats) -> Floats:
    """The statistic at these outcomes, or nan if it has none."""
    with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
        return np.asarray(null.statistic(attrs.evolve(study, outcome=outcome.copy())), dtype=float)
    return np.full(len(study), np.nan)
