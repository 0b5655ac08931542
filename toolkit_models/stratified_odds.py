"""Rosenbaum's model for strata."""

from functools import cache

import attrs
import numpy as np
from numpy.typing import NDArray

from toolkit import Allocation, Region, Study
from toolkit_models.rosenbaum import Rosenbaum

Floats = NDArray[np.float64]


@attrs.frozen
class StratifiedOdds(Rosenbaum):
    """Two units of a stratum differ in their odds of treatment by at most a factor `gamma`.

    An assignment ``z`` has probability proportional to ``gamma ** (z @ u)``, for an unobserved
    ``u`` in ``[0, 1]^n``. Two assignments can then differ by ``gamma ** min(m, n - m)``, so outside
    matched sets this gamma allows more than that of `StratifiedAssignments`.

    Matched sets are solved exactly. In larger strata only ordered, binary ``u`` are tried, and
    the result is labelled approximate.

    Parameters
    ----------
    gamma : float

    References
    ----------
    Rosenbaum (2018), as in the R package senstrat.
    """

    def region(self, study: Study, scores: Floats) -> Region:
        if study.is_matched.all():
            return super().region(study, scores)
        matched = study.is_matched[study.sets.index]
        strata = _OrderedStrata(study.subset(~study.is_matched), scores[:, ~matched], self.gamma)
        if not matched.any():
            return strata
        sets = super().region(study.subset(study.is_matched), scores[:, matched])
        return _Joined(sets, strata, matched)


class _OrderedStrata(Region):
    """Strata in which ``u = 1`` on the ``k`` units with the largest weighted score, for some ``k``.

    The candidate with ``k`` such units is held at the stratum's ``k``-th position. ``k = n`` is
    randomization, as ``k = 0`` would be. Candidates combine linearly in (mean, variance): the
    variance of their mixture would be far too large. A point is the units' chances of treatment.
    """

    caveat = (
        "StratifiedOdds tries only ordered, binary values of the unobserved covariate, so the "
        "p-value can be slightly below the exact worst case."
    )

    def __init__(self, study: Study, scores: Floats, gamma: float) -> None:
        from toolkit_models.kernels.hypergeometric import count_moments

        self._sets = sets = study.sets
        self._scores = sets.centre(scores)
        self._observed = self._scores @ study.treatment
        self._starts = sets.edges[sets.index]
        self._total_squares = sets.sum(self._scores**2)[:, sets.index]

        moments = cache(count_moments)
        shapes = zip(sets.sizes.tolist(), study.treated_counts.tolist(), strict=True)
        mean, variance = np.hstack([moments(n, m, float(gamma)) for n, m in shapes])
        self._top = top = np.arange(len(study)) - self._starts + 1.0
        rest, others = sets.sizes[sets.index] - top, study.treated_counts[sets.index] - mean
        self._rest = np.maximum(rest, 1)
        self._count_variance = variance
        self._chances = mean / top, others / self._rest
        # What multiplies each group's sum of squared deviations in the statistic's variance.
        self._within = [
            np.maximum(count * (size - count) - variance, 0) / np.maximum(size * (size - 1), 1)
            for count, size in ((mean, top), (others, rest))
        ]

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        sets = self._sets
        order = np.lexsort([-(a @ self._scores), sets.index])
        x = self._scores[:, order]
        # Scores are centred, so the sum over the rest is minus the sum over the top.
        sums, squares = self._running(x), self._running(x**2)
        means = sums * (self._chances[0] - self._chances[1])
        variances = (
            self._count_variance * (sums / self._top + sums / self._rest) ** 2
            + self._within[0] * (squares - sums**2 / self._top)
            + self._within[1] * (self._total_squares - squares - sums**2 / self._rest)
        ).clip(min=0)
        merit = a @ means + b @ variances
        positions = np.arange(len(merit))
        best = sets.max(np.where(merit == sets.max(merit)[sets.index], positions, 0))

        cut = best[sets.index]
        point = np.empty(len(merit))
        point[order] = np.where(positions <= cut, self._chances[0][cut], self._chances[1][cut])
        excess, variance = self._observed - means[:, best].sum(1), variances[:, best].sum(1)
        return Allocation(point, excess, variance), a @ excess - b @ variance

    def _running(self, values: Floats) -> Floats:
        """Cumulative sums that start afresh in each stratum."""
        totals = values.cumsum(axis=1)
        return totals - (totals - values)[:, self._starts]

    def probabilities(self, point: Floats) -> Floats:
        return point


class _Joined(Region):
    """Matched sets and larger strata side by side. Their moments add."""

    def __init__(self, sets: Region, strata: Region, in_sets: NDArray[np.bool_]) -> None:
        self._sets, self._strata, self._in_sets = sets, strata, in_sets
        self.caveat = strata.caveat

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        first, first_bound = self._sets.support(a, b, tolerance)
        second, second_bound = self._strata.support(a, b, tolerance)
        point = np.empty(len(self._in_sets))
        point[self._in_sets], point[~self._in_sets] = first.point, second.point
        allocation = Allocation(
            point, first.excess + second.excess, first.variance + second.variance
        )
        return allocation, first_bound + second_bound

    def probabilities(self, point: Floats) -> Floats:
        chances = point.copy()
        chances[self._in_sets] = self._sets.probabilities(point[self._in_sets])
        return chances
