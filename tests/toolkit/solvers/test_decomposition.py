"""The certified solver."""

from itertools import product

import attrs
import numpy as np
import pytest
from pytest import approx

from tests.benchmarks.agreement import KINDS, compare
from tests.designs import matched_frame, study_of
from toolkit import (
    Analysis,
    Decomposition,
    NeymanNull,
    PluginError,
    SensitivityModel,
    SharpNull,
    SolverError,
    Study,
)
from toolkit_balance import Bonferroni, Univariate
from toolkit_models import Rosenbaum


@attrs.frozen
class Counting(Rosenbaum):
    calls: list = attrs.field(factory=list)

    def constraints(self, p, study):
        return super().constraints(p, study)

    def oracle(self, weights, study):
        self.calls.append(1)
        return super().oracle(weights, study)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "huge deviate"])
def test_agrees_with_conic_on_random_programs(kind):
    seeds = range(2 if kind in ("one large set", "20 constraints") else 10)
    assert [compare(seed, kind)[-1] for seed in seeds] == [None] * len(seeds)


def test_converges_when_the_variance_nearly_vanishes():
    # At gamma 1e6 this program's optimum lies within 1e-6 of a vertex with almost no variance.
    rng = np.random.default_rng(544)
    rng.random()  # The draw that chose this kind, however many kinds there are now.
    _, value, _, fault = compare(rng, "gamma 1e6")
    assert fault is None
    assert 0 < value < 1e-3


def test_a_deviate_in_the_tens_of_thousands():
    f = 1 + 0.01 * np.random.default_rng(0).random(60_000)
    result = Analysis(Study.from_differences(f), Rosenbaum(2), solver="decomposition").test()
    # Every pair is at its edge, so the deviate is known in closed form.
    exact = f.sum() ** 2 / (2 * f @ f)
    assert exact > 25_000
    assert (
        result.squared_deviate <= exact * (1 + 1e-12) <= result.squared_deviate + result.gap + 1e-6
    )
    assert result.gap <= 1e-6 * exact


@pytest.mark.parametrize("tolerance", [0.3, 1e-2, 1e-4])
def test_the_bounds_hold_at_any_tolerance(study, tolerance):
    analysis = Analysis(study, Rosenbaum(3), balance=Bonferroni(["x", "w"], 0.2), solver="conic")
    exact = analysis.test().squared_deviate
    rough = attrs.evolve(analysis, solver=Decomposition(tolerance=tolerance)).test()
    assert rough.squared_deviate - 1e-6 <= exact <= rough.squared_deviate + rough.gap + 1e-6
    assert rough.gap <= tolerance * max(1, exact)


@pytest.mark.parametrize("distance", [1e-2, 1e-4, 1e-6])
def test_either_side_of_the_residual_sensitivity_value(study, distance):
    analysis = Analysis(study, Rosenbaum(1), balance=Univariate("x", 0.2), solver="decomposition")
    edge = analysis.residual_sensitivity_value()
    assert analysis.at(gamma=edge * (1 - distance)).test().status == "falsified"
    assert analysis.at(gamma=edge * (1 + distance)).test().status == "optimal"


def test_converges_where_a_one_sided_deviate_passes_through_zero(study):
    solver = Decomposition(max_iterations=60)
    analysis = Analysis(
        study, Rosenbaum(2), balance=Univariate("x"), solver=solver, alternative="greater"
    )
    low = analysis.point_estimates().low
    assert (
        analysis.at(effect=low - 1e-4).test().deviate
        > 0
        > analysis.at(effect=low + 1e-4).test().deviate
    )


def test_running_out_of_iterations_raises(study):
    analysis = Analysis(
        study, Rosenbaum(3), balance=Univariate("x"), solver=Decomposition(max_iterations=3)
    )
    with pytest.raises(SolverError, match="did not converge in 3"):
        analysis.test()


def test_auto_takes_the_oracle_and_falls_back_when_it_fails(study, monkeypatch):
    analysis = Analysis(study, Rosenbaum(3), balance=Univariate("x"))
    fast = analysis.test()

    def fail(*args, **kwargs):
        raise SolverError("stalled")

    monkeypatch.setattr(Decomposition, "solve", fail)
    slow = analysis.test()
    assert (fast.solver, slow.solver) == ("decomposition", "conic")
    assert slow.squared_deviate == approx(fast.squared_deviate, rel=1e-5)


def test_a_decision_stops_early_and_a_curve_reuses_its_work():
    model = Counting(3)
    analysis = Analysis(study_of(matched_frame(400)), model, balance=Bonferroni(["x", "w"], 0.04))

    def calls(action):
        model.calls.clear()
        action()
        return len(model.calls)

    # The master alone needs 34 calls for this test, and the margins take a few of them.
    assert calls(analysis.decide) < calls(analysis.test) <= 22
    gammas = np.linspace(3, 3.2, 10)
    plain = attrs.evolve(analysis, balance=None)
    afresh = calls(
        lambda: [(analysis.at(gamma=g).test(), plain.at(gamma=g).test()) for g in gammas]
    )
    assert calls(lambda: analysis.curve(gammas)) < afresh


@pytest.mark.parametrize("gamma", [1, 1.5, 7, 1e4])
def test_rosenbaums_oracle_finds_the_best_of_all_vertices(gamma):
    study = study_of(matched_frame(8, largest=7))
    weights = study.outcome.round()
    p = Rosenbaum(gamma).oracle(weights, study)
    for i, n in enumerate(study.sets.sizes):
        inside = study.sets.index == i
        odds = np.array(list(product([1, gamma], repeat=n)))
        best = (odds @ weights[inside] / odds.sum(axis=1)).max()
        assert weights[inside] @ p[inside] == approx(best, abs=1e-12)
        assert p[inside].max() <= gamma * p[inside].min() * (1 + 1e-12)


@pytest.mark.parametrize("null", [SharpNull(), NeymanNull()], ids=repr)
@pytest.mark.parametrize(("count", "gamma"), [(12, 1), (12, 2), (12, 30), (35, 2)])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_many_constraints_agree_with_conic(null, count, gamma, alternative):
    frame, rng = matched_frame(200, largest=3), np.random.default_rng(0)
    columns = {
        f"v{k}": frame["x"] * (k % 3 - 1) + rng.normal(size=len(frame)) for k in range(count)
    }
    balance = Bonferroni(list(columns), 0.04)
    options = {"balance": balance, "null": null, "alternative": alternative}
    fast, conic = (
        Analysis(study_of(frame.assign(**columns)), Rosenbaum(gamma), solver=name, **options).test()
        for name in ("decomposition", "conic")
    )
    assert fast.status == conic.status
    is_falsified = fast.status == "falsified"
    assert is_falsified == (gamma == 1)
    assert fast.deviate == approx(conic.deviate, rel=1e-4, abs=1e-3, nan_ok=is_falsified)
    assert len(fast.constraints) == (0 if is_falsified else count)
    assert all(abs(test.deviate) <= test.limit + 1e-6 for test in fast.constraints)


@pytest.mark.parametrize("null", [SharpNull(), NeymanNull()], ids=repr)
def test_thirty_constraints_take_few_calls(null):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(1000)
    columns = {f"x{k}": rng.standard_normal(1000) + 0.5 * noise for k in range(30)}
    study = Study.from_differences(noise + 0.5, covariates=columns)
    options = {"balance": Bonferroni(list(columns)), "null": null}
    result = Analysis(
        study, Rosenbaum(2), solver=Decomposition(max_iterations=60), **options
    ).test()
    assert sum(test.binding for test in result.constraints) > 5
    assert result.gap <= 1e-6 * result.squared_deviate


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_a_curve_does_not_depend_on_the_order_of_its_gammas(study, alternative):
    analysis = Analysis(
        study, Rosenbaum(1), balance=Bonferroni(["x", "w"], 0.04), alternative=alternative
    )
    gammas = [3, 1, 1e4, 2, 40, 2.001, 6]
    alone = [max(analysis.at(gamma=gamma).test().deviate, 0) for gamma in gammas]
    warm = analysis.curve(gammas).to_frame().set_index("gamma")["deviate"].clip(lower=0)
    assert warm[gammas].tolist() == approx(alone, rel=1e-6, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("coupled", [False, True])
def test_an_oracle_that_minimises_is_caught_on_any_side(study, coupled, alternative):
    @attrs.frozen
    class Backwards(SensitivityModel):
        couples_sets = coupled

        def oracle(self, weights, study):
            return Rosenbaum(2).oracle(-weights, study)

    with pytest.raises(PluginError, match="must maximise"):
        Analysis(study, Backwards(), alternative=alternative).test()
