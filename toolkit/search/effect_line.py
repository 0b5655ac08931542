"""The line of a null's effects, and the stretches of it that one side of a test excludes.

Without a dose the statistic falls as the effect rises, so a side excludes a half-line. With one it
can turn back, and is followed along the whole line.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import lru_cache

import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import ApproximationWarning, DataError, PluginError, warn
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import HOW_TO_DECLARE
from toolkit.program.statistics import standardize
from toolkit.roots import Reading, RootFinder
from toolkit.search.stretches import Stretch, even_in_angle, positive_stretches

Read = Callable[[BoundNull], Reading]

# Distances from the estimate, in natural steps, without a dose and with one. Beyond the last lies
# infinity.
_RUNGS, _DOSE_RUNGS = [4.0**power for power in range(-1, 10)], (1.0, 4.0, 16.0, 64.0, 1e3, 1e6)
_CLEAR_MARGIN = 2.0  # In normal deviates. How a test moves further out is of no interest.
# An end is settled if the deviate moves by no more than this, over so many times its bracket.
_MOVE, _WINDOW = 0.5, 1000
_NOT_MONOTONE = (
    "The test of {} does not move one way as its effect rises, so the interval is left open on one "
    f"side. If the effect has a domain, as a ratio has, {HOW_TO_DECLARE.format('effect')}."
)


class EffectLine:
    """A null's effects within their domain, with a rough estimate and a natural step."""

    def __init__(self, null: BoundNull) -> None:
        self._null, self.domain, study = null, null.domain, null.study
        spreads = np.abs(study.sets.centre(study.outcome))
        centre, step = _slope(null) if null.dose else null.null.effect_scale(study)
        self._step: float = step
        # A statistic can jump at exactly 0, where floats would let a bracket shrink for ever.
        self._finest = 1e-15 * (np.median(spreads[spreads > 0]) if spreads.any() else 1.0)
        self._centre, self._own = centre, getattr(null.null, "effect", 0.0)
        # An outcome that never varies, or a dose, shows its faults only away from the estimate.
        typical = centre if spreads.any() and not null.dose else centre + self._step
        is_inside = self.domain.low < typical < self.domain.high
        self.typical = self.at(typical if is_inside else self._own)

    def at(self, effect: float) -> BoundNull:
        """Bind the null at the nearest effect in its domain."""
        effect = min(max(effect, self.domain.low), self.domain.high)
        return self._null.at(round(effect) if self.domain.integer else effect)

    def excluded(self, read: Read, sign: int, digits: float) -> list[Stretch]:
        """Find the effects that `read` excludes on account of this side, erring inwards."""
        if not self._null.dose:
            return self._half_line(read, sign, digits)

        def margin(effect: float) -> float:
            found = read(self.at(effect))
            size = _CLEAR_MARGIN if math.isnan(found.margin) else abs(found.margin)
            return min(max(size, 1e-300), _CLEAR_MARGIN) * (1 if found else -1)

        return positive_stretches(margin, self._grid(), self._is_settled)

    def _half_line(self, read: Read, sign: int, digits: float) -> list[Stretch]:
        """Come in from far away, so that a test that wavers gives the longer interval."""
        excluded = RootFinder(lambda effect: read(self.at(effect)))
        rungs = sorted(self._rungs(_RUNGS), reverse=sign < 0)
        far = [effect for effect in rungs if sign * (self._centre - effect) >= self._step]
        # In this order `read` can settle most rungs from a nearer one and the farthest.
        if far and next(self._defined(excluded, far[:1]), (0, False))[1]:
            list(self._defined(excluded, far[::-1]))
        last, decisions = None, self._defined(excluded, rungs)
        for effect, is_excluded in decisions:
            if not is_excluded and last is not None:
                return [_ordered(-sign * math.inf, self._end(excluded, last, effect, digits))]
            if not is_excluded:
                if not any(later for _, later in decisions):
                    return []
                break
            last = effect
        else:
            if math.isfinite(self.domain.high if sign > 0 else self.domain.low):
                return [(-math.inf, math.inf)]
        # A weak null's deviate levels off far away. Its interval says so, and no domain would help.
        if self._null.null.is_sharp or not self._is_shift():
            warn(_NOT_MONOTONE.format(type(self._null.null).__name__), ApproximationWarning)
        return []

    def _is_shift(self) -> bool:
        """Whether the statistic is linear in the effect."""
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            effects = self._centre + self._step * np.array([-1, 0, 1])
            first, second = np.diff([self.at(each).statistic for each in effects], axis=0)
            return bool(np.allclose(first, second, atol=1e-6 * np.abs(first).max()))
        return False

    def _defined(self, excluded: RootFinder, rungs: list[float]) -> Iterator[tuple[float, bool]]:
        """Decide at each effect in turn, passing over those at which the null breaks down."""
        for effect in rungs:
            is_end = effect in self.domain[:2]
            try:
                with np.errstate(all="ignore") if is_end else nullcontext():
                    is_excluded = excluded(effect)
            except (ArithmeticError, ValueError) as error:
                is_far = isinstance(error, PluginError) and effect not in (self._centre, self._own)
                if not (is_far or (is_end and effect != self._own)):
                    raise
            else:
                yield effect, is_excluded

    def _end(self, excluded: RootFinder, outer: float, inner: float, digits: float) -> float:
        """Narrow a bracket until the statistic, and not only the effect's scale, is satisfied."""
        if self.domain.integer:
            while abs(outer - inner) > 1:
                middle = (outer + inner) // 2
                outer, inner = (middle, inner) if excluded(middle) else (outer, middle)
            return (outer + inner) / 2
        outer, inner = excluded.narrow(
            outer, inner, digits * min(self._step, 4 * abs(outer - inner))
        )
        while not self._is_settled(outer, inner):
            outer, inner = excluded.narrow(outer, inner, abs(outer - inner) / _WINDOW)
        return outer

    def _is_settled(self, first: float, second: float) -> bool:
        width = abs(first - second)
        if width <= max(self._finest, 8 * math.ulp(first), 8 * math.ulp(second)):
            return True
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            before, after = (self._scores(first + side * _WINDOW * width / 2) for side in (-1, 1))
            return bool(abs((after - before) @ self._null.study.exposure) <= _MOVE)
        return False

    def _rungs(self, distances: list[float] | tuple[float, ...]) -> set[float]:
        """Effects at rising distances from the estimate, and from each end of the domain."""
        low, high, integer = self.domain
        effects = {
            self._centre + side * d * self._step for d in (0, *distances) for side in (1, -1)
        }
        for end, side in ((low, 1), (high, -1)):
            if math.isfinite(end):
                effects |= {end, *(end + side * 16.0**power for power in range(-5, 6))}
        inside = (effect for effect in effects | {self._own} if low <= effect <= high)
        return {round(effect) if integer else effect for effect in inside}

    def _grid(self) -> list[float]:
        """Effects between which the scores turn little, from the dose's own to their opposite."""
        scores, points = lru_cache(maxsize=4)(self._scores), []
        # Ties can set one effect apart from its neighbours, so 0 and the null's own are tried too.
        for effect in self._rungs(_DOSE_RUNGS) | {min(max(0.0, self.domain.low), self.domain.high)}:
            try:
                scores(effect)
                points.append(effect)
            except DataError:  # Ties can also leave Huber's scores without a scale.
                if effect not in (0.0, self._own):
                    raise
        return even_in_angle(scores, points)

    def _scores(self, effect: float) -> Floats:
        return standardize(self._null.study, self.at(effect).statistic)


def _slope(null: BoundNull) -> tuple[float, float]:
    """The outcome's slope on the dose within sets, and the step that turns the scores by 45°.

    Unlike an estimate of the effect, these stay finite however weak the instrument is.
    """
    study = null.study
    y, dose = map(study.sets.centre, (study.outcome, study.column(null.dose)))
    slope = float(y @ dose / (dose @ dose))
    step = float(np.linalg.norm(y - slope * dose) / np.linalg.norm(dose))
    return slope, max(step, 1e-3 * abs(slope)) or 1.0


def _ordered(first: float, second: float) -> Stretch:
    return min(first, second), max(first, second)
