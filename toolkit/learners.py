"""Fitting a scikit-learn estimator reproducibly."""

from typing import Any

import numpy as np

from toolkit.arrays import Floats
from toolkit.progress_bars import progress

_LONG_FIT = 5_000  # Rows from which a forest takes seconds.
_TREES_A_STEP = 5


def fit_learner(learner: Any, covariates: Floats, target: Any, rng: int = 0) -> Any:
    """Fit a clone of a scikit-learn estimator, whatever the order of the rows.

    Use it in a plug-in that learns a score. Rows are sorted by their values, because their order
    often reveals the treatment and a randomised learner depends on it.

    Parameters
    ----------
    learner : scikit-learn estimator
        It is left unfitted.
    covariates : array
        A matrix of numbers with one row a unit, such as `Study.covariates` gives.
    target : array
        What to predict, with one value a unit.
    rng : int
        The seed of every ``random_state`` that was left at None.

    Returns
    -------
    estimator
        The fitted clone.

    Examples
    --------
    A forest with no seed of its own gives the same predictions when the rows are reversed:

    >>> import numpy as np
    >>> from sklearn.ensemble import RandomForestRegressor
    >>> from toolkit import fit_learner
    >>> x = np.random.default_rng(0).normal(size=(30, 2))
    >>> y, forest = x.sum(axis=1), RandomForestRegressor(n_estimators=5)
    >>> first, second = fit_learner(forest, x, y), fit_learner(forest, x[::-1], y[::-1])
    >>> np.array_equal(first.predict(x), second.predict(x))
    True
    """
    from sklearn.base import clone

    # As arrays, because pandas would look the sorted positions up in its index.
    covariates, target = np.asarray(covariates), np.asarray(target)
    model = clone(learner)
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, rng % 2**31))
    order = np.lexsort([target, *covariates.T])
    covariates, target = covariates[order], target[order]
    if len(target) >= _LONG_FIT and _is_plain_forest(model):
        return _grow(model, covariates, target)
    return model.fit(covariates, target)


def _is_plain_forest(model: Any) -> bool:
    """Whether growing it in steps gives the same trees as one fit, and for the same work."""
    if type(model).__module__ != "sklearn.ensemble._forest":
        return False
    settings = model.get_params()
    special = ("class_weight", "n_jobs", "oob_score", "verbose", "warm_start")
    return isinstance(model.random_state, int) and not any(map(settings.get, special))


def _grow(forest: Any, covariates: Floats, target: Any) -> Any:
    """Fit a forest a few trees at a time, to show its progress."""
    total = forest.n_estimators
    with progress("Growing trees", total=total) as advance:
        for grown in range(0, total, _TREES_A_STEP):
            trees = min(grown + _TREES_A_STEP, total)
            forest.set_params(warm_start=True, n_estimators=trees).fit(covariates, target)
            advance(trees - grown)
    return forest.set_params(warm_start=False)
