"""Assignment designs, ours and a user's, against enumeration."""

from collections import Counter
from itertools import permutations, product

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import chisquare

from tests.designs import frame_of, study_of
from toolkit import (
    Analysis,
    AssignmentDesign,
    ConformanceError,
    DataError,
    NeymanNull,
    PluginError,
    SharpNull,
    Strata,
    Study,
    UnsupportedError,
)
from toolkit_balance import Hotelling, Univariate
from toolkit_models import (
    CovariateAdaptive,
    Divergence,
    Rosenbaum,
    StratifiedAssignments,
    StratifiedOdds,
)


@attrs.frozen
class Doses(AssignmentDesign):
    def assignments(self, study, units):
        return permutations(study.exposure[units])


def dosed(count, seed=0, effect=1.0, design=None):
    rng = np.random.default_rng(seed)
    dose = np.concatenate([rng.permutation([0, 1, 3]) for _ in range(count)])
    x, w, noise = rng.standard_normal((3, len(dose)))
    columns = {"dose": dose, "x": x + 0.3 * dose, "w": w}
    y = np.round(effect * dose + 2 * noise + x)
    study = Study.from_arrays(dose > 1, y, np.arange(len(y)) // 3, covariates=columns)
    return study.with_design(design or Doses(), exposure="dose")


def listed(study):
    """Each set's assignments, one a row."""
    units = map(slice, study.sets.edges[:-1], study.sets.edges[1:])
    return [(u, np.array(sorted(set(permutations(study.exposure[u]))))) for u in units]


@pytest.mark.parametrize("study", [dosed(3), study_of(frame_of([2, 4, 5], [1, 3, 2]))], ids=repr)
def test_moments_and_redraws_follow_the_list_of_assignments(study):
    rows = np.array([study.outcome, study.column("x")])
    every = np.array([np.concatenate(z) for z in product(*(ways for _, ways in listed(study)))])
    moments = study.assignment_design.moments(study, rows)
    assert moments.excess == approx(rows @ (study.exposure - every.mean(axis=0)))
    assert moments.covariance == approx(np.cov(rows @ every.T, bias=True))

    odds, (units, ways) = np.exp(0.2 * study.column("w")), listed(study)[-1]
    drawn = Counter(tuple(study.redrawn(seed, odds).exposure[units]) for seed in range(600))
    chances = np.prod(odds[units] ** ways, axis=1)
    counts = [drawn[tuple(way)] for way in ways]
    assert chisquare(counts, 600 * chances / chances.sum()).pvalue > 0.001


@pytest.mark.parametrize("gamma", [1, 3])
def test_a_users_design_gets_the_worst_true_tail(gamma):
    study = dosed(4, seed=1, effect=1.5)
    totals = [ways @ study.outcome[units] for units, ways in listed(study)]
    reaches = sum(np.ix_(*totals)) >= study.outcome @ study.exposure
    options = [[(w := gamma ** (t >= cut)) / w.sum() for cut in t] for t in totals]
    worst = max(np.einsum("a,b,c,d,abcd", *laws, reaches) for laws in product(*options))
    result = Analysis(study, StratifiedAssignments(gamma), alternative="greater").test()
    assert 1e-4 < worst < 0.5
    assert result.pvalue == approx(worst, rel=1e-3)


def test_a_users_design_has_intervals_for_a_unit_of_exposure_and_passes_the_checks():
    analysis = Analysis(dosed(150), StratifiedAssignments(1.1), balance=Univariate("w"))
    low, high = analysis.confidence_interval()
    assert 0.6 < low < 1 < high < 1.4
    assert "Doses" in str(analysis.check())


@pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
@given(
    st.integers(0, 1000),
    st.floats(1, 6),
    st.sampled_from([Univariate("x", 0.2), Hotelling(["x", "w"], 0.2)]),
    st.sampled_from(["mean", "rank"]),
)
def test_a_constraint_can_only_sharpen_on_a_users_design(seed, gamma, balance, scores):
    null = SharpNull(scores=scores, tail="normal")
    plain = Analysis(dosed(25, seed), StratifiedAssignments(gamma), null=null)
    constrained = attrs.evolve(plain, balance=balance).test()
    assert constrained.status == "falsified" or constrained.deviate >= plain.test().deviate - 1e-5


@pytest.mark.parametrize(
    ("model", "null"),
    [
        (Rosenbaum(2), SharpNull()),
        (StratifiedOdds(2), SharpNull()),
        (CovariateAdaptive(2, np.full(60, 0.5)), SharpNull()),
        (Divergence(0.1), SharpNull()),
        (StratifiedAssignments(2), NeymanNull()),
    ],
    ids=repr,
)
def test_what_is_indexed_by_unit_is_refused_on_another_design(model, null):
    with pytest.raises(UnsupportedError, match="Doses"):
        Analysis(dosed(20), model, null=null).test()


def test_a_wrong_design_is_named():
    class NeverSeen(AssignmentDesign):
        def assignments(self, study, units):
            return [[9, 0, 0], [0, 9, 0]]

    class Short(AssignmentDesign):
        def assignments(self, study, units):
            return [[1, 0]]

    class Shifting(AssignmentDesign):
        def assignments(self, study, units):
            return [study.exposure[units], np.roll(study.exposure[units], 1)]

    model = StratifiedAssignments(1)
    with pytest.raises(DataError, match="does not allow"):
        Analysis(dosed(20, design=NeverSeen()), model).test()
    with pytest.raises(PluginError, match="rows of 3 finite numbers"):
        Analysis(dosed(20, design=Short()), model).test()
    with pytest.raises(ConformanceError, match="Shifting"):
        Analysis(dosed(20, design=Shifting()), model).check()
    with pytest.raises(TypeError, match="Subclass AssignmentDesign"):
        type("Fewer", (Strata,), {"assignments": Shifting.assignments})


@pytest.mark.parametrize("gamma", [1, 2.5])
def test_the_range_of_a_stratums_chance_is_that_of_enumeration(gamma):
    study = study_of(frame_of([6, 5, 2, 4], [3, 2, 1, 3]))
    by_odds, by_assignment = [], []
    for units, ways in listed(study):
        seen, u = study.exposure[units], np.array(list(product([0, 1], repeat=ways.shape[1])))
        chances = gamma ** (u @ seen) / (gamma ** (u @ ways.T)).sum(axis=1)
        by_odds.append((chances.min(), chances.max()))
        by_assignment.append((1 / (1 + gamma * (len(ways) - 1)), gamma / (gamma + len(ways) - 1)))
    for model, ranges in [(StratifiedOdds, by_odds), (StratifiedAssignments, by_assignment)]:
        assert np.transpose(model(gamma).probability_range(study)) == approx(np.array(ranges))
    with pytest.raises(UnsupportedError):
        Divergence(0.1).probability_range(study)
