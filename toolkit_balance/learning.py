"""Training a learner on some units, to predict for others."""

from typing import Any

import numpy as np

from toolkit import Study, fit_learner
from toolkit_balance.arrays import Floats

TARGETS = ("treatment", "outcome")


def check_learner(learner: Any, target: str) -> None:
    """Refuse now what could not predict later. None stands for a random forest."""
    method, kind = (
        ("predict_proba", "classifier") if target == "treatment" else ("predict", "regressor")
    )
    if learner is not None and (isinstance(learner, type) or not hasattr(learner, method)):
        raise TypeError(
            f"learner must be an instance of a scikit-learn {kind}, with {method}; got {learner!r}."
        )


def learn(learner: Any, target: str, training: Study, known: Any, unknown: Any, rng: int) -> Floats:
    """Predict for the covariates `unknown`, from the `training` study and its covariates `known`.

    The prediction is the propensity score or, for the target "outcome", the outcome under control.
    Both tables of covariates are frames, so that a pipeline can select columns by name.
    """
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    unknown = np.array(unknown)
    if target == "treatment":
        learner = RandomForestClassifier() if learner is None else learner
        model = fit_learner(learner, known, training.treatment.astype(int), rng)
        return model.predict_proba(unknown)[:, 1]
    learner = RandomForestRegressor() if learner is None else learner
    controls = ~training.treatment
    return fit_learner(learner, known[controls], training.outcome[controls], rng).predict(unknown)
