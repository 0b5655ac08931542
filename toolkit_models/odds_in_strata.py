"""The region of any model that bounds each unit's odds, in general strata."""

from collections.abc import Iterator

import numpy as np

from toolkit import Allocation, Region, Study
from toolkit_models.arrays import Booleans, Floats

_SETTLED = 0.002  # A relative change. At 0.05 a deviate was 0.01 too high in 20,000 units.
# Favouring a unit of chance p adds to the variance about 1 - 2p times its squared score. These
# values of 1 - 2p give further orders from which to start. Each is tried where the variance's part
# in the objective is more than so large a share of the mean's.
_TILTS = ((1.0, 0.25), (-1.0, 0.25), (0.4, 1.0), (-0.4, 1.0), (4.0, 1.0), (-4.0, 1.0))
# Of units with like scores it pays to favour those whose odds are highest anyway. So further orders
# add to the score these multiples of the log odds, times the stratum's largest score. In a large
# stratum it is enough to break ties.
_LEANS, _TIE_BREAK = (0.01, 0.1), 1e-9
# A small stratum has at most so many units, and products of odds with at most this logarithm.
_MOST_UNITS, _LARGEST_LOG = 200, 600


class OddsInStrata(Region):
    """Units are treated independently, given their number, with odds from `low` to `high`.

    Allocations combine linearly in their means and variances, because the variance of their
    mixture would be far too large in a big stratum. A point is the units' chances of treatment.

    The kernels work on two tables. `units` has each unit's odds, its chance, its two bounds and its
    scores. `found` has each stratum's objective, the gains too small to take, and the totals' means
    and variances. A search starts from the order of falling `keys`, or with none from those odds.
    """

    caveat = (
        "In strata the worst odds come from a local search that is not certified, so the p-value "
        "can be slightly below the exact worst case."
    )
    separate_sets = unit_odds = True

    def __init__(self, study: Study, scores: Floats, low: Floats, high: Floats) -> None:
        sets, centred = study.sets, study.sets.centre(scores)
        self._sets, self._observed = sets, centred @ study.treatment
        self._edges, self._treated = np.array(sets.edges), np.array(study.treated_counts)
        self._scores, self._squares = centred, centred**2
        top, bottom = np.sqrt(sets.max(high)), np.sqrt(-sets.max(-low))
        low, high = (each / (top * bottom)[sets.index] for each in (low, high))
        self._units = np.column_stack([low, low, low, high, *centred])
        self._found = np.full((len(sets), 2 + 2 * len(scores)), -np.inf)
        self._searched = np.full((2, len(scores)), np.nan)
        reach = self._treated * np.log(top / bottom) + sets.sizes
        self._is_small = (sets.sizes <= _MOST_UNITS) & (reach <= _LARGEST_LOG)
        # In a stratum with no room or no scores any odds will do, so it is visited only once.
        self._is_open = sets.max(low < high) & (sets.max(np.abs(centred).sum(axis=0)) > 0)
        self._is_unseen = ~self._is_open
        self._lean = sets.centre(np.log(low * high)) / 2

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        weights, sets = np.array([a, b], dtype=float), self._sets
        linear, curved = weights[0] @ self._scores, weights[1] @ self._squares
        size, bend = sets.max(np.abs(linear)), sets.max(curved)
        least_gains = np.maximum(tolerance / 50 / len(linear), 1e-13 * (size + bend))
        # Once a solve's weights settle, the worst odds stay on the peaks that they are on.
        change = np.abs(weights - self._searched).max(axis=1)
        is_warm = np.all(change <= _SETTLED * np.abs(weights).max(axis=1))
        self._searched = self._searched if is_warm else weights
        self._improve(self._is_unseen, linear[:0], weights, least_gains)
        self._found[:, 0], self._is_unseen[:] = -np.inf, False
        starts = self._starts(linear, curved, size, bend)
        for strata, keys in [(self._is_open, linear[:0])] if is_warm else starts:
            self._improve(self._is_open & strata, keys, weights, least_gains)
        totals = self._found[:, 1:].sum(axis=0)
        means, variances = totals[1:].reshape(2, -1)
        found = Allocation(self._units[:, 1].copy(), self._observed - means, variances)
        return found, found.value(a, b) - min(2 * totals[0], tolerance)

    def _starts(
        self, linear: Floats, curved: Floats, size: Floats, bend: Floats
    ) -> Iterator[tuple[Booleans, Floats]]:
        """Orders of the units, each with the strata in which it is worth trying."""
        lean = self._lean * size[self._sets.index]
        linear = linear + _TIE_BREAK * lean
        yield self._is_open, linear
        if (is_unequal := self._is_small & (self._sets.max(lean) > 0)).any():
            yield from ((is_unequal, linear + share * lean) for share in _LEANS)
        for tilt, share in _TILTS:
            if (is_bent := bend > share * size).any():
                yield is_bent, linear + tilt * curved

    def _improve(self, strata: Booleans, keys: Floats, weights: Floats, gains: Floats) -> None:
        from toolkit_models.kernels import large_strata, small_strata

        given = self._edges, self._treated, self._units, keys, weights, gains
        for kernel, is_suited in ((small_strata, self._is_small), (large_strata, ~self._is_small)):
            if len(chosen := np.flatnonzero(strata & is_suited)):
                kernel.improve(chosen, *given, self._found)

    def probabilities(self, point: Floats) -> Floats:
        return point
