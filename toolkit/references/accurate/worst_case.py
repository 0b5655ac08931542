"""The largest tail over the allocations that a model and the balance tests allow."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.program.lottery import Lottery
from toolkit.program.merged import Merged
from toolkit.program.program import Program
from toolkit.program.region import Allocation, is_one_point
from toolkit.references.accurate.total import Total
from toolkit.references.evidence import Evidence
from toolkit.solvers.solver import Solver

if TYPE_CHECKING:
    from toolkit.references.accurate.law import Law

_MOST_STEPS, _FEW_STRATA = 20, 10
# A total is lumpy if a set's range is typically this many of its standard deviations.
_LUMPY, _POWERS = 0.4, (1, 3, 30)
_STEEPEST = 1e3  # A member with next to no chance can have a slope that would swamp a solver.
_SMALL_GAIN, _TINY_GAIN = 0.004, 0.0005  # In the logarithm of the tail.
_TO_SPARE = 2

_SEARCHED = (
    "The tail is taken at the worst allocation that a local search found, so the p-value can be a "
    "few percent below the exact worst case."
)
_ROUNDED = "The scores lie on no small lattice, so their tail is approximated, erring upwards."


def cantelli_tail(deviate: float) -> float:
    """A bound on the tail of any distribution."""
    return 1 / (1 + max(deviate, 0.0) ** 2)


def worst_tail(lottery: Lottery, least: Evidence, solver: Solver, enough: float | None) -> Evidence:
    """Maximise the chance of reaching the observed total, starting from the `least` deviate.

    A two-sided program gets the smaller of the two sides' maxima. With `enough`, the answer need
    only be on the right side of that probability.
    """
    program, start = least.program, least.solution.allocation
    assert start is not None
    chances = lottery.chances(program.region, start.point)
    side = -1.0 if program.two_sided and start.excess[0] < 0 else 1.0
    search = partial(_Search, lottery, program=program, solver=solver, only_decides=bool(enough))
    enough = enough or (0.5 if program.two_sided else 1.0)
    tail, notes = search(side).run(chances, enough)
    # At any one allocation the two tails add up to at least 1.
    if program.two_sided and 1 - tail < min(tail, enough):
        other = search(-side).run(chances, enough)
        tail, notes = min((tail, notes), other)
    tail = min(tail, cantelli_tail(least.solution.lower))
    return least.with_tail(tail, "convolution" if notes else "exact", notes)


class _Search:
    """The search on one side."""

    def __init__(
        self, lottery: Lottery, side: float, program: Program, solver: Solver, only_decides: bool
    ) -> None:
        self.lottery, self.draws, self.program = lottery, lottery.draws, program
        self.solver, self.only_decides = solver, only_decides
        sets, drawn, values = lottery.draws
        self.total = Total.of(sets, drawn, side * values, side * lottery.observed)
        # In many strata each law costs many times more, so the search is less thorough.
        self.is_stratified = bool(np.median(self.total.drawn) > 1) and len(sets) > _FEW_STRATA

    def run(self, chances: Floats, enough: float) -> tuple[float, tuple[str, ...]]:
        """Give the largest tail found, and the approximations behind it."""
        proven = self.dominant()
        if proven is None and self.total.on_lattice and self.is_one_point():
            proven = chances
        law = self.search(chances, enough) if proven is None else self.law(proven)
        return law.tail, (_SEARCHED,) * (proven is None) + (_ROUNDED,) * (not law.is_exact)

    def law(self, chances: Floats, *, rough: bool = False) -> Law:
        from toolkit.references.accurate.law import Law

        return Law(self.total, chances[self.total.members], rough=rough)

    def scores(self, values: Floats) -> Floats:
        """From one value for each of the total's members to centred scores for all."""
        scores = np.zeros(len(self.draws.values))
        scores[self.total.members] = values
        return self.draws.sets.centre(scores)

    def largest_mean(self, values: Floats) -> tuple[Allocation, Floats]:
        """The allocation that maximises the mean of these values if balance is ignored."""
        scores = self.scores(values)
        region = self.lottery.region((scores / np.linalg.norm(scores))[None])
        a = np.append(1.0, np.zeros(len(self.program.limits)))
        found = region.support(a, np.zeros(len(a)), 0.0)[0]
        return found, self.lottery.chances(region, found.point)

    def dominant(self) -> Floats | None:
        """With two values a set, the chances that favour the larger everywhere, if feasible."""
        region, total = self.program.region, self.total
        if not (region.separate_sets and region.has_oracle and total.is_two_valued):
            return None
        tops = total.sets.max(total.values)[total.sets.index]
        found, chances = self.largest_mean(total.values / tops)
        return chances if self.program.violation(found.excess, found.variance) <= 0 else None

    def is_one_point(self) -> bool:
        return is_one_point(self.lottery.region, self.draws.sets, 1 + len(self.program.limits))

    def is_bounded(self, law: Law, chances: Floats, enough: float) -> bool:
        """Whether Chernoff's bound keeps every tail well below `enough`, so that none is sought.

        Its logarithm is concave in a matched set's chances, so its tangent bounds it. In a stratum
        that holds only nearly, and the factor to spare is for that.
        """
        region, room = self.program.region, math.log(enough / _TO_SPARE) - law.log_bound
        if not (room > 0 and law.tail < enough and region.separate_sets and region.has_oracle):
            return False
        slopes = law.influence_on_bound()
        weights = self.scores(slopes)
        return bool(weights.any() and weights @ (self.largest_mean(slopes)[1] - chances) < room)

    def search(self, chances: Floats, enough: float) -> Law:
        """Climb from the least deviate. If that leaves the total lumpy, it may have other peaks."""
        first = self.law(chances, rough=True)
        if self.only_decides and self.is_bounded(first, chances, enough):
            return first
        law, top = self.peak(chances, enough, _SMALL_GAIN, first)
        # A stratum's many units smooth each other out.
        lumpy = 2 * _LUMPY if self.is_stratified else _LUMPY
        if law.tail >= enough or self.draws.cumulants(top, math.inf).reach < lumpy:
            return law
        law, top = self.peak(top, enough, _TINY_GAIN)
        total, seen = self.total, [top]
        # From 0 for each set's least value to 1 for its greatest. A high power favours only that.
        shares = total.values / total.sets.max(total.values)[total.sets.index]
        for power in _POWERS:
            if law.tail >= enough:
                return law
            values = total.values * shares ** (power - 1) / total.values.max()
            start = top + self.linear_step(self.scores(values), top)
            if all(np.abs(start - other)[total.members].max() > 1e-6 for other in seen):
                found, end = self.peak(start, enough, _TINY_GAIN)
                seen += [start, end]
                law, top = max((law, top), (found, end), key=lambda each: each[0].tail)
        region = self.program.region
        is_free = region.separate_sets and region.has_oracle and not len(self.program.limits)
        if is_free and not self.is_stratified:
            for start in (top, *seen[1:2]):
                law = max(law, self.set_by_set(start, enough), key=lambda each: each.tail)
        return law

    def set_by_set(self, chances: Floats, enough: float) -> Law:
        """Move one set at a time to its best chances, which gets past a saddle between like sets.

        The tail is linear in one set's chances, so even a move that gains nothing does no harm.
        """
        sets = self.draws.sets
        law = self.law(chances, rough=True)
        best, has_moved = law, np.zeros(len(sets), dtype=bool)
        for _ in range(2 * _MOST_STEPS):
            slopes = law.influence().clip(-_STEEPEST, _STEEPEST)
            if (best.is_final and best.tail >= enough) or not (
                weights := self.scores(slopes)
            ).any():
                break
            step = self.largest_mean(slopes)[1] - chances
            gains = sets.sum(weights * step)
            is_open = ~has_moved & (sets.max(np.abs(step * weights)) > _TINY_GAIN)
            if not (worthwhile := is_open | (gains > _TINY_GAIN)).any():
                break
            chosen = np.where(worthwhile, gains, -np.inf).argmax()
            has_moved[chosen], chances = True, chances + step * (sets.index == chosen)
            law = self.law(chances, rough=True)
            best = law if law.tail > best.tail else best
        return best.final()

    def peak(
        self, chances: Floats, enough: float, gain: float, rough: Law | None = None
    ) -> tuple[Law, Floats]:
        """Climb on the rough tail, and then on the final one if the two differ much."""
        rough = rough or self.law(chances, rough=True)
        rough, top = self.climb(rough, chances, enough, gain, rough=True)
        law = rough.final()
        if law.tail > 0.95 * rough.tail or gain == _SMALL_GAIN or self.is_stratified:
            return law, top
        return self.climb(law, top, enough, gain, rough=False)

    def climb(
        self, law: Law, chances: Floats, enough: float, gain: float, *, rough: bool
    ) -> tuple[Law, Floats]:
        """Raise the tail by steps, each of which is a program for the usual solvers.

        A careful climb, for a tiny `gain`, also goes straight uphill where Newton's step stalls.
        """
        rules = [self.newton_step] + [self.linear_step] * (gain < _SMALL_GAIN)
        for _ in range(_MOST_STEPS):
            if law.tail >= enough:
                final = law.final()
                if final.tail >= enough:
                    return final, chances
            weights = self.scores(law.influence().clip(-_STEEPEST, _STEEPEST))
            steps = (rule(weights, chances) for rule in rules)
            shortened = (each for step in steps for each in _shortened(step, weights, gain))
            trials = ((self.law(chances + step, rough=rough), chances + step) for step in shortened)
            better = next((trial for trial in trials if trial[0].tail > law.tail), None)
            if better is None:
                break
            law, chances = better
        return law, chances

    def linear_step(self, weights: Floats, chances: Floats) -> Floats:
        """The feasible change that raises the mean of `weights` most."""
        return self.newton_step(weights / (100 * np.abs(weights).max() or 1.0), chances)

    def newton_step(self, weights: Floats, chances: Floats) -> Floats:
        """The feasible change that maximises a quadratic model of the log tail.

        The tail is linear in each set's chances, so its logarithm gains about ``m - m^2 / 2`` when
        the mean of `weights` in a set rises by ``m``. That is the gain in the mean of
        ``w - w^2 / 2`` plus half the gain in the variance of ``w``.
        """
        sets = self.draws.sets
        alone = (self.draws.drawn == 1)[sets.index]
        spread = chances * np.where(alone, 1, 1 - chances)
        w = weights - (sets.sum(spread * weights) / (sets.sum(spread) + 1e-300))[sets.index]
        deviation = math.sqrt(max(float(spread @ w**2), 0.0))
        if deviation < 1e-4:
            return np.zeros(len(chances))
        for_mean = w - np.where(alone, 1, 1 - 2 * chances) * w**2 / 2
        rows = sets.centre(np.array([for_mean, w])) / deviation
        # Where excess and variance are equal, to lower the deviate is to raise just that sum.
        offset = deviation - rows[0] @ (self.lottery.baseline - chances)
        region = self.lottery.region(rows)
        merged = Merged(region, np.array([1.0, 0.0]), np.array([0.0, 1.0]), offset)
        program = attrs.evolve(self.program, region=merged, two_sided=False)
        found = self.solver.solve(program).allocation
        if found is None:  # Only at the very edge of falsification.
            return np.zeros(len(chances))
        return self.lottery.chances(region, found.point) - chances


def _shortened(step: Floats, weights: Floats, gain: float) -> Iterator[Floats]:
    """Ever shorter versions of a step, while they promise the log tail this gain."""
    while weights @ step > gain:
        yield step
        step = step / 3
