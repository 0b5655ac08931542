"""Fitting a scikit-learn estimator reproducibly."""

from typing import Any

import numpy as np

from toolkit.arrays import Floats


def fit_learner(learner: Any, covariates: Floats, target: Any, rng: int = 0) -> Any:
    """Fit a clone of a scikit-learn estimator, whatever the order of the rows.

    Rows are sorted by their values, because their order often reveals the treatment and a
    randomised learner depends on it. Any ``random_state`` left at None is set to `rng`.
    """
    from sklearn.base import clone

    model = clone(learner)
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, rng % 2**31))
    order = np.lexsort([target, *covariates.T])
    return model.fit(covariates[order], target[order])
