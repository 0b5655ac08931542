"""Training a learner on some units, to predict for others."""

from typing import Any

import numpy as np

from toolkit import Study, fit_learner
from toolkit_balance.arrays import Floats

TARGETS = ("treatment", "outcome")
_NEEDS = {
    "treatment": ("predict_proba", "classifier"),
    "outcome": ("predict", "regressor"),
    None: ("predict", "regressor or classifier"),
}


def check_learner(learner: Any, target: str | None = None) -> None:
    """Refuse now what could not predict later. A learner of None stands for the default."""
    method, kind = _NEEDS[target]
    if learner is not None and (isinstance(learner, type) or not hasattr(learner, method)):
        raise TypeError(
            f"learner must be an instance of a scikit-learn {kind}, with {method}; got {learner!r}."
        )


def is_classifier(learner: Any) -> bool:
    """Tell a classifier by its methods, or else by its tags, which a user's own may lack."""
    from sklearn import base

    if hasattr(learner, "predict_proba") or hasattr(learner, "decision_function"):
        return True
    return isinstance(learner, base.BaseEstimator) and base.is_classifier(learner)


def response(model: Any, x: Floats) -> Floats:
    """Give a fitted model's finest prediction: a probability, a margin, or its plain one."""
    if hasattr(model, "predict_proba"):
        return model.predict_proba(x)[:, 1]
    return np.ravel(getattr(model, "decision_function", model.predict)(x))


def learn(learner: Any, target: str, training: Study, known: Any, unknown: Any, rng: int) -> Floats:
    """Predict for the covariates `unknown`, from the `training` study and its covariates `known`.

    The prediction is the propensity score or, for the target "outcome", the outcome under control.
    Both tables of covariates are frames, so that a pipeline can select columns by name.
    """
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    unknown = np.array(unknown)
    if target == "treatment":
        learner = RandomForestClassifier() if learner is None else learner
        return response(fit_learner(learner, known, training.treatment.astype(int), rng), unknown)
    learner = RandomForestRegressor() if learner is None else learner
    controls = ~training.treatment
    return fit_learner(learner, known[controls], training.outcome[controls], rng).predict(unknown)
