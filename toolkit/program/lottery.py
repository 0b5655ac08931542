"""How a statistic comes about in a region: what each set draws, and with which chances."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.program.region import Allocation, Region
from toolkit.study.designs.cumulants import Cumulants
from toolkit.study.designs.draws import Draws
from toolkit.study.study import Study

RegionOf = Callable[[Floats], Region]


@attrs.frozen(eq=False)
class Lottery:
    """The draws behind a region's first statistic, whose members are units or whole assignments.

    Attributes
    ----------
    draws : Draws
    observed : float
        The total that was seen.
    region : callable
        From some rows of scores for the members to the model's region for them, followed by the
        balance statistics.
    baseline : ndarray
        In that region, a row's excess is ``row @ (baseline - chances)``.
    chances : callable
        From a region and one of its points to each member's chance of being drawn.
    """

    draws: Draws
    observed: float
    region: RegionOf
    baseline: Floats
    chances: Callable[[Region, Floats], Floats]

    @classmethod
    def of(cls, study: Study, region_of: RegionOf, region: Region, scores: Floats) -> Lottery:
        """Read the lottery from the region that `region_of` made for these scores."""
        if region.lists_assignments and not study.is_matched.all():
            draws, observed = region.listed_outcome()
            nothing = np.zeros(len(draws.values))
            return cls(draws, observed, region.with_outcomes, nothing, lambda _, point: point)
        draws, seen = unit_draws(study, scores[0]), study.singled_out.astype(float)
        return cls(
            draws,
            float(draws.values @ seen),
            lambda rows: region_of(read_only(np.vstack([rows * study.signs, scores[1:]]))),
            seen,
            lambda made, point: study.chance_of_treatment(made.probabilities(point)),
        )

    def cumulants(self, region: Region, point: Floats, sign: float = 1.0) -> Cumulants:
        """Measure the shape of `sign` times the total, at a point of the region."""
        found = self.draws.cumulants(self.chances(region, point))
        return found._replace(skewness=sign * found.skewness)

    def explains(self, region: Region, allocation: Allocation) -> bool:
        """Whether independent draws account for the variance that the region claims."""
        sets, drawn, values = self.draws
        if drawn.max() > 1:
            return True
        p = self.chances(region, allocation.point)
        deviations = values - sets.sum(p * values)[sets.index]
        return bool(allocation.variance[0] <= 1.001 * (p @ deviations**2) + 1e-4)


def unit_draws(study: Study, scores: Floats) -> Draws:
    """Each set draws its only treated unit, or else its controls, whose scores are negated."""
    drawn = np.where(study.treated_counts == 1, 1, study.sets.sizes - study.treated_counts)
    return Draws(study.sets, drawn, scores * study.signs)


def has_lottery(study: Study, region: Region) -> bool:
    """Whether the region's points describe the statistic's distribution, at least roughly."""
    return study.assignment_design.two_armed or region.lists_assignments


def has_law(study: Study, region: Region) -> bool:
    """Whether the region's points fix the statistic's distribution, and not only two moments."""
    known = study.is_matched.all() or region.unit_odds or region.lists_assignments
    return bool(known and has_lottery(study, region)) and (
        region.has_oracle or region.has_constraints
    )
