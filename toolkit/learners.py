"""Fitting a scikit-learn estimator reproducibly."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import DataWarning, UnsupportedError, warn
from toolkit.progress_bars import progress, with_progress

_LONG_FIT = 5_000  # Rows from which a forest takes seconds.
_TREES_A_STEP = 5


@with_progress("Fitting")
def fit_learner(learner: Any, covariates: Any, target: Any, rng: int = 0) -> Any:
    """Fit a clone of a scikit-learn estimator, whatever the order of the rows.

    Use it in a plug-in that learns a score. Rows are sorted by their values, because their order
    often reveals the treatment and a randomised learner depends on it. They are then shuffled by
    the seed, so that the folds of a learner such as ``LassoCV`` are random samples.

    Parameters
    ----------
    learner : scikit-learn estimator
        It is left unfitted. One that stays fitted when it is cloned, as a ``FrozenEstimator``
        does, is refused.
    covariates : array or data frame
        Numbers with one row a unit, such as `Study.covariates` gives. A frame lets a pipeline
        select columns by name; every other learner is given an array.
    target : array
        What to predict, with one value a unit.
    rng : int
        The seed of the shuffle, and of every ``random_state`` that was left at None, those of
        splitters too.

    Returns
    -------
    estimator
        The fitted clone, which predicts from an array with the same columns. If it selects by
        name, it is the last step of a pipeline whose first step names them.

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
    names = [str(name) for name in getattr(covariates, "columns", ())]
    # As arrays, because pandas would look the sorted positions up in its index.
    x, target = np.asarray(covariates), np.asarray(target)
    model = _fresh(learner, rng)
    order = np.lexsort([target, *x.T])
    # A forest draws its own samples and has no folds, so a shuffle would only change its seed.
    if not _is_forest(model):
        order = np.random.default_rng(rng % 2**31).permutation(order)
    x, target = x[order], target[order]
    if len(target) >= _LONG_FIT and _grows_in_steps(model):
        return _grow(model, x, target)
    selected = _selected_names(model)
    if not (names and selected):
        try:
            return model.fit(x, target)
        except (AttributeError, IndexError, KeyError, TypeError, ValueError):
            # A function or a step of the user's own shows only by failing that it needs names.
            if not names:
                raise
    return _with_names(_fresh(learner, rng), names, selected).fit(x, target)


def _fresh(learner: Any, rng: int) -> Any:
    """An unfitted clone, in which nothing is left to chance."""
    from sklearn.base import clone

    model = clone(learner)
    for part in _parts(model):
        if _is_estimator(part) and _stays_fitted(part):
            _object_to_fitted(part)
    model = copy.deepcopy(model)  # A part may be its own clone, and so still the caller's.
    for part in _parts(model):
        if _is_estimator(part):
            settings = part.get_params(deep=False).items()
            unseeded = [k for k, value in settings if k.endswith("random_state") and value is None]
            if unseeded:
                part.set_params(**dict.fromkeys(unseeded, rng % 2**31))
        elif hasattr(part, "split") and getattr(part, "random_state", 0) is None:
            part.random_state = rng % 2**31
    return model


def _is_estimator(part: Any) -> bool:
    return hasattr(part, "get_params") and not isinstance(part, type)


def _parts(value: Any) -> Iterator[Any]:
    """An estimator and all that its settings hold: steps, splitters and a grid's candidates."""
    yield value
    if _is_estimator(value):
        value = value.get_params(deep=False)
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _parts(item)


def _stays_fitted(part: Any) -> bool:
    """Whether a part of a clone has learned something that a new one of its kind has not."""
    if type(part).__name__ == "FrozenEstimator":
        return True
    learned = {name for name in getattr(part, "__dict__", ()) if name.endswith("_")}
    return bool(learned and learned - vars(type(part)(**part.get_params(deep=False))).keys())


def _object_to_fitted(part: Any) -> None:
    from sklearn.utils import get_tags

    found = f"{part!r:.80} stays fitted when it is cloned"
    inner = [each for each in _parts(part) if _is_estimator(each)]
    if any(hasattr(each, "predict") or get_tags(each).target_tags.required for each in inner):
        raise UnsupportedError(
            f"{found}, so it cannot be trained here, and may have seen the treatments or outcomes "
            "that the analysis tests. Pass the estimator itself, not frozen. If it was fitted to "
            "other units, add its predictions to the study as a column, and use that as a "
            "covariate or a balance score."
        )
    if hasattr(part, "__sklearn_clone__") and part.__sklearn_clone__() is part:
        warn(
            f"{found}. The test is valid only if it was fitted without this study's treatments "
            "and outcomes. Pass it unfitted, to have it trained with the rest.",
            DataWarning,
        )


def _selected_names(model: Any) -> set[str]:
    """The columns that a model's column transformers ask for by name."""
    from sklearn.compose import ColumnTransformer

    return {
        name
        for part in _parts(model)
        if isinstance(part, ColumnTransformer)
        for _, _, columns in part.transformers
        for name in np.ravel(np.array(columns, dtype=object))
        if isinstance(name, str)
    }


def _with_names(model: Any, names: list[str], selected: set[str]) -> Any:
    from sklearn.pipeline import Pipeline
    from sklearn.preprocessing import FunctionTransformer

    naming = FunctionTransformer(_named, kw_args={"names": names, "selected": selected})
    return Pipeline([("names", naming), ("learner", model)])


def _named(x: Floats, names: list[str], selected: set[str]) -> Any:
    """A frame of these columns, in which a selected covariate of labels is one column again."""
    import pandas as pd

    frame = pd.DataFrame(np.array(x), columns=names)
    for name in sorted(selected - set(names)):
        if indicators := [each for each in names if each.startswith(f"{name} = ")]:
            flags = frame[indicators]
            labels = flags.idxmax(axis=1).str.removeprefix(f"{name} = ")
            frame = frame.drop(columns=indicators)
            frame[name] = labels.where(flags.any(axis=1), "(missing)")
    return frame


def _is_forest(model: Any) -> bool:
    return type(model).__module__ == "sklearn.ensemble._forest"


def _grows_in_steps(model: Any) -> bool:
    """Whether growing it in steps gives the same trees as one fit, and for the same work."""
    if not _is_forest(model):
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
