"""Properties of the program over random designs, and its moments by enumeration."""

from itertools import product

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm

from tests.brute_force import assignments, matched_deviate, moments
from tests.designs import frame_of, study_of
from toolkit import Analysis, NeymanNull, SharpNull, Study
from toolkit.testing import gammas, studies
from toolkit_balance import Bonferroni, Univariate
from toolkit_models import Rosenbaum

pytestmark = pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")

designs = st.sampled_from(["pairs", "one-to-many", "full matching"]).flatmap(studies)
balances = st.sampled_from([None, Univariate("x1", 0.1), Bonferroni(["x1", "x2", "x3"], 0.3)])
nulls = st.sampled_from([SharpNull(), SharpNull(0.3, "huber"), NeymanNull()])


def least(result):
    return np.inf if result.status == "falsified" else result.squared_deviate


def rebuilt(study, order=slice(None), **changes):
    columns = {"z": study.treatment, "y": study.outcome, "set": study.sets.index}
    columns |= {name: study.column(name) for name in ("x1", "x2", "x3")} | changes
    return study_of({name: values[order] for name, values in columns.items()})


@given(designs, gammas(), nulls)
def test_a_constraint_can_only_sharpen(study, gamma, null):
    plain = Analysis(study, Rosenbaum(gamma), null=null)
    constrained = attrs.evolve(plain, balance=Univariate("x1", 0.2)).test()
    assert least(constrained) >= least(plain.test()) - 1e-6 * max(1, least(plain.test()))


@given(designs, gammas(), gammas(), balances, nulls)
def test_the_deviate_never_rises_with_gamma(study, gamma, factor, balance, null):
    analysis = Analysis(study, Rosenbaum(gamma), balance=balance, null=null)
    assert (
        least(analysis.at(gamma=gamma * factor).test())
        <= least(analysis.test()) * (1 + 1e-6) + 1e-6
    )


@given(designs, gammas(), balances, nulls)
def test_exact_solvers_agree(study, gamma, balance, null):
    values = [
        least(Analysis(study, Rosenbaum(gamma), balance=balance, null=null, solver=solver).test())
        for solver in ("decomposition", "conic", "dinkelbach")
    ]
    assert values == approx([values[0]] * 3, rel=1e-5, abs=1e-5)


@given(
    designs,
    gammas(),
    st.sampled_from(["decomposition", "conic", "dinkelbach"]),
    st.sampled_from(["two-sided", "greater", "less"]),
)
def test_worst_case_is_feasible_and_reproduces_the_deviate(study, gamma, solver, alternative):
    balance = Univariate("x1", 0.1)
    result = Analysis(
        study, Rosenbaum(gamma), balance=balance, solver=solver, alternative=alternative
    ).test()
    if result.status == "falsified":
        assert np.isnan(result.probabilities).all()
        return
    chances = result.probabilities[study.rows]
    p = np.where(study.treated_counts[study.sets.index] == 1, chances, 1 - chances)
    assert study.sets.sum(p) == approx(1, abs=1e-6)
    assert np.all(study.sets.max(p) <= gamma * -study.sets.max(-p) + 1e-6)
    assert abs(matched_deviate(study, study.column("x1"), chances)) <= norm.isf(0.05) + 1e-5
    z = matched_deviate(study, study.outcome, chances)
    oriented = {"two-sided": abs(z), "greater": z, "less": -z}[alternative]
    assert oriented == approx(result.deviate, abs=1e-3 if result.deviate < 0.1 else 1e-5)


@given(designs, gammas(), balances, nulls, st.randoms(use_true_random=False))
def test_row_order_and_set_labels_are_immaterial(study, gamma, balance, null, random):
    order = np.array(random.sample(range(len(study)), len(study)))
    labels = np.array([f"set {(7 * i) % 101}" for i in study.sets.index])
    before, after = (
        Analysis(each, Rosenbaum(gamma), balance=balance, null=null).test()
        for each in (study, rebuilt(study, order, set=labels))
    )
    assert least(after) == approx(least(before), rel=2e-6, abs=2e-6)


@given(designs, gammas(), st.floats(1e-3, 1e3), st.floats(-1e3, 1e3))
def test_shifting_and_rescaling_scores_is_immaterial(study, gamma, scale, shift):
    moved = rebuilt(study, y=scale * study.outcome + shift, x1=study.column("x1") / scale - shift)
    before, after = (
        Analysis(each, Rosenbaum(gamma), balance=Univariate("x1", 0.1)).test()
        for each in (study, moved)
    )
    assert least(after) == approx(least(before), rel=2e-6, abs=2e-6)


@given(designs, gammas(), balances, st.sampled_from([SharpNull(), NeymanNull()]))
def test_swapping_the_arms_mirrors_the_alternative(study, gamma, balance, null):
    swapped = rebuilt(study, z=~study.treatment)
    greater, less = (
        Analysis(each, Rosenbaum(gamma), balance=balance, null=null, alternative=side).test()
        for each, side in [(study, "greater"), (swapped, "less")]
    )
    assert less.status == greater.status
    # Above 0.5 a p-value is not exact, and only its side of 0.5 is determined.
    assert np.minimum(less.pvalue, 0.5) == approx(
        np.minimum(greater.pvalue, 0.5), abs=1e-6, nan_ok=less.status == "falsified"
    )


@given(designs, st.sampled_from(["decomposition", "conic", "dinkelbach", "separable"]))
def test_gamma_one_is_the_randomization_test(study, solver):
    uniform = (study.treated_counts / study.sets.sizes)[study.sets.index]
    z = matched_deviate(study, study.outcome, uniform)
    expected = {"two-sided": 2 * norm.sf(abs(z)), "greater": norm.sf(z), "less": norm.cdf(z)}
    for alternative, pvalue in expected.items():
        options = {"alternative": alternative, "solver": solver, "null": SharpNull(tail="normal")}
        result = Analysis(study, Rosenbaum(1), **options).test()
        assert result.pvalue == approx(pvalue, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_moments_equal_those_of_every_joint_assignment(seed):
    study = study_of(frame_of([2, 3, 3, 4, 4], [1, 1, 2, 3, 1], seed, effect=3))
    result = Analysis(study, Rosenbaum(1.7)).test()
    choices = []
    for i, (n, m) in enumerate(zip(study.sets.sizes, study.treated_counts, strict=True)):
        z, inside = assignments(n, m), study.sets.index == i
        chance = result.probabilities[study.rows][inside]
        probability = z @ chance if m == 1 else (1 - z) @ (1 - chance)
        choices.append(list(zip(z @ study.outcome[inside], probability, strict=True)))
    joint = np.array(list(product(*choices)))
    mean, variance = moments(joint[..., 0].sum(axis=1), joint[..., 1].prod(axis=1))
    observed = study.outcome @ study.treatment
    assert result.squared_deviate == approx((observed - mean) ** 2 / variance, rel=1e-5)
    assert result.squared_deviate > 0.5


def test_no_point_of_a_grid_beats_the_constrained_minimum():
    f, s = np.array([3.0, 1.0, 2.0]), np.array([-1.0, 2.0, -0.5])
    study = Study.from_differences(f, covariates={"s": s})
    # q is the chance of the assignment not seen.
    q = np.array(list(product(np.linspace(1 / 3, 2 / 3, 81), repeat=3)))
    outcome, balance = ((q @ x) ** 2 / (q * (1 - q) @ x**2) for x in (f, s))
    grid = outcome[balance <= norm.isf(0.47) ** 2].min()
    result = Analysis(study, Rosenbaum(2), balance=Univariate("s", 0.94)).test()
    assert outcome.min() + 0.01 < result.squared_deviate <= grid
    assert result.squared_deviate == approx(grid, abs=0.01)
