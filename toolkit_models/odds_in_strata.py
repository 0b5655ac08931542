"""The region of any model that bounds each unit's odds, in general strata."""

import numpy as np

from toolkit import Allocation, Region, Study
from toolkit_models.arrays import Floats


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
        self._given = (
            np.array(sets.edges),
            np.array(study.treated_counts),
            np.ascontiguousarray(centred.T),
            low / scale,
            high / scale,
        )

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        from toolkit_models.kernels.odds_search import best_odds

        # Each unit may be left a little short of its best, and the bound allows for that.
        a, b = np.array([a, b], dtype=float)
        chances, (mean, variance) = best_odds(*self._given, a, b, tolerance / 50)
        found = Allocation(chances, self._observed - mean, variance)
        return found, found.value(a, b) - tolerance / 10

    def probabilities(self, point: Floats) -> Floats:
        return point
