"""What the composite nulls combine with, what they refuse, and a user's own."""

import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from sklearn.linear_model import LogisticRegression

from tests.toolkit.nulls.test_composite import drawn
from toolkit import (
    Analysis,
    ApproximationWarning,
    AttributableEffect,
    CompositeNull,
    ConformanceError,
    DataError,
    EffectQuantile,
    JointNull,
    Options,
    PluginError,
    RiskDifference,
    RiskRatio,
    SensitivityModel,
    SharpNull,
    Study,
    UnsupportedError,
    parameter,
)
from toolkit.simulation import NullDraws, WorstCase, simulate
from toolkit_balance import Split, Univariate
from toolkit_models import DoseOdds, FogartyHasegawa, OddsBounds, Rosenbaum, StratifiedOdds

PAIRS, FULL = drawn(0, [2] * 60, shift=1), drawn(0, [2, 3, 4, 9] * 8)
NULLS = [RiskDifference(0.1), RiskRatio(monotone=True), AttributableEffect(3), EffectQuantile()]


@attrs.frozen
class Caused(CompositeNull):
    """The attributable effect in pairs, as a user would write it."""

    effect: int = parameter(low=0, high=30, integer=True, default=0)

    def options(self, study, side, most):
        scores = np.array([study.outcome, study.outcome * ~study.treatment])
        caused = study.sets.sum(study.outcome - scores)
        return Options(side * scores, side * caused, side * self.effect)


@attrs.frozen
class Stated(SensitivityModel):
    def constraints(self, p, study):
        return [p <= 0.7]


@attrs.frozen
class WhereHigh(OddsBounds):
    def bounds(self, study):
        return 1, 1 + (study.column("x") > 0)


def test_a_users_own_null_gets_tests_intervals_and_checks():
    own, built_in = (
        Analysis(PAIRS, Rosenbaum(1.2), null=null, balance=Univariate("x"))
        for null in (Caused(4), AttributableEffect(4))
    )
    assert own.test().pvalue == approx(built_in.test().pvalue, rel=1e-4)
    assert own.confidence_interval().low == built_in.confidence_interval().low > 0
    own.check()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda o, side: attrs.evolve(o, budget=3 * side), "ignores its effect"),
        (lambda o, side: attrs.evolve(o, scores=-o.scores), "point away from side"),
        (lambda o, side: attrs.evolve(o, budget=30 - o.budget), "gains evidence as it claims less"),
        (lambda o, side: attrs.evolve(o, budget=np.random.default_rng().random()), "Seed"),
        (lambda o, side: attrs.evolve(o, spend=o.spend * np.arange(60) / 30), "order of the rows"),
    ],
)
def test_the_check_finds_wrong_options(change, message):
    class Wrong(Caused):
        def options(self, study, side, most):
            return change(super().options(study, side, most), side)

    with pytest.raises(ConformanceError, match=message):
        Analysis(PAIRS, Rosenbaum(1), null=Wrong(4)).check()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (None, "must return Options"),
        (Options(np.ones((2, 120)), np.ones((2, 120)), 1), r"spend of shape \(options, 60\)"),
        (Options(np.ones((1, 120)), np.full((1, 60), np.inf), 1), "finite spend.*set 0"),
        (Options(np.full((1, 120), np.nan), np.ones((1, 60)), 1), "missing or infinite scores"),
        (Options(np.ones((1, 120)), np.ones((1, 60)), np.nan), "finite budget"),
    ],
)
def test_malformed_options_are_blamed_on_their_null(options, message):
    class Wrong(CompositeNull):
        def options(self, study, side, most):
            return options

    with pytest.raises(PluginError, match=f"Wrong.options .*{message}"):
        Analysis(PAIRS, Rosenbaum(1), null=Wrong()).test()


@pytest.mark.parametrize("null", NULLS, ids=repr)
def test_checks_and_summaries_work_under_a_constraint(null):
    analysis = Analysis(FULL, Rosenbaum(1.5), null=null, balance=Univariate("x"))
    assert analysis.check().to_frame()["plug-in"].tolist()[-1] == type(null).__name__
    summary = analysis.summary()
    assert repr(null) in str(summary)
    assert summary.to_frame()["p-value"][0] == analysis.test().pvalue
    assert "too many to list" in analysis.test().notes[0] or isinstance(null, AttributableEffect)


def test_a_large_study_is_checked_whole_because_its_rank_means_nothing_in_a_part():
    study = Study.from_differences(np.random.default_rng(0).normal(1, 1, 1500))
    assert "all 1,500" in str(Analysis(study, Rosenbaum(2), null=EffectQuantile(rank=2990)).check())


def monotone_at(gamma):
    null = RiskDifference(monotone=True)
    return lambda study: Analysis(study, Rosenbaum(gamma), null=null, alternative="greater")


def test_a_simulation_rejects_only_where_the_model_is_too_small():
    draws = NullDraws(drawn(0, [2] * 300), WorstCase(Rosenbaum(4)))
    table = simulate(draws, {"none": monotone_at(1), "true": monotone_at(4)}, runs=20, n_jobs=1)
    assert table["rejected"].iloc[0] == 1
    assert table["rejected"].iloc[1] <= 0.15


def test_the_band_is_each_ranks_interval_and_holds_the_true_quantiles():
    rng = np.random.default_rng(0)
    effects, y = rng.normal(1, 3, (100, 2)), rng.normal(size=(100, 2))
    study = Study.from_matrix(y + effects * [1, 0])
    analysis = Analysis(study, Rosenbaum(1.1), null=EffectQuantile())
    band = analysis.effect_quantiles(0.9)
    truth = np.sort(effects, axis=None)[band["rank"] - 1]
    assert band["rank"].tolist() == [1, *range(10, 201, 10)]
    assert ((band["low"] < truth) & (truth < band["high"])).all()
    assert band["low"][-2] == approx(analysis.at(rank=190).confidence_interval(0.9).low)
    assert band["high"][1] == approx(analysis.at(rank=10).confidence_interval(0.9).high)
    lower, upper = band.plot().lines[:2]
    assert lower.get_ydata()[-1] == band["low"][-1] < np.inf
    assert upper.get_ydata()[0] == band["high"][0] < np.inf
    plt.close("all")


@pytest.mark.parametrize("null", NULLS, ids=repr)
def test_what_does_not_combine_is_refused_by_name(null):
    name, strata = type(null).__name__, Study.from_counts(np.full((2, 2, 3), 4))
    units = np.arange(16)
    frame = {"z": units // 2 % 2, "y": units % 2, "set": units // 4, "school": units // 2}
    for study, model, options, cause in [
        (Study.from_frame(frame, "z", "y", "set", cluster="school"), Rosenbaum(2), {}, "Clusters"),
        (Study.from_doses(frame, "school", "y", "set"), DoseOdds(2), {}, "Doses"),
        (strata, StratifiedOdds(2), {}, "matched sets"),
        (PAIRS, FogartyHasegawa(3, 1.5), {}, "FogartyHasegawa couples the sets"),
        (PAIRS, Stated(), {}, "Stated has no oracle"),
        (PAIRS, Rosenbaum(2), {"solver": "conic"}, "Conic does not use"),
        (PAIRS, Rosenbaum(2), {"balance": Split(["x"], LogisticRegression())}, "the whole study"),
        (drawn(0, [12] * 6), WhereHigh(), {}, "12 units.*WhereHigh does not"),
    ]:
        for use in (Analysis.test, Analysis.check):
            with pytest.raises(UnsupportedError, match=f"{name}.*{cause}"):
                use(Analysis(study, model, null=null, **options))
    with pytest.raises(UnsupportedError, match=name):
        JointNull([SharpNull(), null])
    with pytest.raises(DataError, match=f"{name}.*concordant"):
        Analysis(Study.from_counts(discordant=(9, 3)), Rosenbaum(1), null=null).test()


def test_a_set_with_too_many_options_is_refused_before_they_are_listed():
    study = Study.from_arrays(np.arange(20_000) == 0, np.arange(20_000) % 2, [0] * 20_000)
    for null in (RiskDifference(), EffectQuantile()):
        with pytest.raises(UnsupportedError, match="Set 0 has 20,000 units"):
            Analysis(study, Rosenbaum(1), null=null).test()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RiskDifference(1.5), "from -1 to 1"),
        (lambda: RiskDifference(-0.1, monotone=True), "at least 0; got -0.1"),
        (lambda: RiskRatio(0.5, monotone=True), "at least 1; got 0.5"),
        (lambda: RiskRatio(monotone="no"), "monotone"),
        (lambda: RiskRatio(tail="accurate"), "tail"),
        (lambda: AttributableEffect(2.5), "whole number"),
        (lambda: AttributableEffect(61), "effect counts events among the treated"),
        (lambda: EffectQuantile(rank=0), "rank"),
        (lambda: EffectQuantile(rank=121), "rank must be from 1 to 120"),
        (lambda: EffectQuantile(stephenson=1), "stephenson"),
        (lambda: EffectQuantile(stephenson=3), "the largest has 2"),
    ],
)
def test_an_option_out_of_range_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Analysis(PAIRS, Rosenbaum(1), null=make()).test()


def test_an_outcome_that_is_no_event_names_its_column_and_rows():
    frame = {"z": [1, 0, 0, 1], "died": [1, 0, 2, 0], "set": [2, 2, 1, 1]}
    study = Study.from_frame(frame, "z", "died", "set")
    for null in (RiskDifference(), RiskRatio(), AttributableEffect()):
        with pytest.raises(DataError, match=r"column 'died'.*such as 2.*positions 2\."):
            Analysis(study, Rosenbaum(1), null=null).test()


def test_sets_too_small_for_the_scores_draw_a_warning():
    with pytest.warns(ApproximationWarning, match="8 of the sets add nothing"):
        Analysis(FULL, Rosenbaum(1), null=EffectQuantile(stephenson=3)).test()


def test_limits_need_a_quantile():
    with pytest.raises(UnsupportedError, match=r"needs null=EffectQuantile\(\)"):
        Analysis(PAIRS, Rosenbaum(1)).effect_quantiles()
