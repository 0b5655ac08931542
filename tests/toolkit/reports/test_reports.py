"""Summaries, tables and plots."""

import re

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

from tests.designs import study_of
from toolkit import Analysis
from toolkit.matching import standardized_differences
from toolkit_balance import Univariate
from toolkit_models import FogartyHasegawa, Rosenbaum


@pytest.fixture
def analysis(study):
    yield Analysis(study, Rosenbaum(3), balance=[Univariate("x", 0.01), Univariate("w", 1e-9)])
    plt.close("all")


def words(summary):
    return " ".join(str(summary).split())


def test_a_study_summary_counts_the_sets_by_shape(frame):
    table = study_of(frame).summary().to_frame()
    assert table["sets"].sum() == frame["set"].nunique()
    assert table["sets"] @ table["treated"] == frame["z"].sum()
    assert table["sets"] @ table["controls"] == (1 - frame["z"]).sum()


def test_a_summary_compares_with_the_conventional_analysis(analysis):
    summary, plain = analysis.summary(), Analysis(analysis.study, Rosenbaum(3))
    table = summary.to_frame()
    assert table["p-value"].tolist() == [analysis.test().pvalue, plain.test().pvalue]
    assert table["sensitivity value"].tolist() == [
        analysis.sensitivity_value(),
        plain.sensitivity_value(),
    ]
    for phrase in ("Rosenbaum(gamma=3)", "scores='mean'", "held back by the balance of x."):
        assert phrase in words(summary)


def test_the_amplification_gives_back_the_sensitivity_value(analysis):
    first, second = map(
        float, re.findall(r"odds of [a-z ]+ by ([\d.]*\d)", words(analysis.summary()))
    )
    assert (first * second + 1) / (first + second) == approx(analysis.sensitivity_value(), rel=5e-3)


def test_a_falsified_gamma_is_explained(analysis):
    text = words(analysis.at(gamma=1).summary())
    assert "not evidence of an effect" in text
    least = np.ceil(100 * analysis.residual_sensitivity_value()) / 100
    assert f"residual sensitivity value, is {least:.2f}" in text
    assert "falsified" in repr(analysis.at(gamma=1).test())


def test_a_summary_explains_a_level_that_leaves_no_room(study):
    summary = Analysis(study, Rosenbaum(3), balance=Univariate("x", 0.05)).summary()
    assert "no sensitivity value. No p-value can fall below" in words(summary)


def test_notebook_tables_escape_users_text(frame):
    name = "<script>x</script>"
    frame = frame.rename(columns={"x": name})
    summary = Analysis(study_of(frame), Rosenbaum(3), balance=Univariate(name)).summary()
    for shown in (summary, standardized_differences(frame, "z", [name], "set")):
        assert "<script>" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()


def test_reprs_are_short_and_results_become_frames(analysis):
    result = analysis.test()
    for shown in (
        analysis.study,
        analysis.study.sets,
        result,
        analysis.confidence_interval(),
    ):
        assert len(repr(shown)) < 130
    assert result.to_frame().loc[0, ["pvalue", "status"]].tolist() == [result.pvalue, "optimal"]


def test_a_curve_gives_rows_and_columns(analysis):
    curve = analysis.curve([3, 4])
    assert len(curve) == 2
    assert [row["gamma"] for row in curve] == curve["gamma"].tolist() == [3, 4]


def test_the_curve_draws_both_analyses_and_shades_what_is_falsified(analysis):
    settings, curve = dict(mpl.rcParams), analysis.curve(np.linspace(1, 9, 81))
    ax = curve.plot()
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert np.array_equal(lines["With balance constraint"], curve["pvalue"], equal_nan=True)
    assert np.array_equal(lines["No constraint"], curve["unconstrained_pvalue"])
    (shade,) = ax.patches
    assert shade.get_x() + shade.get_width() == approx(
        analysis.residual_sensitivity_value(), abs=0.1
    )
    assert dict(mpl.rcParams) == settings | {"backend": mpl.rcParams["backend"]}


def test_every_plot_draws_on_the_axes_that_it_is_given(analysis, pairs, frame):
    plots = [
        analysis.curve([1, 3, 60], confidence_level=0.9).plot_intervals,
        analysis.curve([1]).plot,
        analysis.plot_probabilities,
        Analysis(pairs, FogartyHasegawa(2, 2)).frontier([2, 10, 20]).plot,
        standardized_differences(frame, "z", ["x", "w"], "set").plot,
    ]
    for plot in plots:
        figure, ax = plt.subplots()
        assert plot(ax) is ax
        figure.canvas.draw()
        assert ax.has_data()
        assert ax.get_xlabel()


def test_plots_that_cannot_be_drawn_say_why(analysis):
    with pytest.raises(ValueError, match="confidence_level"):
        analysis.curve([2]).plot_intervals()
    with pytest.raises(ValueError, match="falsified"):
        analysis.at(gamma=1).plot_probabilities()
    with pytest.raises(ValueError, match="at least one value"):
        analysis.curve([])
