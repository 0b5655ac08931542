"""Confidence sets, intervals and estimates: the effects that no side of a test excludes."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from toolkit.errors import ApproximationWarning, warn
from toolkit.inference.result import Interval
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.program.program import SIGNS
from toolkit.progress_bars import counted
from toolkit.references.evidence import reading
from toolkit.roots import Reading
from toolkit.search.effect_line import EffectLine, Read
from toolkit.search.exclusions import Exclusions
from toolkit.search.stretches import Stretch, complement

# Widths of the last bracket, in natural steps. A conic solve cannot split the first.
_DIGITS, _CONIC_DIGITS = 1e-7, 1e-6
_NEGLIGIBLE_GAPS = 0.01  # Of the hull. Ranks leave slivers at the ends of a sound interval.
_UNBOUNDED = (
    "The interval is infinite, because no effect is rejected on one side, however large. The "
    "variance is estimated from the differences between sets, and too few sets carry weight for "
    "this much bias and this confidence level. If the sets differ much in size, try other weights."
)
_HULL = (
    "The instrument is too weak, under this model, to confine the effect to one bounded interval. "
    "This is the hull of {}."
)


def confidence_set(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, confidence_level: float
) -> list[Interval]:
    line, alpha, rejected = EffectLine(null), 1 - confidence_level, []
    if _is_falsified(testers, model, line):
        return []
    for tester in testers:
        is_cheap = tester.decides_cheaply(model, line.typical)
        for sign in _signs(null):
            read: Read = Exclusions(tester, model, alpha, sign, is_cheap).read
            if null.dose:  # A scan needs every margin, and few of its p-values deserve a warning.
                read = partial(_read_in_full, tester.for_alpha(alpha).quiet(), model, alpha, sign)
            rejected += _excluded(line, read, sign, _DIGITS if is_cheap else _CONIC_DIGITS)
    pieces = _left(line, rejected)
    if null.dose:  # The set is as sound as the tests at its ends, so those give the warnings.
        for there in (line.at(end) for piece in pieces for end in piece if math.isfinite(end)):
            for tester in testers:
                tester.diagnose(model, there)
                tester.evidence(model, there, alpha=alpha)
    return pieces


def confidence_interval(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, confidence_level: float
) -> Interval:
    pieces = confidence_set(testers, model, null, confidence_level)
    hull = _hull(pieces)
    if pieces and null.dose:
        ends = [hull.low if sign > 0 else hull.high for sign in _signs(null)]
        finite = [end for piece in pieces for end in piece if math.isfinite(end)]
        gaps = sum(high - low for low, high in complement(pieces) if math.isfinite(high - low))
        if not all(map(math.isfinite, ends)) or gaps > _NEGLIGIBLE_GAPS * np.ptp(finite):
            warn(_HULL.format("the confidence set; see confidence_set()"), ApproximationWarning)
    elif not (null.null.is_sharp or null.null.is_composite) and any(
        hull[sign < 0] == -sign * math.inf for sign in _signs(null)
    ):
        warn(_UNBOUNDED, ApproximationWarning)
    return hull


def point_estimates(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull
) -> Interval:
    line, pieces = EffectLine(null), []
    if _is_falsified(testers, model, line):
        return _hull([])
    for tester in testers:
        above, below = (
            _excluded(line, partial(_exceeds_mean, tester, model, sign), sign, _DIGITS)
            for sign in (1, -1)
        )
        left = _left(line, above + below)
        if not (left or null.dose):
            # The sides meet, or the statistic passes its mean only outside the domain.
            ends = [high for _, high in above] + [low for low, _ in below]
            left = [_whole(line, Interval(*np.clip(sorted([ends[0], ends[-1]]), *line.domain[:2])))]
        pieces += left
    hull = _hull(pieces)
    if null.dose and any(map(math.isinf, hull)):
        warn(_HULL.format("the estimates"), ApproximationWarning)
    return hull


def _excluded(line: EffectLine, read: Read, sign: int, digits: float) -> list[Stretch]:
    with counted(read, "Interval") as counting:
        return line.excluded(counting, sign, digits)


def _read_in_full(
    tester: Tester, model: SensitivityModel, alpha: float, sign: int, null: BoundNull
) -> Reading:
    return reading(tester.evidence(model, null, sign=sign), alpha)


def _exceeds_mean(tester: Tester, model: SensitivityModel, sign: int, null: BoundNull) -> Reading:
    """Whether the statistic lies beyond its mean, on this side, under every allocation."""
    here = tester.bound_here(null).for_estimates()
    return Reading(tester.pose(model, here, sign).solve(0.0).solution.lower > 0)


def _is_falsified(testers: Sequence[Tester], model: SensitivityModel, line: EffectLine) -> bool:
    """Give the warnings that hold for any effect, and say whether every effect is falsified.

    A model that uses the outcomes changes with the effect. Where it is falsified, the effect stays
    in the interval, which is conservative.
    """
    if caution := line.typical.caution(interval=True):
        warn(caution, ApproximationWarning)
    for tester in testers:
        tester.diagnose(model, line.typical)
    return not model.uses_outcomes and any(t.is_falsified(model, line.typical) for t in testers)


def _left(line: EffectLine, excluded: Iterable[Stretch]) -> list[Interval]:
    """What these stretches leave of the domain."""
    low, high, integer = line.domain
    inside = ((max(first, low), min(last, high)) for first, last in complement(excluded))
    ends = (
        (np.ceil(first), np.floor(last)) if integer else (first, last) for first, last in inside
    )
    return [Interval(float(first), float(last)) for first, last in ends if first <= last]


def _whole(line: EffectLine, piece: Interval) -> Interval:
    """Widen a piece to whole numbers, if the effect is one."""
    low, high = (np.floor(piece.low), np.ceil(piece.high)) if line.domain.integer else piece
    return Interval(float(low), float(high))


def _signs(null: BoundNull) -> tuple[int, ...]:
    sign = SIGNS[null.alternative]
    return (sign,) if sign else (1, -1)


def _hull(pieces: list[Interval]) -> Interval:
    ends = [end for piece in pieces for end in piece]
    return Interval(min(ends, default=math.nan), max(ends, default=math.nan))
