"""The flexible regression, on its own and in a sharp null."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from toolkit import Analysis, SharpNull, Study
from toolkit.nulls.flexible import smoother
from toolkit.nulls.flexible.regressor import FlexibleRegressor
from toolkit.nulls.flexible.smoother import Smoother
from toolkit_models import Rosenbaum

NAMES = ["a", "b", "c"]
NULL = SharpNull(covariates=NAMES, regressor="flexible")


def curve(x):
    return x[:, 0] + np.abs(x[:, 1]) + x[:, 0] * x[:, 2]


def sample(rows, columns=3, truth=curve, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, columns))
    return x, truth(x) + rng.standard_normal(rows)


def confounded(effect=0.0):
    """Pairs in which the unit with the higher curve is the likelier to be treated."""
    x, y = sample(600)
    first = np.random.default_rng(1).logistic(size=300) < curve(x[::2]) - curve(x[1::2])
    z = np.column_stack([first, ~first]).ravel()
    return pd.DataFrame(x, columns=NAMES).assign(z=z, y=y + effect * z, pair=np.arange(600) // 2)


def analysis(frame, null=NULL):
    return Analysis(Study.from_frame(frame, "z", "y", "pair"), Rosenbaum(1), null=null)


@parametrize_with_checks([FlexibleRegressor()])
def test_it_is_a_scikit_learn_regressor(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("rows", "columns"), [(300, 3), (100, 12)])
def test_the_fit_averages_scikit_learns_ridges_by_their_leave_one_out_errors(rows, columns):
    x, y = sample(rows, columns)
    model = FlexibleRegressor().fit(x, y)
    terms = model.terms_(x)
    values = np.linalg.svdvals(terms - terms.mean(axis=0)) ** 2
    penalties = [
        p
        for p in values[0] * np.logspace(-10, 3, 66)
        if sum(values / (values + p)) < 0.8 * (rows - 1)
    ]
    ridges = [RidgeCV([penalty]).fit(terms, y) for penalty in penalties]
    likelihoods = [(-ridge.best_score_) ** (-rows / 2) for ridge in ridges]
    expected = np.average([ridge.predict(terms) for ridge in ridges], axis=0, weights=likelihoods)
    assert model.predict(x) == approx(expected, abs=1e-6)
    left = y - expected - LinearRegression().fit(x, y - expected).predict(x)
    assert Smoother(x).residuals(y) == approx(left, abs=1e-6)


def test_a_long_table_gets_nearly_the_fit_that_all_its_leverages_would_give(monkeypatch):
    x, y = sample(10_000)
    sampled = Smoother(x).residuals(y)
    monkeypatch.setattr(smoother, "_MOST_KEPT", 0)
    assert Smoother(x).residuals(y) == approx(sampled, abs=1e-8)
    monkeypatch.setattr(smoother, "_LEFT_OUT", 10_000)
    assert (Smoother(x).residuals(y) - sampled).std() < 0.002


@pytest.mark.parametrize("spoil", ["nothing", "outlier", "skew", "rare and constant columns"])
def test_it_predicts_a_curve_at_new_rows(spoil):
    x, y = sample(2000)
    truth = curve(x)
    if spoil == "outlier":
        x[[0, -1], [0, 1]] = 1e9
    elif spoil == "skew":
        x[:, 1] = np.exp(x[:, 1])
    elif spoil != "nothing":
        x = np.column_stack([x, np.eye(2000)[:, ::100], np.full(2000, 0.1), x[:, 0]])
    errors = FlexibleRegressor().fit(x[:1000], y[:1000]).predict(x[1000:]) - truth[1000:]
    # A linear fit leaves a mean square of 1.4, and the noise has 1.
    assert np.mean(errors**2) < 0.15


def test_little_is_lost_to_least_squares_with_many_linear_covariates():
    x, y = sample(600, 120, lambda x: x.sum(axis=1) / 5)
    flexible, linear = (
        np.mean((model.fit(x, y).predict(x) - x.sum(axis=1) / 5) ** 2)
        for model in (FlexibleRegressor(), LinearRegression())
    )
    assert flexible < 1.25 * linear


def test_tied_rows_in_another_order_get_the_same_residuals():
    x, y = sample(9000)
    x, order = x.round(), np.argsort(y)
    assert Smoother(x[order]).residuals(y[order]) == approx(
        Smoother(x).residuals(y)[order], abs=1e-12
    )


def test_it_removes_nonlinear_confounding_that_least_squares_leaves():
    assert analysis(confounded(), SharpNull(covariates=NAMES)).test().deviate > 5
    assert analysis(confounded()).test().pvalue > 0.05


def test_the_scores_owe_nothing_to_the_treatment_or_the_order_of_names():
    frame, backwards = confounded(), SharpNull(covariates=NAMES[::-1], regressor="flexible")
    first, second = (analysis(each).study for each in (frame, frame.assign(z=~frame["z"])))
    assert np.array_equal(NULL.statistic(first), backwards.statistic(second))


@pytest.mark.parametrize("formula", ["a", "a * c - b ** 3"])
def test_a_perfect_fit_leaves_no_evidence(formula):
    assert analysis(confounded().eval(f"y = {formula}")).test().pvalue == 1


def test_constant_covariates_adjust_for_nothing():
    frame = confounded().assign(a=1, b=0.1, c="same")
    assert analysis(frame).test().deviate == approx(analysis(frame, SharpNull()).test().deviate)


def test_an_interval_factorises_once_and_projects_only_the_outcome_and_treatment(monkeypatch):
    projected, project = [], Smoother.project
    monkeypatch.setattr(Smoother, "project", lambda *a: projected.append(a[0]) or project(*a))
    interval = analysis(confounded(effect=2)).confidence_interval()
    assert 1.5 < interval.low < 2 < interval.high < 2.5
    assert projected == [projected[0]] * 2


@pytest.mark.parametrize("regressor", [None, "flexible"])
def test_every_effect_gets_the_residuals_of_a_fit_of_its_own(regressor):
    frame = confounded(effect=2).round({"a": 0, "b": 0, "c": 0}).eval("taken = z + a ** 2")
    study, options = analysis(frame).study, {"covariates": NAMES, "regressor": regressor}
    for effect, how, taken in [
        (1.5, {}, "z"),
        (-40, {}, "z"),
        (0.7, {"dose": "taken"}, "taken"),
        (0.7, {"effect_model": lambda effect, study: effect * study.column("b")}, "z * b"),
    ]:
        own = analysis(frame.eval(f"y = y - {effect} * {taken}")).study
        expected = SharpNull(**options).statistic(own)
        assert SharpNull(effect, **options, **how).statistic(study) == approx(expected, abs=1e-9)


def test_a_misspelt_regressor_is_refused_at_once():
    with pytest.raises(ValueError, match="Did you mean 'flexible'"):
        SharpNull(covariates=NAMES, regressor="flexibel")
