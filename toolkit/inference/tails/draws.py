"""How the outcome's statistic comes about: what each set draws, and with which chances."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from toolkit.arrays import Floats, Integers, read_only
from toolkit.interfaces.model import SensitivityModel
from toolkit.program.region import Allocation, Region
from toolkit.program.set_region import SetRegion
from toolkit.study.sets import Sets
from toolkit.study.study import Study


@attrs.frozen(eq=False)
class Draws:
    """Independent sets, each of which draws some of its members: units, or whole assignments.

    Attributes
    ----------
    sets : Sets
    drawn : ndarray
        How many members each set draws.
    values : ndarray
        What each member adds to the outcome's statistic.
    observed : float
    region : callable
        From some rows of scores for the members to the model's region for them, followed by the
        balance statistics.
    baseline : ndarray
        In that region, a row's excess is ``row @ (baseline - chances)``.
    chances : callable
        From a region and one of its points to each member's chance of being drawn.
    """

    sets: Sets
    drawn: Integers
    values: Floats
    observed: float
    region: Callable[[Floats], Region]
    baseline: Floats
    chances: Callable[[Region, Floats], Floats]

    def explains(self, region: Region, allocation: Allocation) -> bool:
        """Whether independent draws account for the variance that the region claims."""
        if self.drawn.max() > 1:
            return True
        p = self.chances(region, allocation.point)
        deviations = self.values - self.sets.sum(p * self.values)[self.sets.index]
        return bool(allocation.variance[0] <= 1.001 * (p @ deviations**2) + 1e-4)


def has_law(study: Study, region: Region) -> bool:
    """Whether the region's points fix the statistic's distribution, and not only two moments."""
    known = study.is_matched.all() or region.unit_odds or type(region) is SetRegion
    return bool(known) and (region.has_oracle or region.has_constraints)


def draws_of(study: Study, model: SensitivityModel, region: Region, scores: Floats) -> Draws:
    """The draws behind a region that `has_law`, which `model` made for `scores`."""
    if type(region) is SetRegion and not study.is_matched.all():
        sets, values, observed = region._outcome()
        return Draws(
            sets,
            np.ones(len(sets), dtype=np.intp),
            values,
            observed,
            region._with_outcomes,
            np.zeros(len(values)),
            lambda _, point: point,
        )
    values, seen = scores[0] * study.signs, study.singled_out.astype(float)
    return Draws(
        study.sets,
        study.sets.sum(seen).astype(np.intp),
        values,
        float(values @ seen),
        lambda rows: model.region(study, read_only(np.vstack([rows * study.signs, scores[1:]]))),
        seen,
        lambda made, point: study.chance_of_treatment(made.probabilities(point)),
    )
