"""Neyman's null."""

import tracemalloc
from itertools import product

import attrs
import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import norm, ttest_1samp

from tests.designs import matched_frame, study_of
from tests.simulations.command import size_limit
from tests.simulations.weak_null import Lopsided, WeakDesign, methods
from toolkit import Analysis, NeymanNull, Study, UnsupportedError
from toolkit.nulls.weak.pair_minima import minimize_each
from toolkit.simulation import simulate
from toolkit.testing import gammas, studies
from toolkit_balance import CrossFit, Univariate
from toolkit_models import FogartyHasegawa, Rosenbaum

pytestmark = pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")

METHODS = ["weighted", "studentized", "program"]


def terms(frame, gamma):
    """Each set's n times its difference in means, and the range of its weight."""
    n = frame.groupby("set").size().to_numpy()
    means = frame.groupby(["set", "z"])["y"].mean().unstack()
    x = n * (means[1] - means[0]).to_numpy()
    return x, (gamma + n - 1) / (n * gamma), (1 + (n - 1) * gamma) / n


def test_weighted_matches_a_search_over_the_corners_of_the_box():
    frame = matched_frame(10, effect=2)
    x, low, high = terms(frame, 1.5)
    w = np.where(list(product([0, 1], repeat=10)), high, low)
    corners = (w @ x) ** 2 / ((w * x) ** 2).sum(axis=1)
    result = Analysis(study_of(frame), Rosenbaum(1.5), null=NeymanNull()).test()
    assert corners.min() - 0.01 < result.squared_deviate <= corners.min()


def test_studentized_is_the_t_statistic_of_the_weighted_terms(frame):
    x, low, high = terms(frame, 2)
    t = ttest_1samp(np.where(x > 0, low, high) * x, 0).statistic
    null = NeymanNull(method="studentized", reference="normal")
    result = Analysis(study_of(frame), Rosenbaum(2), null=null, alternative="greater").test()
    assert (result.deviate, result.pvalue) == approx((t, norm.sf(t)))


def test_the_monte_carlo_reference_approaches_the_enumerated_one():
    f, gamma = np.array([3, 1, 2.5, -0.4, 4, 1.7, -1.2, 2.2, 0.9, 3.3]), 2

    def t(differences):
        return ttest_1samp(differences - np.abs(differences) / 3, 0, axis=-1).statistic

    signs = np.array(list(product([1, -1], repeat=10)))
    exact = np.where(signs > 0, 2 / 3, 1 / 3).prod(axis=1) @ (t(signs * np.abs(f)) >= t(f) - 1e-9)
    null = NeymanNull(method="studentized", reference="monte-carlo", draws=100_000)
    analysis = Analysis(
        Study.from_differences(f), Rosenbaum(gamma), null=null, alternative="greater"
    )
    assert analysis.test().pvalue == approx(exact, abs=4 * np.sqrt(exact / 100_000))
    assert (
        analysis.test().pvalue
        == attrs.evolve(analysis, study=Study.from_differences(f[::-1])).test().pvalue
    )
    assert analysis.test().pvalue != analysis.at(rng=1).test().pvalue
    assert analysis.test().status == "approximate"


def test_the_monte_carlo_reference_runs_in_bounded_memory():
    study = Study.from_differences(np.random.default_rng(0).normal(1, 1, 5000))
    analysis = Analysis(
        study, Rosenbaum(2), null=NeymanNull(method="studentized", reference="monte-carlo")
    )
    tracemalloc.start()
    assert analysis.test().pvalue == 2 / 10_000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # All the draws at once would take 400 MB.


@given(studies(), gammas())
def test_the_correction_only_raises_a_pvalue_and_leaves_the_deviate(study, gamma):
    for method in ("weighted", "studentized"):
        analysis = Analysis(
            study, Rosenbaum(gamma), null=NeymanNull(method=method), alternative="greater"
        )
        corrected, plain = analysis.test(), analysis.at(reference="normal").test()
        assert corrected.deviate == plain.deviate
        assert corrected.pvalue >= plain.pvalue


def test_a_larger_deviate_gives_a_smaller_corrected_pvalue(study):
    results = [
        Analysis(
            study, Rosenbaum(3), null=NeymanNull(), balance=Univariate("x", level), adjust=False
        ).test()
        for level in (0.01, 0.1, 0.3, 0.5)
    ]
    assert np.all(np.diff([result.deviate for result in results]) > 0)
    assert np.all(np.diff([result.pvalue for result in results]) < 0)


def multistart(f, s, gamma, limit):
    """The paper's program as it is written, by local searches from many points."""
    count, rng, edge = len(f), np.random.default_rng(0), 1 / (1 + gamma)
    bound = 2 * gamma / (1 + gamma) * f @ f

    def parts(point):
        w, d = point[:count], point[count:]
        return w, d, w * (1 - w)

    def objective(point):
        w, d, v = parts(point)
        return w @ d / np.sqrt(v @ d**2)

    def slacks(point):
        w, d, v = parts(point)
        return [bound - v @ d**2, limit**2 * v @ s**2 - (w @ s) ** 2]

    constraints = [
        {"type": "eq", "fun": lambda point: point[count:].sum() - 2 * f.sum()},
        {"type": "ineq", "fun": slacks},
    ]
    bounds = [(edge, 1 - edge)] * count + [(None, None)] * count
    starts = (np.append(rng.uniform(edge, 1 - edge, count), 2 * f) for _ in range(6))
    runs = (
        minimize(
            objective, start, bounds=bounds, constraints=constraints, method="SLSQP", tol=1e-10
        )
        for start in starts
    )
    return min(run.fun for run in runs if run.success)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("level", [None, 0.2])
def test_program_brackets_a_multistart_search(seed, level):
    rng = np.random.default_rng(seed)
    f, s = rng.normal(3, 1, 24), rng.standard_normal(24)
    s = (s - s.mean()) / s.std() + 0.4
    study = Study.from_differences(f, covariates={"s": s})
    balance = level and Univariate("s", level)
    result = Analysis(
        study, Rosenbaum(1.6), null=NeymanNull(method="program"), balance=balance
    ).test()
    found = multistart(f, s, 1.6, norm.isf(level / 2) if level else 1e3)
    assert found - 0.03 < result.deviate <= found + 1e-7
    assert np.sqrt(result.squared_deviate + result.gap) == approx(found, abs=0.03)
    assert result.pvalue == approx((1 - (level or 0)) * 2 * norm.sf(result.deviate) + (level or 0))
    assert len(result.constraints) == bool(level)
    assert all(abs(test.deviate) <= test.limit + 1e-6 for test in result.constraints)


def test_the_inner_minima_are_global():
    rng, grid = np.random.default_rng(0), np.linspace(0.1, 0.9, 4001)[:, None]
    interior = 0
    for a, b in [(0, 0), (0, 0.1), *rng.exponential(0.05, (8, 2))]:
        square = rng.exponential(4, 200)
        linear = -square + rng.normal(0, 1.5, 200)
        w = minimize_each(float(a), float(b), linear, square, 0.1)
        found, everywhere = (linear * x + square * x**2 - a / x - b / (1 - x) for x in (w, grid))
        assert np.all(found <= everywhere.min(axis=0) + 1e-12)
        interior += np.sum((w > 0.11) & (w < 0.89))
    assert 200 < interior < 1800


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_every_method_has_intervals_and_sensitivity_values(pairs, method, alternative):
    analysis = Analysis(
        pairs, Rosenbaum(1.3), null=NeymanNull(method=method), alternative=alternative
    )
    assert analysis.at(gamma=analysis.sensitivity_value()).test().pvalue == approx(0.05, abs=1e-4)
    assert analysis.at(effect=analysis.confidence_interval().low).test().pvalue == approx(
        0.05, abs=1e-4
    )


def test_weighted_takes_cross_fitting_and_adds_the_level(study):
    from sklearn.linear_model import LogisticRegression

    plain = Analysis(study, Rosenbaum(2), null=NeymanNull())
    result = attrs.evolve(plain, balance=CrossFit(["x", "w"], LogisticRegression(), 0.04)).test()
    assert result.deviate > plain.test().deviate
    assert result.pvalue == approx(result.conditional_pvalue + 0.04)


def test_a_coupled_model_takes_part_through_its_range(pairs):
    first, second = (
        Analysis(pairs, model, null=NeymanNull()).test()
        for model in (FogartyHasegawa(3, 1.2, 0), Rosenbaum(3))
    )
    assert first.deviate == approx(second.deviate)
    assert "conservative" in first.notes[0]
    assert not second.notes


def test_what_does_not_combine_is_refused(study):
    with pytest.raises(UnsupportedError, match='method="weighted"'):
        Analysis(
            study, Rosenbaum(2), null=NeymanNull(method="studentized"), balance=Univariate("x")
        ).test()
    with pytest.raises(UnsupportedError, match="needs pairs"):
        Analysis(study, Rosenbaum(2), null=NeymanNull(method="program")).test()
    with pytest.raises(UnsupportedError, match="studentized"):
        NeymanNull(reference="monte-carlo")


@pytest.mark.parametrize("design", ["pairs", "full"])
def test_size_on_a_slice_of_the_simulation(design):
    chosen = {
        name: method
        for name, method in methods(design, 3).items()
        if name not in ("sharp", "uncorrected")
    }
    table = simulate(WeakDesign(design, 100, 3, "heterogeneous"), chosen, runs=200, progress=False)
    assert table["failed"].sum() == 0
    assert table["rejected_or_falsified"].max() <= size_limit(200)


def test_the_simulation_catches_the_sharp_test_under_heterogeneous_effects():
    chosen = {name: methods("pairs", 3)[name] for name in ("sharp", "weighted")}
    sharp, weighted = simulate(Lopsided(500, 3), chosen, runs=800, progress=False)["rejected"]
    assert weighted <= size_limit(800) < sharp
