"""Reading any model as Rosenbaum's, with a gamma for each set."""

from functools import partial

import numpy as np

from toolkit.arrays import Booleans, Floats, read_only
from toolkit.errors import SolverError
from toolkit.interfaces.model import SensitivityModel
from toolkit.program.program import Program
from toolkit.solvers.backend import ConicForm
from toolkit.study.study import Study

# A smaller chance is lost in rounding, so no gamma is above its inverse.
_LEAST_CHANCE = 1e-9


def set_gammas(study: Study, model: SensitivityModel, best: Booleans, ranges: Floats) -> Floats:
    """The bias that each set can have at no cost to the others.

    It is the most that the model can multiply the odds of one of the set's `best` units against
    one of the rest, each on average. If the sets share a budget, those with larger `ranges` have
    first call on it, and all get the least that any is left with. A set of range 0 gets 1.
    """
    sets, varies, oracle = study.sets, ranges > 0, partial(_largest_mean, study, model)
    coupled, priorities = model._is_coupled(study, oracle), varies.astype(float)
    if coupled:
        priorities *= (1 + np.sort(ranges[varies]).searchsorted(ranges)) / varies.sum()
    p, groups = oracle(best * priorities[sets.index]), np.array([best, ~best])
    # Averages, since an oracle may break ties by position, which can tell who was treated.
    high, low = (sets.sum(p * groups) / sets.sum(groups).clip(1)).clip(_LEAST_CHANCE)
    gammas = (high / low).clip(1)
    return np.where(varies, gammas[varies].min() if coupled else gammas, 1.0)


def _largest_mean(study: Study, model: SensitivityModel, weights: Floats) -> Floats:
    """The model's linear oracle, whether it has one, a region of its own or constraints alone."""
    region = model.region(study, read_only((study.sets.centre(weights) * study.signs)[None]))
    if region.has_oracle:
        found = region.support(np.ones(1), np.zeros(1), 0.0)[0]
    else:
        program = Program(region, np.zeros(0), two_sided=False, margins=np.zeros(0))
        form = ConicForm(program, "CLARABEL", {})
        try:
            found = form.minimize(form.problem(form.excess))
        except SolverError:
            if form.find_feasible() is not None:
                raise
            return 1 / study.sets.sizes[study.sets.index]  # An empty model, which a test falsifies.
    return study.chance_of_treatment(region.probabilities(found.point))
