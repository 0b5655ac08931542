"""From propensity scores to each unit's chance of treatment, given its set."""

import numpy as np
from numpy.typing import NDArray

from toolkit import DataError, Study

# Forests often predict exactly 0 or 1, whose odds would be zero or infinite.
_CLIP = 1e-6


def chance_of_treatment(study: Study, propensity: NDArray[np.float64]) -> NDArray[np.float64]:
    """Condition independent treatments with these propensities on each set's number treated.

    In a matched set this is exact. In a larger stratum the log odds are shifted by a constant
    until the chances add up to that number. That is an approximation, but any function of the
    covariates and the counts is a valid balance score.
    """
    if propensity.min() < 0 or propensity.max() > 1:
        raise DataError(
            "Propensity scores must lie between 0 and 1; these run from "
            f"{propensity.min():g} to {propensity.max():g}."
        )
    sets, clipped = study.sets, propensity.clip(_CLIP, 1 - _CLIP)
    odds = clipped / (1 - clipped)
    singled_out = odds**study.signs
    chances = study.chance_of_treatment(singled_out / sets.sum(singled_out)[sets.index])
    if study.is_matched.all():
        return chances
    shift = np.zeros(len(sets))
    for step in 32 / 2.0 ** np.arange(50):
        shifted = 1 / (1 + np.exp(-shift)[sets.index] / odds)
        shift += np.where(sets.sum(shifted) < study.treated_counts, step, -step)
    return np.where(study.is_matched[sets.index], chances, shifted)
