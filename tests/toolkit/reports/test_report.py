"""The report agrees with the analysis's own methods, for every kind of design and null."""

import math
import re
import tomllib

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import toolkit
from tests.designs import matched_frame, strata_frame, study_of
from tests.paths import ROOT
from toolkit import (
    Analysis,
    ApproximationWarning,
    AttributableEffect,
    DataWarning,
    JointNull,
    NeymanNull,
    NullHypothesis,
    SensitivityModel,
    SharpNull,
    Study,
    silenced,
)
from toolkit.scores import LogRank
from toolkit_balance import CrossFit, Sequential, Univariate
from toolkit_models import (
    CovariateAdaptive,
    Divergence,
    DoseOdds,
    FogartyHasegawa,
    Rosenbaum,
    StratifiedOdds,
)

FULL, PAIRS, STRATA = matched_frame(), matched_frame(largest=2), strata_frame()
EVENTS, NONE = study_of(PAIRS.assign(y=PAIRS["y"] > 1)), Rosenbaum(1)
PUPILS = STRATA.loc[STRATA.index.repeat(2)].reset_index(names="school")
WEAK = Study.from_differences([1, 2, 3] * 20, covariates={"d": [1, 0, -0.9] * 20})


@attrs.frozen
class NoEffect(NullHypothesis):
    def statistic(self, study):
        return study.outcome


@attrs.frozen
class Randomized(SensitivityModel):
    def oracle(self, weights, study):
        return 1 / study.sets.sizes[study.sets.index]


def words(report):
    return " ".join(str(report).split())


def cells(report):
    lines = [line for line in report.to_markdown().splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


WITH_INTERVALS = {
    "matched": (Analysis(study_of(FULL), NONE), [1, 7]),
    "strata": (Analysis(study_of(STRATA), StratifiedOdds(1), null=NeymanNull()), [2]),
    "clusters": (Analysis(study_of(PUPILS, cluster="school"), StratifiedOdds(1)), [2]),
    "doses": (Analysis(Study.from_doses(PAIRS, "x", "y", "set"), DoseOdds(1)), [1.5]),
    "composite": (Analysis(EVENTS, NONE, null=AttributableEffect(), alternative="greater"), [2]),
    "a radius": (Analysis(study_of(PAIRS), Divergence(0.1), alternative="less"), [0.05]),
    "tiny": (Analysis(study_of(FULL.assign(y=FULL["y"] * -1e-9)), NONE), [2]),
    "huge": (Analysis(study_of(FULL.assign(y=FULL["y"] * 1e7)), NONE), [2]),
}


@pytest.mark.parametrize(("analysis", "values"), WITH_INTERVALS.values(), ids=WITH_INTERVALS)
def test_the_numbers_are_the_analysiss_own_and_are_shown_no_stronger(analysis, values):
    with silenced():
        report, value = analysis.report(values, alpha=0.1), analysis.sensitivity_value(0.1)
        table = report.to_frame()
        for (_, row), shown in zip(table.iterrows(), cells(report), strict=True):
            there = analysis.at(**{table.columns[0]: row.iloc[0]})
            assert row["pvalue"] == there.test().pvalue
            assert (row["estimate_low"], row["estimate_high"]) == there.point_estimates()
            assert (row["low"], row["high"]) == there.confidence_interval(0.9)
            assert row["pvalue"] <= float(shown[1].lstrip("<")) <= max(1.1 * row["pvalue"], 1e-4)
            low, high = (float(end.replace(",", "")) for end in shown[-1].split(" to "))
            assert low <= row["low"] < row["high"] <= high
            assert high - low <= 1.1 * (row["high"] - row["low"])
    assert table["sensitivity_value"][0] == approx(value, nan_ok=True)
    if not math.isnan(value):
        assert 0.99 * value < float(re.search(r"value is ([\d.]+):", words(report))[1]) <= value
    assert report.plot(Figure().subplots()).has_data()


@pytest.mark.parametrize(
    ("study", "null", "reason"),
    [
        (Study.from_counts(discordant=(30, 12)), SharpNull(), "does not suit a 0/1 outcome"),
        (study_of(FULL), JointNull([SharpNull(), SharpNull(outcome="x")]), "several effects"),
        (study_of(FULL), NoEffect(), 'NoEffect has no field "effect"'),
        (
            study_of(PAIRS.assign(y=np.exp(PAIRS["y"]), died=PAIRS["w"] > -1)),
            SharpNull(scores=LogRank("died")),
            "A censored time cannot be shifted",
        ),
    ],
    ids=["counts", "joint", "a user's", "censored"],
)
def test_what_a_null_lacks_is_left_out_with_the_reason(study, null, reason):
    analysis = Analysis(study, Rosenbaum(2), null=null)
    report = analysis.report([1, 2])
    assert [len(row) for row in cells(report)] == [2, 2]
    assert words(report).count(reason) == words(analysis.summary()).count(reason) == 1
    assert report.to_frame()["pvalue"][1] == analysis.test().pvalue
    assert report.to_frame()[["estimate_low", "low", "pieces"]].isna().all(axis=None)
    assert report.plot(Figure().subplots()).get_ylabel() == "Worst-case p-value"


def test_a_falsified_gamma_stands_beside_the_conventional_analysis(study):
    analysis, plain = Analysis(study, NONE, balance=Univariate("x")), Analysis(study, Rosenbaum(3))
    report = analysis.report([1, 3])
    assert cells(report)[0] == ["1", "constrained", "falsified", "", ""]
    row = report.to_frame().iloc[1]
    assert (row["unconstrained_low"], row["unconstrained_high"]) == plain.confidence_interval()
    assert row["low"] == analysis.at(gamma=3).confidence_interval().low > row["unconstrained_low"]
    least = math.ceil(100 * analysis.residual_sensitivity_value()) / 100
    for phrase in ("falsified at gamma 1:", f"value, is {least}.", "worst case at gamma 3."):
        assert phrase in words(report)
    assert [text.get_text() for text in report.plot(Figure().subplots()).texts] == ["falsified"]


def test_nothing_is_said_of_binding_where_every_gamma_is_falsified(study):
    text = words(Analysis(study, NONE, balance=Univariate("x")).report([1]))
    assert "falsified at gamma 1" in text
    assert "binds" not in text


def test_billions_are_not_shown_to_the_searchs_last_digit():
    study = Study.from_differences(np.random.default_rng(0).normal(3e9, 1e9, 50))
    _, _, estimate, interval = cells(Analysis(study, NONE).report())[0]
    assert re.fullmatch(r"\d,\d\d0,000,000", estimate)
    assert re.fullmatch(r"\d,\d\d0,000,000 to \d,\d\d0,000,000", interval)


def test_the_weak_nulls_tail_is_not_called_plainly_normal(study):
    for null, is_widened in [(NeymanNull(), True), (SharpNull(tail="normal"), False)]:
        assert ("may widen it" in words(Analysis(study, NONE, null=null).report())) == is_widened


def test_a_confidence_set_in_pieces_is_shown_in_pieces():
    analysis = Analysis(WEAK, NONE, null=NeymanNull(dose="d"))
    report, (below, above) = analysis.report(), analysis.confidence_set()
    ends = math.ceil(10 * below.high) / 10, math.floor(10 * above.low) / 10
    assert cells(report)[0][-1] == "-inf to {} or {} to inf".format(*ends)
    assert report.to_frame()[["low", "high", "pieces"]].iloc[0].tolist() == [-np.inf, np.inf, 2]


def test_a_second_parameter_can_have_an_infinite_sensitivity_value(pairs):
    report = Analysis(pairs, FogartyHasegawa(1.5, 1)).report(1.2, parameter="gamma_bar")
    assert "infinite: the null is rejected however large gamma_bar is" in words(report)
    assert report.to_frame()[["gamma_bar", "sensitivity_value"]].iloc[0].tolist() == [1.2, np.inf]


def test_a_model_with_no_parameter_has_one_row(pairs):
    report = Analysis(pairs, Randomized()).report()
    assert report.to_frame()["low"].tolist() == approx(
        [Analysis(pairs, NONE).report().to_frame()["low"][0]]
    )
    assert "Randomized has no parameter" in words(report)


def test_a_warning_is_given_and_written_down_even_if_silenced():
    analysis = Analysis(Study.from_counts(discordant=(5, 0)), NONE, null=SharpNull(tail="normal"))
    with pytest.warns(ApproximationWarning, match="may be too small"):
        analysis.report()
    with silenced():
        assert "- The p-value may be too small" in str(analysis.report())


def test_an_approximation_says_where_it_was_made(frame):
    study = study_of(frame.assign(e=1 / (1 + np.exp(-frame["x"] / 9))))
    text = words(Analysis(study, CovariateAdaptive(1, "e"), solver="separable").report([1, 2]))
    assert "takes its propensities as known" in text
    assert text.count("The separable approximation") == 1
    text = words(Analysis(study, NONE, alternative="greater").report([1, 50]))
    assert "At gamma 50: The deviate can be negative" in text
    assert "propensities" not in text


def test_the_rows_left_out_are_counted_by_reason_and_by_arm():
    frame = {
        "arm": ["drug", "none"] * 20 + ["drug"] * 3 + ["none"],
        "y": [*PAIRS["y"][:43], None],
        "set": [*np.arange(40) // 2, 20, 20, 20, 0],
    }
    with pytest.warns(DataWarning):
        study = Study.from_frame(frame, "arm", "y", "set", treated="drug", drop_missing=True)
    text = words(Analysis(study, NONE).report())
    assert "1 with a missing value; 3 in sets with one arm (3 of all these were treated)" in text
    assert "treatment 'arm', outcome 'y', with 'drug' as treated" in text


def test_the_version_and_every_seed_are_given(study):
    learner = make_pipeline(LogisticRegression(random_state=11))
    analysis = Analysis(study, Rosenbaum(3), balance=CrossFit(["x"], learner, rng=7))
    text = words(analysis.report())
    assert f"matched-sensitivity {toolkit.__version__} " in text
    assert "Seeds LogisticRegression random_state=11, CrossFit rng=7 " in text


def test_the_build_reads_the_packages_own_version():
    settings, namespace = tomllib.loads((ROOT / "pyproject.toml").read_text()), {}
    exec((ROOT / settings["tool"]["hatch"]["version"]["path"]).read_text(), namespace)
    assert "version" not in settings["project"]
    assert namespace["__version__"] == toolkit.__version__


def test_a_summary_has_the_estimate_and_the_interval(study):
    analysis = Analysis(study, Rosenbaum(2))
    _, _, estimates, interval = cells(analysis.report())[0]
    assert f"is {estimates}. The 95% confidence interval is {interval}." in words(
        analysis.summary()
    )


def test_no_repr_hides_a_setting(study):
    null = SharpNull(scores="aligned_rank", covariates=["x", "w"] * 30, tail="accurate")
    balance = [Sequential(["x"], rng=5, steps=3), CrossFit(["w"], LogisticRegression(), folds=3)]
    analysis = Analysis(study, NONE, null=null, balance=balance, alternative="less", adjust=False)
    settings = "rng=5, steps=3", "learner=LogisticRegression(), folds=3", "'less'", "adjust=False"
    for setting in (repr(null), *settings):
        assert setting in repr(analysis)


@pytest.mark.parametrize(
    ("options", "error"),
    [({"gammas": []}, "at least one"), ({"gammas": [0.5]}, "gamma"), ({"alpha": 5}, "alpha")],
)
def test_bad_arguments_are_refused(study, options, error):
    with pytest.raises(ValueError, match=error):
        Analysis(study, NONE).report(**options)
