"""The joint balance test."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import chi2

from tests.brute_force import matched_deviate
from tests.designs import frame_of, matched_frame, strata_frame, study_of
from tests.joint_reference import Reference
from tests.stated_models import StatedRosenbaum
from toolkit import (
    Analysis,
    BalanceScore,
    DataError,
    DataWarning,
    Decomposition,
    NeymanNull,
    SharpNull,
    Solver,
    Study,
    UnsupportedError,
)
from toolkit_balance import Hotelling, Univariate
from toolkit_models import (
    BiasQuantile,
    Divergence,
    FogartyHasegawa,
    Rosenbaum,
    StratifiedAssignments,
    StratifiedOdds,
)

LEVEL, COLUMNS = 0.1, ["x", "w", "v"]


def with_third(frame):
    noise = np.random.default_rng(5).standard_normal(len(frame))
    return frame.assign(v=noise + 0.3 * frame.z - 0.4 * frame.w)


@pytest.fixture
def frame():
    return with_third(matched_frame(60))


def analyse(study, model, columns=COLUMNS, **options):
    return Analysis(study, model, balance=Hotelling(columns, LEVEL), **options)


def test_it_matches_an_independent_program_on_public_data(shared):
    for case in shared.ours("hotelling"):
        balance = Hotelling(case["balance"], level=case["level"])
        result = Analysis(shared.study(case["data"]), Rosenbaum(case["gamma"]), balance=balance)
        expected = math.nan if case["squared_deviate"] is None else case["squared_deviate"]
        assert result.test().squared_deviate == approx(expected, rel=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("gamma", "solver"), [(1.1, "auto"), (2, "auto"), (3, "auto"), (3, "conic"), (2, "dinkelbach")]
)
def test_it_matches_one_semidefinite_program(study, gamma, solver):
    expected = Reference(study, gamma).hotelling(COLUMNS, LEVEL).deviate()
    result = analyse(study, Rosenbaum(gamma), solver=solver).test()
    assert result.deviate == approx(expected, abs=2e-4)


def test_gamma_is_falsified_until_the_least_statistic_reaches_the_limit(study):
    analysis = analyse(study, Rosenbaum(1.05))
    assert analysis.test().status == "falsified"
    reference = Reference(study, analysis.residual_sensitivity_value())
    assert reference.deviate(COLUMNS) ** 2 == approx(chi2.isf(LEVEL, len(COLUMNS)), rel=1e-3)


def test_two_joint_tests_and_a_single_one_combine(frame):
    study = study_of(frame)
    balance = [Hotelling(["x", "w"], 0.1), Univariate("w", 0.3, alternative="less")]
    balance.append(Hotelling(["v", "w"], 0.2))
    reference = Reference(study, 3).hotelling(["x", "w"], 0.1).hotelling(["v", "w"], 0.2)
    expected = reference.one_sided("w", 0.3, -1).deviate()
    assert Analysis(study, Rosenbaum(3), balance=balance).test().deviate == approx(expected, 1e-4)


def test_the_result_names_the_direction_that_binds(study):
    analysis = analyse(study, Rosenbaum(3))
    result = analysis.test()
    (test,) = result.constraints
    assert test.binding
    assert test.limit == approx(math.sqrt(chi2.isf(LEVEL, 3)))
    sizes = study.sets.sizes[study.sets.index]
    combined = 0
    for name, weight in test.direction.items():
        x = study.sets.centre(study.column(name))
        combined = combined + weight * x / np.sqrt(x @ (x / sizes))
    chances = result.probabilities[study.rows]
    assert matched_deviate(study, combined, chances) == approx(test.limit, abs=2e-3)
    assert f"mainly along {test.direction['x']:+.2f} x" in " ".join(str(analysis.summary()).split())


def test_collinear_columns_cost_nothing(frame):
    study = study_of(frame.assign(total=1e6 * (frame.x - 2 * frame.w) + 7))
    plain = analyse(study, Rosenbaum(3)).test()
    wider = analyse(study, Rosenbaum(3), [*COLUMNS, "total", "x"]).test()
    assert wider.deviate == approx(plain.deviate, abs=1e-4)
    assert wider.constraints[0].limit == approx(plain.constraints[0].limit)


def test_labels_are_their_indicators_less_one():
    frame = matched_frame(2000)
    frame = frame.assign(region=pd.qcut(frame.x, 3, labels=list("abc")).astype(str))
    study = study_of(frame.assign(a=frame.region == "a", b=frame.region == "b"))
    found, expected = (analyse(study, Rosenbaum(5), c).test() for c in (["region"], ["a", "b"]))
    assert found.deviate == approx(expected.deviate, abs=1e-4)
    assert set(found.constraints[0].direction) == {"region = a", "region = b", "region = c"}


@pytest.mark.parametrize(
    ("model", "null"),
    [
        (Rosenbaum(3), SharpNull(tail="accurate")),
        (Rosenbaum(2), NeymanNull()),
        (FogartyHasegawa(5, 1.5), SharpNull()),
        (BiasQuantile(2, unbounded=3), SharpNull()),
        (Divergence(0.1), SharpNull()),
        (StatedRosenbaum(2), SharpNull()),
    ],
    ids=lambda each: type(each).__name__,
)
def test_it_lies_between_no_constraint_and_each_column_at_its_own_limit(model, null):
    study = study_of(with_third(matched_frame(120, largest=2, effect=2)))
    alone = Univariate("x", chi2.sf(chi2.isf(LEVEL, 3), 1))
    joint = analyse(study, model, null=null).test()
    looser = Analysis(study, model, balance=alone, null=null).test()
    assert joint.deviate >= looser.deviate - 2e-3
    assert joint.deviate > Analysis(study, model, null=null).test().deviate
    assert joint.constraints[0].deviate <= joint.constraints[0].limit + 2e-3
    single = Analysis(study, model, balance=Univariate("x", LEVEL), null=null).test()
    assert analyse(study, model, ["x"], null=null).test().pvalue == approx(single.pvalue, 1e-3)


@pytest.mark.parametrize("model", [StratifiedOdds, StratifiedAssignments])
def test_in_strata_it_is_at_least_as_strong_as_a_grid_of_directions(model):
    frame = strata_frame(40)
    angles = np.linspace(0, np.pi, 25)[:-1]
    grid = [np.cos(a) * frame.x + np.sin(a) * frame.w for a in angles]
    study = study_of(frame)
    level = chi2.sf(chi2.isf(LEVEL, 2), 1)
    coarse = Analysis(study, model(3), balance=[Univariate(x, level) for x in grid])
    found, bound = analyse(study, model(3), ["x", "w"]).test().deviate, coarse.test().deviate
    assert bound - 2e-3 <= found <= bound + 0.01


def test_searches_agree_with_the_test(study):
    analysis = analyse(study, Rosenbaum(3), alternative="greater")
    value, residual = analysis.sensitivity_value(0.2), analysis.residual_sensitivity_value()
    assert analysis.at(gamma=value).test().pvalue == approx(0.2, rel=1e-3)
    assert analysis.at(gamma=0.999 * residual).test().status == "falsified"
    assert analysis.at(gamma=1.001 * residual).test().status != "falsified"
    low = analysis.confidence_interval(0.8).low
    assert analysis.at(effect=low).test().pvalue == approx(0.2, rel=1e-3)
    analysis.check()


@pytest.mark.parametrize("hidden", [False, True], ids=["a column", "a difference of two"])
def test_one_carrier_does_not_falsify_the_truth(hidden):
    """It is treated 1 time in 25, and then has a deviate of 4.9."""
    frame = frame_of([25] * 30, [1] * 30)
    carrier = (frame.index == frame.z.idxmax()) * 1.0
    frame = frame.assign(rare=carrier + frame.w * hidden)
    analysis = Analysis(study_of(frame), Rosenbaum(1), balance=Hotelling(["w", "rare"]))
    assert analysis.test().status != "falsified"
    score = BalanceScore("both", {name: frame[name] for name in ["w", "rare"]}, 0.005)
    assert score.deviate(study_of(frame), np.full(len(frame), 1 / 25)) ** 2 > chi2.isf(0.005, 2)


def test_a_column_that_was_matched_exactly_is_reported_and_costs_nothing(frame):
    study = study_of(frame.assign(site=frame.set % 3))
    with pytest.warns(DataWarning, match="'site' is constant within every set"):
        found = analyse(study, Rosenbaum(3), [*COLUMNS, "site"]).test()
    assert found.pvalue == approx(analyse(study, Rosenbaum(3)).test().pvalue)


def test_bad_input_is_refused(frame):
    study = Study.from_frame(frame.assign(copy=2 * frame.y), "z", "y", "set")
    with pytest.raises(ValueError, match="columns"):
        Hotelling([])
    for column, cause in [("y", "is the outcome"), ("copy", "outcome"), ("age", "no column")]:
        with pytest.raises(DataError, match=cause):
            analyse(study, Rosenbaum(2), ["x", column]).test()
    with pytest.raises(UnsupportedError, match="cannot impose balance"):
        analyse(study, Rosenbaum(2), solver="separable").test()
    with pytest.raises(UnsupportedError, match="Bonferroni in place of Hotelling"):
        analyse(study, Rosenbaum(2), null=NeymanNull(method="program")).test()
    with pytest.raises(ValueError, match="no sides"):
        BalanceScore("both", {"x": frame.x}, 0.01, alternative="less")


def test_a_data_frame_gives_its_own_values_and_not_the_studys(frame):
    study = study_of(frame.assign(a=np.exp(frame["x"]), b=np.exp(frame["w"])))
    given, named, untransformed = (
        Analysis(study, Rosenbaum(3), balance=Hotelling(columns, LEVEL)).test().deviate
        for columns in (np.exp(frame[["x", "w"]]), ["a", "b"], ["x", "w"])
    )
    assert given == approx(named)
    assert given != approx(untransformed, rel=1e-3)


def test_categories_that_are_numbers_are_labels_too(frame):
    codes = pd.qcut(frame.x, 4, labels=False)
    study = study_of(frame.assign(code=codes.astype("category"), text="c" + codes.astype(str)))
    coded, named = (analyse(study, Rosenbaum(3), [name]).test() for name in ("code", "text"))
    assert coded.pvalue == approx(named.pvalue)
    assert len(coded.constraints[0].direction) == 4


def test_too_many_scores_are_refused_with_the_limit(frame):
    with pytest.raises(UnsupportedError, match="at most 1,000 scores, and 'many' has 1,001"):
        BalanceScore("many", {f"x{k}": frame.x for k in range(1001)}, 0.01)


def test_ten_covariates_in_a_large_study_take_few_programs():
    class Counting(Solver):
        programs = 0

        def solve(self, program, *, critical=None, restart=None):
            self.programs += 1
            return Decomposition().solve(program, critical=critical, restart=restart)

    x = np.random.default_rng(0).standard_normal((11, 4000))
    columns = {f"x{k}": x[k] for k in range(10)}
    study = Study.from_differences(1.5 + x[0] + x[10], covariates=columns)
    solver = Counting()
    result = Analysis(study, Rosenbaum(8), balance=Hotelling(columns), solver=solver).test()
    assert result.constraints[0].binding
    assert result.gap <= 1e-5 * result.squared_deviate
    assert solver.programs <= 15
