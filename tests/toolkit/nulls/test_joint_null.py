"""Several outcomes, scores and subgroups at once."""

import math
from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import nnls

from tests.designs import matched_frame, strata_frame, study_of
from tests.joint_reference import Reference
from tests.stated_models import StatedRosenbaum
from toolkit import (
    Analysis,
    ApproximationWarning,
    DataError,
    JointNull,
    NeymanNull,
    SharpNull,
    Study,
    UnsupportedError,
)
from toolkit_balance import Hotelling, NegativeControl, Split, Univariate
from toolkit_models import BiasQuantile, Divergence, Rosenbaum, StratifiedOdds

OUTCOMES, COMBINE = ["y", "up", "down"], ["any", "positive", "best"]
NULLS = [SharpNull(outcome=name) for name in OUTCOMES]


def with_outcomes(frame):
    noise = np.random.default_rng(7).standard_normal((2, len(frame)))
    up, down = noise + np.outer([1.1, -0.8], frame.z)
    return frame.assign(up=up, down=down + 0.5 * up, old=frame.set % 3 == 0)


@pytest.fixture
def frame():
    return with_outcomes(matched_frame(70, effect=1.3))


def analyse(study, gamma, null, alternative="greater", **options):
    if getattr(null, "combine", None) == "any":  # It has no sides.
        alternative = "two-sided"
    return Analysis(study, Rosenbaum(gamma), null=null, alternative=alternative, **options)


@pytest.mark.parametrize("combine", COMBINE)
@pytest.mark.parametrize(("balanced", "solver"), [(0, "auto"), (1, "auto"), (1, "conic")])
def test_it_matches_one_semidefinite_program(study, combine, balanced, solver):
    reference = Reference(study, 3).hotelling(["x", "w"], 0.1) if balanced else Reference(study, 3)
    balance = Hotelling(["x", "w"], 0.1) if balanced else None
    result = analyse(study, 3, JointNull(NULLS, combine), balance=balance, solver=solver).test()
    assert result.deviate == approx(reference.deviate(OUTCOMES, combine), abs=2e-4)
    assert result.gap < 1e-3


@pytest.mark.parametrize(
    "model",
    [Rosenbaum(3), StatedRosenbaum(3), BiasQuantile(2, unbounded=4), Divergence(0.1)],
    ids=lambda model: type(model).__name__,
)
def test_one_allocation_is_never_weaker_than_separate_ones(study, model):
    def deviate(null):
        side = "two-sided" if getattr(null, "combine", None) == "any" else "greater"
        return Analysis(study, model, null=null, alternative=side).test().deviate

    separate = max(map(deviate, NULLS))
    every, positive, best = (deviate(JointNull(NULLS, combine)) for combine in COMBINE)
    assert every > positive > best > separate + 0.01


def test_in_strata_it_is_as_strong_as_a_grid_of_directions():
    study = study_of(with_outcomes(strata_frame(50, effect=1)))

    def deviate(combine):
        null = JointNull(NULLS[:2], combine)
        return Analysis(study, StratifiedOdds(2), null=null, alternative="greater").test().deviate

    grid = max(deviate([share, 1 - share]) for share in np.linspace(0.3, 0.7, 17))
    assert deviate("positive") == approx(grid, abs=3e-3)


@pytest.mark.parametrize("combine", COMBINE)
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_duplicates_of_one_null_are_that_null(study, combine, alternative):
    null = JointNull([SharpNull(), SharpNull(outcome="y"), SharpNull()], combine)
    alone = analyse(study, 4, SharpNull(), "two-sided" if combine == "any" else alternative)
    found = analyse(study, 4, null, alternative).test()
    assert found.pvalue == approx(alone.test().pvalue, rel=1e-3)


@pytest.mark.parametrize("combine", COMBINE)
def test_the_sides_mirror_each_other(frame, combine):
    null, mirrored = JointNull(NULLS, combine), frame.assign(**{y: -frame[y] for y in OUTCOMES})
    for one, other in [("greater", "less"), ("two-sided", "two-sided")]:
        first = analyse(study_of(frame), 3, null, one).test()
        assert analyse(study_of(mirrored), 3, null, other).test().pvalue == approx(
            first.pvalue, 1e-3
        )


@pytest.mark.parametrize("combine", COMBINE)
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_at_gamma_one_the_tail_is_that_of_simulated_normal_statistics(combine, alternative):
    rng = np.random.default_rng(0)
    d = rng.standard_normal((300, 4)) @ (np.eye(4) + 0.4 * rng.standard_normal((4, 4)))
    d += 0.15 * np.corrcoef(d.T)[0] * d.std(axis=0) - d.mean(axis=0)
    study = Study.from_differences(d[:, 0], covariates={f"y{k}": d[:, k] for k in (1, 2, 3)})
    null = JointNull([SharpNull(), *(SharpNull(outcome=f"y{k}") for k in (1, 2, 3))], combine)
    result = analyse(study, 1, null, alternative).test()
    root = np.linalg.cholesky(np.cov(np.vstack([d, -d]).T))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    draws, sides = rng.standard_normal((20_000, 4)), 1
    if combine == "any":
        largest = np.linalg.norm(draws, axis=1)
    elif combine == "best":
        largest = (np.abs if alternative == "two-sided" else np.array)(draws @ root.T).max(axis=1)
    else:
        largest = np.array([np.linalg.norm(root.T @ nnls(root.T, x)[0]) for x in draws])
        sides = 1 + (alternative == "two-sided")
    share = np.mean(largest >= result.deviate)
    assert share > 0.001
    assert result.pvalue / sides == approx(share, abs=3.5 * math.sqrt(share / len(draws)))
    assert result.status == "optimal"


@pytest.mark.parametrize("combine", ["positive", "best"])
def test_a_reference_at_the_worst_case_is_labelled_and_below_the_bound(study, combine):
    assumed, bound = (
        analyse(study, 4, JointNull(NULLS, combine, reference=reference)).test()
        for reference in ("correlation", "bound")
    )
    assert (assumed.status, bound.status) == ("approximate", "optimal")
    assert assumed.pvalue < bound.pvalue
    default = analyse(study, 4, JointNull(NULLS, combine)).test()
    assert default.pvalue == (assumed if combine == "best" else bound).pvalue


@pytest.mark.parametrize("combine", COMBINE)
def test_searches_agree_with_the_test(study, combine):
    analysis = analyse(study, 2, JointNull(NULLS, combine), balance=Univariate("x"))
    value = analysis.sensitivity_value()
    assert analysis.at(gamma=value).test().pvalue == approx(0.05, rel=2e-3)
    assert analysis.at(gamma=1e4).test().pvalue > 0.5
    strict = analyse(study, 1, analysis.null, balance=Univariate("x", 0.04))
    assert strict.test().status == strict.decide() == "falsified"
    assert "weight" in str(analysis.summary())
    analysis.check()


@pytest.mark.parametrize("combine", COMBINE)
def test_a_sparse_statistic_warns_and_is_guarded_by_its_exact_tail(combine):
    noise, rare = np.random.default_rng(0).normal(size=200), np.arange(200) < 8
    study = Study.from_differences(noise, covariates={"rare": rare * 1.0})
    null = JointNull([SharpNull(), SharpNull(outcome="rare")], combine)
    with pytest.warns(ApproximationWarning, match="for rare, the outcome varies in too few sets"):
        result = analyse(study, 1, null).test()
    assert result.pvalue >= 2 * 0.5**8 * (1 + (combine == "any")) - 1e-12
    asked = JointNull([SharpNull(outcome=n.outcome, tail="accurate") for n in null.nulls], combine)
    assert analyse(study, 1, asked).test().pvalue == approx(result.pvalue)


def test_a_sparse_difference_of_dense_outcomes_warns():
    noise = np.random.default_rng(0).normal(size=200)
    study = Study.from_differences(noise, covariates={"other": noise + (np.arange(200) < 4)})
    with pytest.warns(ApproximationWarning, match="nearly cancel"):
        analyse(study, 1, JointNull([SharpNull(), SharpNull(outcome="other")], "any")).test()


def test_outcomes_that_never_vary_are_no_evidence(frame):
    study = study_of(frame.assign(flat=frame.set))
    flat = SharpNull(outcome="flat")
    for combine in COMBINE:
        assert analyse(study, 2, JointNull([flat, flat], combine)).test().pvalue == 1
        found = analyse(study, 4, JointNull([flat, SharpNull()], combine), "two-sided").test()
        assert found.pvalue == approx(
            analyse(study, 4, SharpNull(), "two-sided").test().pvalue, 1e-3
        )


def test_another_outcome_is_the_study_read_with_it(frame):
    named = analyse(study_of(frame), 2, SharpNull(outcome="up"), balance=Univariate("x"))
    read = analyse(study_of(frame.assign(y=frame.up)), 2, SharpNull(), balance=Univariate("x"))
    assert named.test().pvalue == read.test().pvalue
    assert named.confidence_interval() == read.confidence_interval()
    assert read.at(outcome="down").test().pvalue == named.at(outcome="down").test().pvalue > 0.5


def test_a_subgroup_is_the_study_of_its_sets(frame):
    null = SharpNull(subgroup="old", tail="accurate")
    whole = analyse(study_of(frame), 2, null)
    part = analyse(study_of(frame[frame.old]), 2, SharpNull(tail="accurate"))
    assert whole.test().pvalue == approx(part.test().pvalue, rel=1e-3)
    assert whole.confidence_interval().low == approx(part.confidence_interval().low, abs=1e-3)


@pytest.mark.parametrize("combine", [*COMBINE, [1, 2, -1]], ids=str)
def test_closed_testing_is_the_worst_of_the_intersections(study, combine):
    analysis = analyse(study, 2, JointNull(NULLS, combine), balance=Univariate("w"))
    table = analysis.closed_testing().to_frame().set_index("null")
    alternative, found = "two-sided" if combine == "any" else "greater", {}
    for members in (s for size in (1, 2, 3) for s in combinations(range(3), size)):
        own = combine if isinstance(combine, str) else [combine[k] for k in members]
        null = JointNull([NULLS[k] for k in members], own)
        each = analyse(study, 2, null, alternative, balance=Univariate("w"))
        found[members] = each.test().pvalue, each.sensitivity_value()
    for k, name in enumerate(OUTCOMES):
        pvalues, values = np.transpose([found[s] for s in found if k in s])
        assert table.pvalue[name] == approx(pvalues.max(), rel=0.02 if pvalues.max() < 0.5 else 0.5)
        assert table.sensitivity_value[name] == approx(values.min(), rel=1e-3, nan_ok=True)
    assert table.rejected.tolist() == [True, True, False]


def test_a_split_analyses_each_part_jointly(frame):
    study = study_of(frame.assign(fold=frame.set % 2, guess=1 / (1 + 2.0**-frame.x)))
    nulls = [SharpNull(outcome=name, tail="accurate") for name in OUTCOMES]
    balance = Split(predictions="guess", folds="fold")
    result = analyse(study, 2, JointNull(nulls), balance=balance).test()
    assert result.pvalue == min(part.pvalue for part in result.parts) < 0.05


@pytest.mark.parametrize(
    ("null", "cause"),
    [
        (SharpNull(subgroup="nobody"), "'nobody' is empty"),
        (SharpNull(subgroup="some"), r"splits \d+ of the sets"),
        (SharpNull(subgroup="set"), "must hold True and False"),
        (SharpNull(subgroup="z"), "is the treatment"),
        (SharpNull(outcome="z"), "is the treatment"),
        (SharpNull(outcome="gappy"), "'gappy' is missing"),
        (SharpNull(outcome="upp"), "no column 'upp'"),
    ],
    ids=repr,
)
def test_bad_columns_are_refused_alone_and_jointly(frame, null, cause):
    study = study_of(frame.assign(nobody=False, some=frame.w > 0, gappy=frame.up.mask(frame.w > 2)))
    for each in (null, JointNull([SharpNull(), null])):
        with pytest.raises(DataError, match=cause):
            analyse(study, 2, each).test()


def test_no_balance_score_may_come_from_any_outcome(frame):
    study = study_of(frame.assign(copy=3 * frame.up))
    for null in (NULLS[1], JointNull(NULLS)):
        for balance in (Univariate("up"), NegativeControl("up"), Hotelling(["x", "copy"])):
            with pytest.raises(DataError, match="outcome"):
                analyse(study, 2, null, balance=balance).test()


def test_bad_requests_are_refused(study):
    for arguments, error, cause in [
        ([[]], TypeError, "at least one null"),
        ([["y"]], TypeError, "must hold nulls"),
        ([[NeymanNull()]], UnsupportedError, "needs sharp nulls"),
        ([[JointNull(NULLS)]], UnsupportedError, "cannot hold another"),
        ([NULLS, "max"], ValueError, "combine must be one of"),
        ([NULLS, [1, 2]], ValueError, "one weight for each of the 3"),
        ([NULLS, [0, 0, 0]], ValueError, "not all 0"),
    ]:
        with pytest.raises(error, match=cause):
            JointNull(*arguments)
    with pytest.raises(UnsupportedError, match="no one interval"):
        analyse(study, 2, JointNull(NULLS)).confidence_interval()
    with pytest.raises(UnsupportedError, match="null=JointNull"):
        analyse(study, 2, SharpNull()).closed_testing()
    with pytest.raises(TypeError, match="subgroup must be a column's name"):
        SharpNull(subgroup=[True])
