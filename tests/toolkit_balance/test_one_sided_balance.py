"""Balance tests with one side."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from tests.designs import matched_frame, study_of
from tests.joint_reference import Reference
from toolkit import (
    Analysis,
    DataError,
    Decomposition,
    NeymanNull,
    SharpNull,
    Solver,
    UnsupportedError,
)
from toolkit_balance import NegativeControl, Univariate
from toolkit_models import Rosenbaum


@pytest.mark.parametrize("solver", ["decomposition", "conic", "dinkelbach"])
@pytest.mark.parametrize("gamma", [1, 3])
@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_it_matches_an_independent_program(study, solver, gamma, alternative, sign):
    balance = Univariate("x", 0.05, alternative=alternative)
    result = Analysis(study, Rosenbaum(gamma), balance=balance, solver=solver).test()
    expected = Reference(study, gamma).one_sided("x", 0.05, sign).deviate()
    assert result.deviate == approx(expected, abs=1e-4, nan_ok=True)
    assert math.isnan(expected) == ((gamma, sign) == (1, 1))
    assert len(result.constraints) == (not math.isnan(expected))
    for test in result.constraints:
        assert (test.binding, test.limit) == (sign > 0, approx(norm.isf(0.05)))


def test_many_of_them_match_it_too(frame):
    rng, names = np.random.default_rng(1), [f"c{k}" for k in range(10)]
    columns = {name: frame.x * k / 5 + rng.normal(size=len(frame)) for k, name in enumerate(names)}
    study = study_of(frame.assign(**columns))
    reference, balance = Reference(study, 3), []
    for k, name in enumerate(names):
        reference.one_sided(name, 0.05, (-1) ** k)
        balance.append(Univariate(name, 0.05, alternative=["greater", "less"][k % 2]))
    found = Analysis(study, Rosenbaum(3), balance=balance).test()
    assert found.deviate == approx(reference.deviate(), abs=1e-4)


@pytest.mark.parametrize("null", [SharpNull(tail="accurate"), NeymanNull()], ids=repr)
def test_the_side_that_binds_is_a_two_sided_test_and_the_other_is_none(null):
    study = study_of(matched_frame(400, largest=2, effect=2))

    def deviate(balance):
        return Analysis(study, Rosenbaum(4), balance=balance, null=null).test().deviate

    upper, lower = (NegativeControl("x", 0.1, alternative=side) for side in ("greater", "less"))
    assert deviate(upper) == approx(deviate(NegativeControl("x", 0.2)), abs=2e-3)
    assert deviate(lower) == approx(deviate(None), abs=2e-3)
    assert deviate(upper) > deviate(None) + 0.01


def test_the_paired_program_is_falsified_on_one_side_only():
    study, null = study_of(matched_frame(400, largest=2)), NeymanNull(method="program")
    upper, lower = (
        Analysis(study, Rosenbaum(1.2), balance=Univariate("x", alternative=side), null=null).test()
        for side in ("greater", "less")
    )
    assert upper.status == "falsified"
    assert lower.deviate == approx(Analysis(study, Rosenbaum(1.2), null=null).test().deviate, 1e-3)


def test_its_level_is_simply_added(study):
    balance = Univariate("x", 0.01, alternative="greater")
    result = Analysis(study, Rosenbaum(5), balance=balance).test()
    assert result.pvalue == approx(result.conditional_pvalue + 0.01, rel=1e-12)


def test_a_solver_that_knows_no_sides_is_refused(study):
    class Older(Solver):
        def solve(self, program, *, critical=None, restart=None):
            return Decomposition().solve(program)

    class Newer(Older):
        one_sided_tests = True

    options = {"balance": Univariate("x", alternative="less"), "model": Rosenbaum(2)}
    with pytest.raises(UnsupportedError, match="one_sided_tests = True"):
        Analysis(study, solver=Older(), **options).test()
    expected = Analysis(study, **options).test().pvalue
    assert Analysis(study, solver=Newer(), **options).test().pvalue == approx(expected)


def test_bad_input_is_refused(frame):
    study = study_of(frame.assign(sex=np.where(frame.w > 0, "f", "m")))
    with pytest.raises(ValueError, match="alternative must be one of"):
        NegativeControl("x", alternative="above")
    with pytest.raises(DataError, match="labels, which have no order"):
        Analysis(study, Rosenbaum(2), balance=Univariate("sex", alternative="less")).test()
    with pytest.raises(ValueError, match=r"level below 0\.5"):
        Analysis(study, Rosenbaum(2), balance=Univariate("x", 0.6, alternative="less")).test()
