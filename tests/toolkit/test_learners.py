"""How a user's learner is fitted: shuffled, seeded, given names, and never already trained."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from tests.designs import matched_frame, study_of
from toolkit import DataWarning, SharpNull, UnsupportedError, fit_learner
from toolkit_balance import CrossFit, ExternalPropensity, Prognostic

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 3))
Y = X @ [1, 0.5, 0] + RNG.normal(size=120)


def test_a_learners_own_folds_are_not_slices_of_the_covariates():
    rng = np.random.default_rng(0)
    x = np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (200, 1))
    y = x.sum(axis=1) / 2 + rng.normal(size=800)
    least_squares = np.linalg.lstsq(x - 0.5, y)[0]
    for seed in range(5):
        assert fit_learner(LassoCV(), x, y, seed).coef_ == approx(least_squares, abs=0.1)


def test_the_shuffle_follows_the_seed_and_not_the_rows():
    first, reverse, other = (
        fit_learner(LassoCV(), X[::step], Y[::step], seed).mse_path_
        for step, seed in ((1, 0), (-1, 0), (1, 1))
    )
    assert np.array_equal(first, reverse)
    assert not np.allclose(first, other)


def test_a_forest_is_the_one_that_the_sorted_rows_give():
    order = np.argsort(X[:, -1])
    by_hand = RandomForestRegressor(5, random_state=3).fit(X[order], Y[order])
    assert np.array_equal(
        fit_learner(RandomForestRegressor(5), X, Y, 3).predict(X), by_hand.predict(X)
    )


@pytest.mark.parametrize("splitter", [KFold(3, shuffle=True), ShuffleSplit(2), RepeatedKFold()])
def test_splitters_and_a_grids_candidates_are_seeded_in_the_clone_alone(splitter):
    forest = RandomForestRegressor(1)
    grid = GridSearchCV(Pipeline([("model", Ridge())]), {"model": [forest, Ridge()]}, cv=splitter)
    first, second = (fit_learner(make_pipeline(grid), X, Y)[0].cv_results_ for _ in range(2))
    assert np.array_equal(first["mean_test_score"], second["mean_test_score"])
    assert (splitter.random_state, forest.random_state) == (None, None)


def test_a_splitters_own_seed_is_kept():
    model = fit_learner(LassoCV(cv=KFold(3, shuffle=True, random_state=7)), X, Y, 1)
    assert model.cv.random_state == 7


def with_site(frame):
    return study_of(frame.assign(site=np.array(["a", "b", "c"])[frame.index % 3]))


STUDY, OTHERS = with_site(matched_frame()), with_site(matched_frame(seed=5))
FOLDS = STUDY.to_rows(STUDY.sets.index % 2)
SCORES = {
    "CrossFit": lambda names, steps: CrossFit(
        names, make_pipeline(*steps, LogisticRegression(tol=1e-10)), folds=FOLDS
    ).predict(STUDY)["Pipeline"],
    "ExternalPropensity": lambda names, steps: ExternalPropensity(
        names, OTHERS, learner=make_pipeline(*steps, LogisticRegression(tol=1e-10))
    )(STUDY),
    "Prognostic": lambda names, steps: Prognostic(
        names, OTHERS, learner=make_pipeline(*steps, Ridge())
    )(STUDY),
}


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize(
    ("step", "chosen"),
    [
        (make_column_transformer(("passthrough", ["x"])), ["x"]),
        (make_column_transformer(("passthrough", make_column_selector("^x$"))), ["x"]),
        (FunctionTransformer(lambda frame: frame[["x"]]), ["x"]),
        (FunctionTransformer(lambda array: array[:, 1:2]), ["x"]),
        (make_column_transformer(("drop", "w"), remainder="passthrough"), ["x", "site"]),
        (make_column_transformer((OneHotEncoder(), ["site"])), ["site"]),
    ],
    ids=["list", "pattern", "function", "position", "remainder", "labels"],
)
def test_a_pipeline_selects_the_columns_that_it_names(score, step, chosen):
    assert SCORES[score](["w", "x", "site"], [step]) == approx(SCORES[score](chosen, []), abs=1e-6)


def test_a_misspelt_column_is_named():
    pipeline = make_pipeline(make_column_transformer(("passthrough", ["agee"])), Ridge())
    with pytest.raises(ValueError, match="column") as caught:
        fit_learner(pipeline, pd.DataFrame({"age": X[:, 0]}), Y)
    assert "agee" in f"{caught.value} {caught.value.__cause__}"


class Stubborn(LinearRegression):
    def __sklearn_clone__(self):
        return self


FITTED = Ridge().fit(STUDY.covariates("x"), STUDY.outcome)


@pytest.mark.parametrize(
    "learner",
    [
        FrozenEstimator(FITTED),
        make_pipeline(StandardScaler(), FrozenEstimator(FITTED)),
        Stubborn().fit(X[:, :1], Y),
    ],
    ids=["frozen", "step", "own clone"],
)
def test_an_estimator_that_stays_fitted_is_refused_everywhere(learner):
    for use in (
        CrossFit("x", learner, target="outcome").predict,
        Prognostic("x", OTHERS, learner=learner),
        SharpNull(covariates="x", regressor=learner).statistic,
    ):
        with pytest.raises(UnsupportedError, match="stays fitted"):
            use(STUDY)


def test_a_frozen_scaler_is_used_with_a_warning():
    scaler = StandardScaler().fit(3 * X)
    with pytest.warns(DataWarning, match="stays fitted"):
        model = fit_learner(make_pipeline(FrozenEstimator(scaler), Ridge()), X, Y)
    assert model[-1].coef_ == approx(Ridge().fit(scaler.transform(X), Y).coef_)


class Mean(RegressorMixin, BaseEstimator):
    def __init__(self):
        self.means_ = []

    def fit(self, x, y):
        self.means_.append(y.mean())
        return self


def test_an_estimator_that_a_clone_resets_is_accepted_and_left_alone():
    assert fit_learner(Mean().fit(X, Y + 1), X, Y).means_ == approx([Y.mean()])
    own = Stubborn()
    assert fit_learner(own, X, Y).coef_ == approx(LinearRegression().fit(X, Y).coef_)
    assert not hasattr(own, "coef_")
