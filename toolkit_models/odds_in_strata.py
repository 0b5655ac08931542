"""The region of any model that bounds each unit's odds, in general strata."""

import numpy as np

from toolkit import Allocation, Region, Study
from toolkit_models.arrays import Floats

_SETTLED = 0.002  # A relative change. At 0.05 a deviate was 0.01 too high in 20,000 units.


class OddsInStrata(Region):
    """Units are treated independently, given their number, with odds from `low` to `high`.

    Allocations combine linearly in their means and variances, because the variance of their
    mixture would be far too large in a big stratum. A point is the units' chances of treatment.
    """

    caveat = (
        "In strata the worst odds come from a local search that is not certified, so the p-value "
        "can be slightly below the exact worst case."
    )
    separate_sets = unit_odds = True

    def __init__(self, study: Study, scores: Floats, low: Floats, high: Floats) -> None:
        sets = study.sets
        centred, scale = sets.centre(scores), sets.max(np.sqrt(low) * np.sqrt(high))[sets.index]
        self._observed = centred @ study.treatment
        self._odds, self._searched = np.empty(len(study)), np.full((2, len(scores)), np.nan)
        self._given = (
            np.array(sets.edges),
            np.array(study.treated_counts),
            np.ascontiguousarray(centred.T),
            low / scale,
            high / scale,
        )

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        from toolkit_models.kernels.odds_search import best_odds

        weights = np.array([a, b], dtype=float)
        # Once a solve's weights settle, the worst odds stay on the peaks that they are on.
        change = np.abs(weights - self._searched).max(axis=1)
        is_warm = bool(np.all(change <= _SETTLED * np.abs(weights).max(axis=1)))
        if not is_warm:
            self._searched = weights
        given = *self._given, weights[0], weights[1], tolerance / 50, self._odds, is_warm
        chances, (mean, variance), left = best_odds(*given)
        found = Allocation(chances, self._observed - mean, variance)
        return found, found.value(a, b) - min(2 * left, tolerance)

    def probabilities(self, point: Floats) -> Floats:
        return point
