"""Power over a grid of sizes and gammas."""

import math

import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

from toolkit import (
    Analysis,
    BalanceConstraint,
    BalanceScore,
    DataWarning,
    PluginError,
    SharpNull,
    Study,
    UnsupportedError,
)
from toolkit.simulation import power_curve, read_checkpoint, simulate
from toolkit_balance import Univariate
from toolkit_models import BiasQuantile, Divergence, Rosenbaum


def pairs(rng, size=60):
    x = rng.normal(0.6, 1, size)
    return Study.from_differences(x + rng.normal(0.3, 1, size), covariates={"x": x})


def plain(study):
    return Analysis(study, Rosenbaum(1))


def balanced(study):
    return Analysis(study, Rosenbaum(1), balance=Univariate("x"))


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def curve():
    analyses = {"plain": plain, "$ balanced $": balanced}
    return power_curve(pairs, analyses, [3, 1, 2], sizes=[120, 60], runs=20, rng=4)


def test_the_sign_tests_power_is_the_binomials():
    def signs(rng, size):
        return Study.from_differences(np.where(rng.random(size) < 0.8, 1, -1))

    def sign_test(study):
        return Analysis(study, Rosenbaum(1), null=SharpNull(tail="accurate"), alternative="greater")

    rows = list(power_curve(signs, {"sign": sign_test}, [1.5, 2.5], sizes=[30, 80], runs=150))
    assert len(rows) == 4
    for row in rows:
        chance = row["gamma"] / (1 + row["gamma"])
        power = binom.sf(binom.isf(0.05, row["size"], chance), row["size"], 0.8)
        assert row["power"] == approx(power, abs=3 * math.sqrt(power * (1 - power) / 150))


def test_each_cell_is_what_simulate_gives(curve):
    table = curve.to_frame().set_index(["analysis", "size", "gamma"])
    assert table["falsified"].max() > 0.5
    for size, gamma in [(60, 1), (60, 3), (120, 2)]:
        analyses = {"b": lambda study, gamma=gamma: balanced(study).at(gamma=gamma)}
        alone = simulate(lambda rng, size=size: pairs(rng, size), analyses, runs=20, rng=4).iloc[0]
        expected = alone[["rejected", "rejected_se", "falsified", "failed"]].tolist()
        assert table.loc["$ balanced $", size, gamma].tolist() == expected


def test_all_gammas_share_one_set_of_balance_scores():
    calls = []

    @attrs.frozen
    class Counted(BalanceConstraint):
        def statistics(self, study):
            calls.append(study)
            return [BalanceScore("x", study.column("x"), 0.005)]

    analyses = {"counted": lambda study: Analysis(study, Rosenbaum(1), balance=Counted())}
    power_curve(pairs, analyses, [2, 3, 4], runs=4)
    assert len(calls) == 4


def test_any_parameter_can_be_varied():
    ball = {"ball": lambda study: Analysis(study, Divergence(0))}
    assert power_curve(pairs, ball, [0, 0.6], runs=3).to_frame()["radius"].tolist() == [0, 0.6]
    some = {"some": lambda study: Analysis(study, BiasQuantile(1))}
    found = power_curve(pairs, some, np.array([0, 50]), parameter="unbounded", runs=3)
    assert found["power"].tolist() == [1, 0]


def test_a_checkpoint_takes_more_sizes_and_runs_but_no_other_gammas(tmp_path):
    def run(gammas=(2, 4), **options):
        return power_curve(pairs, {"plain": plain}, gammas, **options)

    run(sizes=[60], runs=7, checkpoint=tmp_path)
    resumed = run(np.array([2.0, 4.0]), sizes=[60, 90], runs=9, checkpoint=tmp_path)
    assert list(resumed) == list(run(sizes=[60, 90], runs=9))
    stored = read_checkpoint(tmp_path / "size-90.jsonl")
    assert stored["rejected"].tolist() == resumed["power"][2:].tolist()
    with pytest.raises(ValueError, match="other settings"):
        run([2, 5], sizes=[60], runs=9, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="must be a folder"):
        run(runs=9, checkpoint=tmp_path / "size-60.jsonl")


def test_runs_that_fail_are_counted_even_if_the_first_does():
    calls = []

    def flaky(rng):
        calls.append(rng.random())
        if calls[-1] == calls[0]:
            raise RuntimeError("unlucky")
        return pairs(rng)

    with pytest.warns(DataWarning, match="failed in 1 of 4 runs.*unlucky"):
        (row,) = power_curve(flaky, {"plain": plain}, [1], runs=4)
    assert (row["power"], row["failed"]) == (0.75, 1)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"gammas": [0.5, 2]}, ValueError, "gamma must be .* at least 1"),
        ({"gammas": 2}, ValueError, "gammas must list"),
        ({"gammas": []}, ValueError, "gammas must list"),
        ({"gammas": [2, 2.0]}, ValueError, "different numbers"),
        ({"gammas": ["2"]}, ValueError, "Each of gammas"),
        ({"sizes": [10.5]}, ValueError, "whole number"),
        ({"sizes": [None]}, ValueError, "Each of sizes"),
        ({"sizes": [50], "generator": lambda rng: pairs(rng)}, TypeError, r"\(rng, size\)"),
        ({"parameter": "gama"}, UnsupportedError, "Did you mean 'gamma'"),
        ({"analyses": plain}, TypeError, "analyses must map"),
        ({"analyses": {"p": lambda s: plain(s).test()}}, PluginError, "must return an Analysis"),
        (
            {"analyses": {"a": plain, "b": lambda s: Analysis(s, Divergence(0))}},
            ValueError,
            "different parameters",
        ),
    ],
)
def test_a_mistake_raises_and_does_not_pass_for_no_power(changes, error, message):
    arguments = {"generator": pairs, "analyses": {"plain": plain}, "gammas": [1, 2]}
    with pytest.raises(error, match=message):
        power_curve(**arguments | changes, runs=2)


@pytest.mark.parametrize(("against", "other"), [("gamma", "size"), ("size", "gamma")])
def test_the_plot_draws_every_row_in_order(curve, against, other):
    ax, table = curve.plot(against=against), curve.to_frame()
    drawn = [line.get_xydata().tolist() for line in ax.lines if len(line.get_xdata())]
    groups = table.sort_values(against).groupby(["analysis", other])
    assert sorted(drawn) == sorted(rows[[against, "power"]].values.tolist() for _, rows in groups)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[:2] == ["plain", r"\$ balanced \$"]
    assert labels[-1] == "Over 10% falsified"
    ax.figure.canvas.draw()


def test_there_is_no_plot_against_a_size_that_was_not_varied():
    with pytest.raises(ValueError, match="against must be one of 'gamma'"):
        power_curve(pairs, {"plain": plain}, [1, 2], runs=2).plot(against="size")
