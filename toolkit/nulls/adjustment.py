"""Taking away the part of a response that covariates predict."""

from __future__ import annotations

import math
import pickle
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.learners import fit_learner
from toolkit.nulls.flexible.smoother import Smoother
from toolkit.nulls.least_squares import LeastSquares
from toolkit.progress_bars import tracked
from toolkit.reading.columns.covariates import encode, encode_with_groups
from toolkit.study.study import Study
from toolkit.validators import check_choice

# An interval's search regresses another response at each effect, on the same covariates.
_regressions: WeakKeyDictionary[Study, dict[object, _Regression]] = WeakKeyDictionary()
# Predictions from other folds serve every effect. Each is kept with the regressor that made it.
_predictions: WeakKeyDictionary[Study, dict[object, tuple[Any, Floats]]] = WeakKeyDictionary()
_FOLDS = 5


def check_regressor(instance: object, attribute: Any, value: Any) -> None:
    if isinstance(value, str):
        check_choice(attribute.name, value, ("flexible",))


def residuals(
    study: Study,
    y: Floats,
    covariates: Sequence[str],
    regressor: Any,
    effect: float = 0.0,
    dose: str | None = None,
) -> Floats:
    """Regress `y` on these columns; by least squares if there is no `regressor`.

    It is quickest if `y` is the outcome less `effect` times the `dose`, or else the exposure.
    """
    if not (regressor is None or isinstance(regressor, str)):
        # Sorted, because a tree's splits can turn on the last bit of the mean.
        y, named = y - np.sort(y).mean(), study.covariates(covariates, as_frame=True)
        return y - fit_learner(regressor, named, y).predict(named.to_numpy(copy=True))
    known, names = _regressions.setdefault(study, {}), tuple(sorted(covariates, key=str))
    if (names, regressor) not in known:
        known[names, regressor] = _Regression(_factorised(study, names, regressor))
    return known[names, regressor].residuals(study, y, effect, dose)


class _Regression:
    """A regression that projects the outcome and the dose once, and from them every effect's y."""

    def __init__(self, fit: LeastSquares | Smoother) -> None:
        self._fit = fit
        self._projections: dict[object, tuple[Floats, ...]] = {}

    def residuals(self, study: Study, y: Floats, effect: float, dose: str | None) -> Floats:
        taken = study.exposure if dose is None else study.column(dose)
        if not np.array_equal(y, study.outcome - effect * taken):
            return self._fit.residuals(y, self._fit.project(y))
        projection = self._projected("outcome", study.outcome)
        if effect:
            pairs = zip(projection, self._projected(("dose", dose), taken), strict=True)
            projection = tuple(start - effect * slope for start, slope in pairs)
        return self._fit.residuals(y, projection)

    def _projected(self, name: object, values: Floats) -> tuple[Floats, ...]:
        if name not in self._projections:
            self._projections[name] = self._fit.project(values)
        return self._projections[name]


def _factorised(
    study: Study, names: Sequence[str], regressor: str | None
) -> LeastSquares | Smoother:
    if named := [name for name in names if study.role_of(name)]:
        study.covariates(named)  # This refuses them.
    source = study._table, study.rows
    if regressor:
        return Smoother(encode(names, source, to_regress=True)[0])
    return LeastSquares(*encode_with_groups(names, source))


def cross_fitted(
    column: str | None, study: Study, covariates: Sequence[str], regressor: Any, seed: int
) -> Floats:
    """Predict the outcome, or this column, with a regression that was fitted on the other folds."""
    known, key = _predictions.setdefault(study, {}), (column, tuple(covariates), seed)
    # A search copies the null, and with it the regressor.
    recipe = _recipe(regressor)
    if key not in known or known[key][0] != recipe:
        for name in covariates:
            study.require_covariate(name)
        y = study.outcome if column is None else study.column(column)
        known[key] = recipe, _out_of_fold(study, y, covariates, regressor, seed)
    return known[key][1]


def _recipe(regressor: Any) -> object:
    try:
        return pickle.dumps(regressor)
    except Exception:  # It cannot be pickled, so it is fitted anew each time.
        return object()


def _out_of_fold(
    study: Study, y: Floats, covariates: Sequence[str], regressor: Any, seed: int
) -> Floats:
    from sklearn.linear_model import LinearRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    from toolkit.nulls.flexible.regressor import FlexibleRegressor

    if regressor is None:
        regressor = make_pipeline(StandardScaler(), LinearRegression())
    elif isinstance(regressor, str):
        regressor = FlexibleRegressor()
    named, z = study.covariates(covariates, as_frame=True), study.treatment
    x, predicted = named.to_numpy(copy=True), np.zeros(len(y))
    folds = _folds(study, np.column_stack([x, y, z]), seed)
    for fold in tracked(np.unique(folds), "Adjusting"):
        others = folds != fold
        if len(np.unique(z[others])) == 2:
            target = y - _effect(study, y, others) * z
            fitted = fit_learner(regressor, named[others], target[others], seed)
            # A level that differed from fold to fold would only add noise within a stratum.
            predicted[~others] = fitted.predict(x[~others]) - np.sort(target[others]).mean()
    return predicted


def _effect(study: Study, y: Floats, known: Booleans) -> float:
    """The difference between the arms within sets, which a regression must not try to explain."""
    sets, z = study.sets, study.treatment * known
    lean = known * (z - (sets.sum(z) / sets.sum(known).clip(1))[sets.index])
    return math.fsum(lean * sets.centre(y)) / (math.fsum(lean * z) or 1.0)


def _folds(study: Study, values: Floats, seed: int) -> Integers:
    """Deal whole sets to the folds at random, but unit by unit where one would fill a fold."""
    if clusters := study.clusters:  # A cluster is never divided.
        order = np.lexsort([*values.T, clusters.index])
        last = order[np.cumsum(clusters.sizes) - 1]
        return _folds(clusters.study, values[last], seed)[clusters.index]
    sets, rng = study.sets, np.random.default_rng(seed)
    is_split = (_FOLDS * sets.sizes > len(study)) & (sets.sizes > 2 * _FOLDS)
    # Sorting first keeps the order of the rows and the names of the sets out of the deal.
    by_set, by_unit = np.empty(len(sets), np.intp), np.empty(len(study), np.intp)
    by_set[rng.permutation(np.lexsort([*sets.max(values.T), sets.sizes]))] = np.arange(len(sets))
    by_unit[rng.permutation(np.lexsort([by_set[sets.index], *values.T]))] = np.arange(len(study))
    return np.where(is_split[sets.index], by_unit, by_set[sets.index]) % _FOLDS
