"""The two models for general strata."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import nchypergeom_fisher, norm

from tests.brute_force import assignments, stratified_odds_deviate
from tests.designs import frame_of, strata_frame, study_of
from toolkit import Analysis, SharpNull, UnsupportedError
from toolkit.testing import gammas, studies
from toolkit_balance import NegativeControl, Univariate
from toolkit_models import Rosenbaum, StratifiedAssignments, StratifiedOdds

MODELS = [StratifiedAssignments, StratifiedOdds]


@pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
@given(studies(), gammas(), st.sampled_from(MODELS))
def test_both_equal_rosenbaum_on_matched_sets(study, gamma, model):
    first, second = (
        Analysis(study, m(gamma), balance=Univariate("x1", 0.1)).test() for m in (model, Rosenbaum)
    )
    assert first.status == second.status
    assert first.pvalue == approx(second.pvalue, nan_ok=first.status == "falsified")


def test_rosenbaum_refuses_strata_and_names_the_models_that_take_them():
    with pytest.raises(UnsupportedError, match=r"Rosenbaum needs matched sets.*StratifiedOdds"):
        Analysis(study_of(strata_frame()), Rosenbaum(2)).test()


@pytest.mark.parametrize("solver", ["decomposition", "conic"])
def test_assignments_match_a_program_with_every_pairwise_ratio(solver):
    study, gamma = study_of(strata_frame(15, largest=5)), 2.5
    x = np.column_stack([study.outcome, study.column("x")])
    excess, variance, constraints, chances = list(x.T @ study.treatment), [0, 0], [], []
    for i, (n, m) in enumerate(zip(study.sets.sizes, study.treated_counts, strict=True)):
        z = assignments(n, m)
        p = cp.Variable(len(z), nonneg=True)
        constraints += [cp.sum(p) == 1, cp.max(p) <= gamma * cp.min(p)]
        chances.append(p @ z)
        for k, totals in enumerate((z @ x[study.sets.index == i]).T):
            excess[k] -= totals @ p
            variance[k] += totals**2 @ p - cp.square(totals @ p)
    constraints.append(cp.abs(excess[1]) <= norm.isf(0.1) * cp.sqrt(variance[1]))
    expected = cp.Problem(cp.Minimize(cp.quad_over_lin(excess[0], variance[0])), constraints).solve(
        "CLARABEL"
    )
    result = Analysis(
        study, StratifiedAssignments(gamma), balance=Univariate("x", 0.2), solver=solver
    ).test()
    assert result.constraints[0].binding
    assert result.squared_deviate == approx(expected, rel=1e-5)
    assert result.probabilities == approx(np.concatenate([c.value for c in chances]), abs=0.01)


@pytest.mark.parametrize("sizes", [[4, 200_000], [4, 30], [4] + [20] * 40])
def test_too_many_assignments_are_refused_before_allocating(sizes):
    study = study_of(frame_of(sizes, np.array(sizes) // 2))
    tracemalloc.start()
    with pytest.raises(UnsupportedError, match=r"6,000,000.*largest stratum, 1,.*StratifiedOdds"):
        StratifiedAssignments(2).region(study, study.outcome[None])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("balance", [None, "x"])
@pytest.mark.parametrize("sizes", [(4, 7), (9, 10)])
def test_odds_do_as_well_as_brute_force_over_all_binary_u(seed, balance, sizes):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(*sizes, 15 if sizes[0] < 9 else 4)
    study = study_of(frame_of(sizes, rng.integers(2, sizes - 1), seed, effect=2.5))
    result = Analysis(study, StratifiedOdds(5), balance=balance and Univariate(balance, 0.2)).test()
    assert result.status == "approximate"
    expected = stratified_odds_deviate(study, 5, balance, norm.isf(0.1))
    # Odds between their bounds can only do better.
    assert expected - 0.1 < result.deviate < expected + 1e-5


def test_matched_sets_can_stand_among_strata():
    study = study_of(strata_frame(25))
    assert 0 < study.is_matched.sum() < 25
    result = Analysis(study, StratifiedOdds(2), balance=Univariate("x", 0.2)).test()
    binary = stratified_odds_deviate(study, 2, "x", norm.isf(0.1))
    assert binary - 0.05 < result.deviate < binary + 1e-5
    assert study.sets.sum(result.probabilities) == approx(study.treated_counts)


@pytest.mark.parametrize("gamma", [1, 3, 100])
def test_a_stratum_of_5000_matches_the_noncentral_hypergeometric(gamma):
    frame = frame_of([5000], [2000], effect=6)
    frame["y"] = frame["y"] > 3
    count = nchypergeom_fisher(5000, int(frame["y"].sum()), 2000, gamma)
    expected = (frame["y"] @ frame["z"] - count.mean()) / count.std()
    result = Analysis(study_of(frame), StratifiedOdds(gamma), alternative="greater").test()
    assert result.deviate == approx(expected, rel=1e-5)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("scores", ["mean", "rank", "aligned_rank", "huber"])
def test_every_score_and_search_works_on_strata(model, scores):
    analysis = Analysis(
        study_of(strata_frame(25)),
        model(2),
        balance=NegativeControl("x"),
        null=SharpNull(scores=scores),
    )
    assert analysis.at(gamma=analysis.sensitivity_value()).test().pvalue == approx(0.05, abs=1e-3)
    interval, estimates = analysis.confidence_interval(), analysis.point_estimates()
    assert interval.low < estimates.low < estimates.high < interval.high
