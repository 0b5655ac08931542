"""The weak null in general strata, for several averages, and with covariates."""

from itertools import product

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import expit
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

from tests.brute_force import assignments
from tests.designs import frame_of, matched_frame, strata_frame, study_of
from tests.simulations.weak_strata import size_cell
from toolkit import (
    Analysis,
    ApproximationWarning,
    DataError,
    NeymanNull,
    SharpNull,
    Study,
    UnsupportedError,
)
from toolkit.nulls.weak.arms import Arms
from toolkit.testing import gammas, studies
from toolkit_balance import Bonferroni, Hotelling, Univariate
from toolkit_models import CovariateAdaptive, Rosenbaum, StratifiedAssignments, StratifiedOdds

MIXED = frame_of([2, 5, 8, 16, 40, 200] * 4, [1, 4, 3, 8, 30, 60] * 4, effect=1)


def term(y, z, odds, k=0.0):
    """The formula of the manual."""
    if 2 * z.sum() > len(z):
        y, z, odds = -y, ~z, 1 / odds
    m, c, a, o = z.sum(), (~z).sum(), 1 / odds[z], odds[~z]
    d, g = y[z].mean() - y[~z].mean(), c * (m - 1) / max(c - 1, 1)
    by_treated, by_controls = (np.cov(*pair, bias=True)[0, 1] for pair in [(a, y[z]), (o, y[~z])])
    rho = a.mean() * o.mean()
    return m * d + c * (rho * (d - k) + k) + c * o.mean() * by_treated - g * a.mean() * by_controls


@pytest.mark.parametrize(("n", "m"), [(2, 1), (5, 1), (5, 4), (4, 2), (7, 2), (7, 5), (8, 4)])
@pytest.mark.parametrize("k", [0.0, 1.7])
@pytest.mark.filterwarnings("ignore::toolkit.DataWarning")  # The sets repeat the same units.
def test_a_term_has_the_total_effect_as_its_mean_at_the_true_odds(n, m, k):
    control, effect, odds = np.random.default_rng(n + m).lognormal(size=(3, n))
    z = assignments(n, m).astype(bool)
    study = Study.from_arrays(z.ravel(), (control + z * effect).ravel(), np.arange(z.size) // n)
    arms = Arms(study, *np.tile(odds, (2, len(z))))
    terms = arms.value(arms.term(study.outcome, np.full(len(z), k)), arms.low)
    assert terms == approx([term(control + each * effect, each, odds, k) for each in z])
    assert np.average(terms, weights=np.prod(odds**z, axis=1)) == approx(effect.sum())


def test_the_least_deviate_is_that_of_a_search_over_every_corner():
    frame = frame_of([4, 5, 6, 7, 2, 3] * 5, [2, 3, 3, 2, 1, 2] * 5, effect=3)
    study = study_of(frame.assign(e=expit(0.3 * frame["w"])))
    base, ends = np.exp(0.3 * study.column("w")), []
    for units in map(slice, study.sets.edges[:-1], study.sets.edges[1:]):
        y, z = study.outcome[units], study.treatment[units]
        terms = [term(y, z, base[units] * u) for u in product([1, 2], repeat=len(y))]
        ends.append((min(terms), max(terms)))
    low, high = np.array(ends).T
    # A stratum is worth raising if that adds much variance for its excess.
    raised = np.tri(len(low) + 1, len(low), -1, dtype=bool)[:, np.argsort(np.argsort(-low - high))]
    candidates = np.where(raised, high, low)
    least = (candidates.sum(axis=1) / np.sqrt((candidates**2).sum(axis=1))).min()
    result = Analysis(study, CovariateAdaptive(2, "e"), null=NeymanNull()).test()
    assert least - 0.02 < result.deviate <= least + 1e-6


@pytest.mark.parametrize(("weights", "power"), [("units", (1, 1)), ("treated", (1, 0))])
def test_without_bias_large_strata_give_neymans_own_statistic(weights, power):
    frame = frame_of([30, 50, 200], [10, 35, 90], effect=0.3)
    arms = frame.groupby(["set", "z"])["y"].agg(["mean", "var", "size"]).unstack()
    w = arms["size"][[1, 0]] @ np.array(power)
    variance = w**2 @ (arms["var"] / arms["size"]).sum(axis=1)
    expected = w @ (arms["mean"][1] - arms["mean"][0] - 0.1) / np.sqrt(variance)
    null = NeymanNull(0.1, weights=weights)
    result = Analysis(study_of(frame), StratifiedOdds(1), null=null, alternative="greater").test()
    assert result.deviate == approx(expected)


@pytest.mark.filterwarnings("ignore::toolkit.DataWarning")  # The sets repeat the same units.
def test_the_linearised_variance_is_nearly_unbiased_under_unequal_odds():
    rng = np.random.default_rng(0)
    y, log_odds = np.tile(rng.normal(size=(2, 20)), 4000)
    log_odds = 0.7 * (log_odds + y)
    study = Study.from_arrays(np.arange(len(y)) % 20 < 8, y, np.arange(len(y)) // 20)
    study = study.redrawn(rng, np.exp(log_odds))
    arms, k = Arms(study, np.exp(log_odds), np.exp(log_odds)), np.zeros(4000)
    estimates = arms.value(arms.linearised_variance(y, k, arms.low), arms.low)
    assert 0.9 < estimates.mean() / arms.value(arms.term(y, k), arms.low).var() < 1.5


@pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
@given(
    st.one_of(studies("strata"), st.just(study_of(MIXED.assign(x1=MIXED.x, x2=MIXED.w)))),
    gammas(),
    st.sampled_from(
        [Univariate("x1", 0.5), Bonferroni(["x1", "x2"], 0.5), Hotelling(["x1", "x2"])]
    ),
    st.sampled_from(["units", "treated", "controls", "sets"]),
    st.sampled_from([(), ["x2"]]),
)
def test_a_constraint_can_only_sharpen(study, gamma, balance, weights, covariates):
    null = NeymanNull(weights=weights, covariates=covariates)
    plain = Analysis(study, StratifiedOdds(gamma), null=null)
    constrained = attrs.evolve(plain, balance=balance).test()
    assert constrained.status == "falsified" or constrained.deviate >= plain.test().deviate - 1e-5


def test_searches_and_checks_work_where_small_and_large_strata_mix():
    study = study_of(MIXED.assign(e=expit(0.1 * MIXED["w"])))
    analysis = Analysis(
        study, CovariateAdaptive(2, "e"), null=NeymanNull(), balance=Univariate("x")
    )
    analysis.check()
    value = analysis.sensitivity_value()
    assert analysis.at(gamma=value).test().pvalue == approx(0.05, abs=1e-3)
    interval, estimates = analysis.confidence_interval(), analysis.point_estimates()
    assert interval.low < estimates.low < estimates.high < interval.high
    assert analysis.at(effect=interval.low).test().pvalue == approx(0.05, abs=1e-3)


@pytest.mark.parametrize("null", [NeymanNull(), NeymanNull(covariates=["x"])], ids=repr)
def test_the_arms_the_origin_and_the_order_of_rows_are_immaterial(null):
    def deviate(frame, side):
        return Analysis(study_of(frame), StratifiedOdds(2), null=null, alternative=side).test()

    expected = deviate(MIXED, "greater")
    moved = MIXED.assign(y=3 * MIXED["y"] + 100).sample(frac=1, random_state=0)
    assert deviate(moved, "greater").pvalue == approx(expected.pvalue, rel=1e-5, abs=0)
    mirrored = deviate(MIXED.assign(z=1 - MIXED["z"]), "less")
    # Where the arms are equal, either could count as the smaller.
    assert mirrored.deviate == approx(expected.deviate, rel=0.02)


def test_an_effect_ratio_in_strata_is_the_effect_over_the_doses():
    study = study_of(MIXED.assign(d=0.5 * MIXED["z"]))
    whole, ratio = (
        Analysis(study, StratifiedOdds(1.5), null=NeymanNull(dose=dose)).confidence_interval()
        for dose in (None, "d")
    )
    assert tuple(ratio) == approx(2 * np.array(whole), rel=1e-3)


def test_a_large_stratum_loses_little_to_the_sharp_null():
    study = study_of(frame_of([120] * 8, [36] * 8, effect=1.4))
    sharp, weak = (
        Analysis(study, StratifiedOdds(1), null=null).sensitivity_value()
        for null in (SharpNull(), NeymanNull())
    )
    assert weak == approx(sharp, rel=0.15)


@pytest.mark.parametrize("cell", [((16, 8, 30), "uneven", 1), ((1000, 50, 1), "rare events", 4)])
def test_size_on_a_slice_of_the_simulation(cell):
    assert size_cell(*cell, "equal", runs=200)[0.05] <= 0.065


@pytest.mark.parametrize(
    "frame", [matched_frame(90, 6), strata_frame(90, 9)], ids=["sets", "strata"]
)
@pytest.mark.parametrize("weights", ["units", "treated", "controls", "sets"])
def test_the_estimate_is_the_weighted_mean_of_the_sets_differences(frame, weights):
    arms = frame.groupby(["set", "z"])["y"].agg(["mean", "size"]).unstack()
    m, c = arms["size"][1], arms["size"][0]
    w = {"units": m + c, "treated": m, "controls": c, "sets": 0 * m + 1}[weights]
    analysis = Analysis(study_of(frame), StratifiedOdds(1), null=NeymanNull(weights=weights))
    expected = np.average(arms["mean"][1] - arms["mean"][0], weights=w)
    assert tuple(analysis.point_estimates()) == approx((expected, expected), abs=1e-5)
    assert "The average effect, " in str(analysis.summary())


def test_a_few_huge_sets_draw_a_warning_whose_remedy_works():
    study = study_of(frame_of([3] * 100 + [4000] * 2, [1] * 102))
    with pytest.warns(ApproximationWarning) as warned:
        interval = Analysis(study, Rosenbaum(1), null=NeymanNull()).confidence_interval()
    assert tuple(interval) == (-np.inf, np.inf)
    assert 'NeymanNull(weights="treated")' in str(warned[0].message)
    assert "The interval is infinite, because" in str(warned[-1].message)
    low, high = Analysis(
        study, Rosenbaum(1), null=NeymanNull(weights="treated")
    ).confidence_interval()
    assert 0.8 < low < high < 2


@pytest.mark.filterwarnings("ignore::toolkit.DataWarning")  # One set is unlike the others.
def test_the_unseen_set_follows_the_weights():
    """With no events, the interval is as wide as the unseen set is heavy."""
    study = study_of(frame_of([2] * 200 + [50], [1] * 201).assign(y=0))
    units, treated = (
        Analysis(study, Rosenbaum(1), null=NeymanNull(weights=whose)).confidence_interval().high
        for whose in ("units", "treated")
    )
    assert treated == approx(3.7 / 201, rel=0.1)
    assert units > 10 * treated


@pytest.mark.parametrize("shape", [([2] * 200, [1] * 200), ([8] * 50, [3] * 50), ([400], [150])])
@pytest.mark.parametrize("regressor", [None, "flexible", KNeighborsRegressor(10)], ids=repr)
def test_adjustment_shortens_the_interval(shape, regressor):
    frame = frame_of(*shape)
    frame["y"] += 3 * frame["w"]

    def interval(frame, **options):
        null = NeymanNull(**options)
        return np.array(
            Analysis(study_of(frame), StratifiedOdds(1), null=null).confidence_interval()
        )

    options = {"covariates": ["w"], "regressor": regressor}
    adjusted = interval(frame, **options)
    assert np.ptp(adjusted) < 0.5 * np.ptp(interval(frame))
    if regressor is None:
        refitted = interval(frame, covariates=["w"], regressor=LinearRegression())
        assert refitted == approx(adjusted, abs=1e-5)


def test_a_regression_never_sees_the_set_that_it_predicts():
    """One neighbour would otherwise predict each outcome exactly, and leave no effect at all."""
    null = NeymanNull(covariates=["w"], regressor=KNeighborsRegressor(1))
    study = study_of(strata_frame(300))
    left = study.outcome - null.predictions(study)
    assert left[~study.treatment].std() > study.outcome[~study.treatment].std()


def test_what_cannot_be_done_is_refused():
    study = study_of(strata_frame())
    with pytest.raises(UnsupportedError, match="StratifiedOdds"):
        Analysis(study, StratifiedAssignments(2), null=NeymanNull()).test()
    with pytest.raises(UnsupportedError, match='method="weighted"'):
        Analysis(study, StratifiedOdds(2), null=NeymanNull(method="studentized")).test()
    with pytest.raises(DataError, match="is the outcome"):
        Analysis(study, StratifiedOdds(2), null=NeymanNull(covariates=["y"])).test()
    with pytest.raises(ValueError, match="weights must be one of"):
        NeymanNull(weights="ate")
    with pytest.raises(ValueError, match="needs covariates"):
        NeymanNull(regressor="flexible")


def test_one_stratum_with_unequal_odds_has_an_interval_and_no_jump_at_gamma_one():
    frame = frame_of([600], [200], effect=1)
    study = study_of(frame.assign(e=expit(0.5 * frame["x"])))
    analysis = Analysis(study, CovariateAdaptive(1, "e"), null=NeymanNull())
    nearby = analysis.at(gamma=1.0001)
    assert analysis.test().deviate == approx(nearby.test().deviate, rel=1e-3)
    low, high = analysis.at(gamma=1.2).confidence_interval()
    assert low < 1.25 < high  # Given x, which treatment raises, that is the effect.
    assert analysis.at(gamma=1.2, effect=high).test().pvalue == approx(0.05, abs=1e-3)


@pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
def test_constant_arms_claim_no_more_than_the_sharp_null():
    z = np.arange(16) < 8
    study = Study.from_arrays(z, 5.0 * z, np.zeros(16))
    result = Analysis(study, StratifiedOdds(1), null=NeymanNull(), alternative="greater").test()
    assert result.pvalue == approx(1 / 12870)


@pytest.mark.parametrize(("strata", "size"), [(1, 100), (5, 32)])
def test_bias_that_cancels_the_outcomes_skewness_lowers_no_p_value(strata, size):
    units = np.arange(strata * size)
    z = units % 4 == 0
    y = 2 * z + 30 * (units == 0) + np.random.default_rng(0).normal(size=len(z))
    study = Study.from_arrays(z, y, units // size)
    analysis = Analysis(study, StratifiedOdds(1), null=NeymanNull(), alternative="greater")
    assert np.diff(analysis.curve([1, 1.5, 2, 3])["pvalue"]).min() > 0
