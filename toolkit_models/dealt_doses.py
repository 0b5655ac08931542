"""The regions of the model for doses: one that is exact, and one that searches."""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import permutations
from typing import Any

import attrs
import numpy as np

from toolkit import Allocation, Draws, Moments, Region, SetRegion, Sets, Study
from toolkit_models.arrays import Floats


class _OfOrders(Region):
    """A region whose point is the chances of the orders, and so fixes every covariance."""

    def joint_moments(self, study: Study, point: Floats, rows: Floats, sparse: bool) -> Moments:
        orders, totals, _ = study.assignment_design.alternatives(study)
        x = totals(rows)
        means = orders.sum(x * point)
        x -= means[:, orders.index]
        return Moments(rows @ study.exposure - means.sum(axis=1), (x * point) @ x.T)


class BoundedOrders(_OfOrders, SetRegion):
    """The orders of pairs, or of any sets with no bias, whose chances have simple bounds."""

    lists_assignments = True


@attrs.define(eq=False, slots=False)
class DealtDoses(_OfOrders):
    """Each set deals its doses in an order whose log chance is, but for a constant, ``u @ tilts``.

    `tilts` are each set's rising, centred doses times log gamma, and `totals` what each of the
    `orders` adds to each statistic. A point is the chances of the orders.
    """

    sets: Sets
    tilts: Floats
    orders: Sets
    totals: Floats
    observed: Floats
    exposures: Callable[[Floats], Floats]

    caveat = (
        "In sets of three or more doses the worst odds come from a local search that is not "
        "certified, so the p-value can be slightly below the exact worst case."
    )
    separate_sets = lists_assignments = True

    @cached_property
    def _groups(self) -> list[tuple[Any, ...]]:
        """For each size of set: where its orders start, and what the search keeps between calls."""
        from toolkit_models.kernels.dose_search import corner_moments

        groups, totals = [], np.ascontiguousarray(self.totals)
        for n in np.unique(self.sets.sizes).tolist():
            chosen, (deals, hands) = self.sets.sizes == n, _tables(n)
            tilts = self.tilts[chosen[self.sets.index]].reshape(-1, n)
            given = self.orders.edges[:-1][chosen], tilts, totals, deals, hands
            groups.append((*given, corner_moments(*given), np.zeros(tilts.shape)))
        return groups

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        from toolkit_models.kernels.dose_search import best_orders

        a, b = np.array([a, b], dtype=float)
        p, slack = np.empty(self.totals.shape[1]), tolerance / 10
        each = slack / len(self.sets) / 5
        by_set = np.concatenate([best_orders(group, a, b, each, p) for group in self._groups])
        mean, variance = by_set.sum(axis=0)
        found = Allocation(p, self.observed - mean, variance)
        return found, found.value(a, b) - slack

    def probabilities(self, point: Floats) -> Floats:
        return self.exposures(point)

    def listed_outcome(self) -> tuple[Draws, float]:
        one_each = np.ones(len(self.sets), dtype=np.intp)
        return Draws(self.orders, one_each, self.totals[0]), float(self.observed[0])

    def with_outcomes(self, rows: Floats) -> Region:
        observed = np.append(np.zeros(len(rows)), self.observed[1:])
        return attrs.evolve(self, totals=np.vstack([rows, self.totals[1:]]), observed=observed)


@cache
def _tables(n: int) -> tuple[Any, Any]:
    """Give each unit's dose in each order and, as bits, the doses of each subset of units."""
    deals = np.array(list(permutations(range(n))))
    members = np.arange(2**n - 1)[:, None] >> np.arange(n) & 1
    return deals.astype(np.uint8), (members @ (1 << deals).T).astype(np.uint8)
