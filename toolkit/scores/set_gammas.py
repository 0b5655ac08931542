"""Reading any model as Rosenbaum's, with a gamma for each set."""

import numpy as np

from toolkit.arrays import Booleans, Floats
from toolkit.interfaces.model import SensitivityModel
from toolkit.study.study import Study

# A smaller chance is lost in rounding, so no gamma is above its inverse.
_LEAST_CHANCE = 1e-9


def set_gammas(study: Study, model: SensitivityModel, best: Booleans, ranges: Floats) -> Floats:
    """The bias that each set can have at no cost to the others.

    It is the most that the model can multiply the odds of one of the set's `best` units against
    one of the rest, each on average. If the sets share a budget, those with larger `ranges` have
    first call on it, and all get the least that any is left with. A set of range 0 gets 1.
    """
    sets, varies = study.sets, ranges > 0
    coupled, priorities = model.is_coupled(study), varies.astype(float)
    if coupled:
        priorities *= (1 + np.sort(ranges[varies]).searchsorted(ranges)) / varies.sum()
    p, groups = model.best_chances(best * priorities[sets.index], study), np.array([best, ~best])
    if p is None:  # An empty model, which a test falsifies.
        return np.ones(len(sets))
    # Averages, since an oracle may break ties by position, which can tell who was treated.
    high, low = (sets.sum(p * groups) / sets.sum(groups).clip(1)).clip(_LEAST_CHANCE)
    gammas = (high / low).clip(1)
    return np.where(varies, gammas[varies].min() if coupled else gammas, 1.0)
