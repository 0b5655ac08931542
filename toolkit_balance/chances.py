"""From propensity scores to each unit's chance of treatment, given its set."""

import numpy as np
from numpy.typing import NDArray

from toolkit import Study, propensity_odds


def chance_of_treatment(study: Study, propensity: NDArray[np.float64]) -> NDArray[np.float64]:
    """Condition independent treatments with these propensities on each set's number treated.

    In a matched set this is exact. In a larger stratum the log odds are shifted by a constant
    until the chances add up to that number. That is an approximation, but any function of the
    covariates and the counts is a valid balance score. A cluster takes its units' mean propensity.
    """
    if clusters := study.clusters:
        propensity_odds(propensity)  # A mean could hide values that are no propensities.
        chances = chance_of_treatment(clusters.study, clusters.mean(propensity))
        return clusters.to_units(chances)
    if not study.assignment_design.two_armed:  # Its number treated need not be fixed.
        odds = propensity_odds(propensity)
        return odds / (1 + odds)
    sets, odds = study.sets, propensity_odds(propensity)
    singled_out = odds**study.signs
    chances = study.chance_of_treatment(singled_out / sets.sum(singled_out)[sets.index])
    if study.is_matched.all():
        return chances
    shift = np.zeros(len(sets))
    for step in 32 / 2.0 ** np.arange(50):
        shifted = 1 / (1 + np.exp(-shift)[sets.index] / odds)
        shift += np.where(sets.sum(shifted) < study.treated_counts, step, -step)
    return np.where(study.is_matched[sets.index], chances, shifted)
