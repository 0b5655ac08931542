"""Benchmarks for gamma, where the truth is known."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

from tests.designs import study_of
from toolkit import (
    Analysis,
    DataError,
    DataWarning,
    Study,
    UnsupportedError,
    gamma_benchmarks,
    silenced,
)
from toolkit.matching import pair_match
from toolkit_models import Divergence, DoseOdds, Rosenbaum

N = 20_000
A, B, C = np.random.default_rng(0).normal(size=(3, N))
COIN = np.random.default_rng(1).random(N)
SPREAD = 1.96 * np.sqrt(2)  # 95% of the differences of two standard normals are smaller.


def found(columns, log_odds, covariates=None):
    frame = columns | {"z": expit(log_odds) > COIN}
    return gamma_benchmarks(frame, "z", covariates or [*columns]).to_frame().set_index("covariate")


def test_a_lone_binary_covariate_gets_the_odds_ratio_of_its_table():
    frame = {
        "z": np.repeat([1, 0, 1, 0], [600, 400, 100, 300]),
        "u": np.repeat([1, 0], [1000, 400]),
    }
    (row,) = gamma_benchmarks(frame, "z", "u")
    assert row["gamma"] == approx(600 * 300 / (400 * 100), rel=2e-3)


def test_a_binary_covariate_gets_its_odds_ratio_however_rare_or_correlated():
    tied, rare = A + B > 0, C > 1.9
    table = found({"a": A, "tied": tied, "rare": rare}, np.log(3) * tied + np.log(4) * rare - A)
    assert table["gamma"][["tied", "rare"]].tolist() == approx([3, 4], rel=0.15)


def test_a_covariate_counts_only_for_what_the_others_do_not_say_of_it():
    twin = 0.9 * A + np.sqrt(0.19) * B
    table = found({"a": A, "twin": twin}, (A + twin) / 2, ["a", "twin", ["a", "twin"]])
    alone, together = 0.5 * np.sqrt(0.19), 0.5 * np.sqrt(2 + 2 * 0.9)
    assert np.log(table["gamma"]).to_dict() == approx(
        {"a": SPREAD * alone, "twin": SPREAD * alone, "a + twin": SPREAD * together}, rel=0.15
    )


def test_a_covariate_that_bends_is_found_and_one_with_no_bearing_is_within_chance():
    table = found({"bent": A, "idle": B}, np.abs(A) - 1)
    gaps = np.abs(np.abs(A) - np.abs(C))
    assert np.log(table["gamma"]["bent"]) == approx(np.quantile(gaps, 0.95), rel=0.15)
    assert table["gamma"]["idle"] < table["by_chance"]["idle"] < 1.2


def test_text_and_missing_values_count_as_one_covariate():
    level = np.digitize(A, [-0.5, 0.5])
    columns = {"text": np.array(["b", "a", "c"])[level], "gaps": np.where(B > 0, np.nan, 1.0)}
    table = found(columns, np.log(2) * level + np.log(3) * (B > 0) - 1)
    assert table["gamma"].to_dict() == approx({"text": 4, "gaps": 3}, rel=0.1)


def test_a_constant_or_a_copy_could_not_have_differed():
    columns = {"u": A > 0, "copy": A <= 0, "constant": np.ones(N)}
    with pytest.warns(DataWarning, match="determine 'copy', 'u', whose .* in an inner list"):
        assert found(columns, 1.0 * (A > 0))["gamma"].tolist() == [1, 1, 1]
    assert found(columns, 1.0 * (A > 0), [["u", "copy"]])["gamma"].item() == approx(np.e, rel=0.1)


def test_a_value_that_one_arm_lacks_is_infinite_and_spoils_no_other_benchmark():
    table = found({"barred": B > 2, "u": A > 0}, np.log(3) * (A > 0) - 99 * (B > 2))
    assert table["gamma"].tolist() == approx([np.inf, 3], rel=0.1)
    with pytest.raises(DataError, match="without error"):
        gamma_benchmarks({"z": A[:99] > 0, "u": A[:99] > 0, "b": B[:99]}, "z", ["u", "b"])


def test_the_order_of_rows_and_covariates_and_their_units_do_not_matter():
    frame = pd.DataFrame({"z": expit(A) > COIN, "a": A, "u": B > 0})[:500]
    other = frame.sort_values("z").assign(a=lambda f: 1e6 + 1e3 * f["a"])
    first, second = (
        gamma_benchmarks(frame, "z", ["a", "u"]),
        gamma_benchmarks(other, "z", ["u", "a"]),
    )
    assert first["gamma"] == approx(second["gamma"], rel=1e-6)


def test_rows_that_matching_chose_are_doubted():
    with pytest.warns(DataWarning, match="give the whole table"):
        gamma_benchmarks({"z": np.tile([1, 0], 200), "a": A[:200].repeat(2)}, "z", ["a"])


@pytest.mark.parametrize("keeps_unmatched", [True, False])
def test_a_report_doubts_benchmarks_of_the_matched_rows_alone(keeps_unmatched):
    frame = pd.DataFrame({"z": expit(2 * A - 1) > COIN, "a": A, "y": B})[:600]
    frame["set"] = pair_match(frame, "z", ["a"])
    matched = frame.dropna()
    with silenced():
        study = Study.from_frame(frame if keeps_unmatched else matched, "z", "y", "set")
    analysis = Analysis(study, Rosenbaum(1))
    whole, part = (gamma_benchmarks(each, "z", ["a"]) for each in (frame, matched))
    assert part["gamma"][0] < whole["gamma"][0]
    analysis.report(benchmarks=whole)
    with pytest.warns(DataWarning, match="as many as the sets hold"):
        analysis.report(benchmarks=part)


def test_a_report_names_the_benchmarks_that_its_sensitivity_value_does_not_exceed(frame):
    analysis = Analysis(study_of(frame), Rosenbaum(1))
    table = {"z": expit(2 * A + 0.1 * B) > COIN, "strong": A, "weak": B}
    benchmarks = gamma_benchmarks(table, "z", ["weak", "strong"])
    assert benchmarks["gamma"][0] > analysis.sensitivity_value() > benchmarks["gamma"][1]
    report = analysis.report(benchmarks=benchmarks)
    assert "does not exceed the benchmark of strong. " in report.to_markdown()
    assert benchmarks.to_markdown() in report.to_markdown()


def test_benchmarks_that_cannot_be_compared_are_refused(frame):
    study, benchmarks = study_of(frame), gamma_benchmarks(frame, "z", ["x"])
    with pytest.raises(UnsupportedError, match="varies radius"):
        Analysis(study, Divergence(0.1)).report(benchmarks=benchmarks)
    with pytest.raises(UnsupportedError, match="each unit of dose"):
        Analysis(Study.from_doses(frame, "w", "y", "set"), DoseOdds(1)).report(
            benchmarks=benchmarks
        )
    with pytest.raises(DataError, match="'y' is the outcome"):
        Analysis(study, Rosenbaum(1)).report(benchmarks=gamma_benchmarks(frame, "z", ["y"]))
    with pytest.raises(TypeError, match="gamma_benchmarks"):
        Analysis(study, Rosenbaum(1)).report(benchmarks=["x"])
    with pytest.raises(DataError, match="'z' is the treatment"):
        gamma_benchmarks(frame, "z", [["x", "z"]])
