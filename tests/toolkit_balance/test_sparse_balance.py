"""Balance scores that few units carry."""

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from tests.designs import frame_of, study_of
from tests.simulations.validity import falsification_rate
from toolkit import Analysis, BalanceConstraint, BalanceScore, NeymanNull, SharpNull
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum


@pytest.mark.parametrize("null", [SharpNull(), NeymanNull()], ids=repr)
@pytest.mark.parametrize("carriers", [1, 5, 20])
@pytest.mark.parametrize(
    ("size", "gamma", "odds"), [(2, 1, 1), (11, 1, 1), (11, 3, 1 / 3), (5, 3, 3)]
)
def test_a_true_gamma_is_falsified_no_more_often_than_the_level(null, carriers, size, gamma, odds):
    assert falsification_rate(null, size, carriers, gamma, odds) <= 0.005


@pytest.mark.parametrize("carriers", [1, 5, 20])
def test_and_so_in_a_stratum(carriers):
    assert falsification_rate(SharpNull(), None, carriers, 1, 1) <= 0.005


def with_carriers(treated, controls):
    frame = frame_of([6] * 100, [1] * 100, effect=3)
    first = frame.groupby(["set", "z"]).cumcount() == 0
    in_treated = (frame["set"] < treated) & (frame["z"] == 1)
    in_controls = frame["set"].between(50, 49 + controls) & (frame["z"] == 0) & first
    x = (in_treated | in_controls).astype(int)
    return study_of(frame.assign(x=x, y=frame["y"] - 6 * x))


@pytest.mark.parametrize("null", [SharpNull(), NeymanNull()], ids=repr)
def test_a_gross_imbalance_is_still_falsified(null):
    analysis = Analysis(with_carriers(18, 2), Rosenbaum(1), balance=Univariate("x"), null=null)
    assert analysis.test().status == "falsified"
    assert 1.2 < analysis.residual_sensitivity_value() < 10


@attrs.frozen
class Mine(BalanceConstraint):
    def statistics(self, study):
        return [BalanceScore("mine", study.column("x"), 0.005)]


def test_a_users_own_score_gets_cornish_and_fishers_margin():
    (test,) = Analysis(with_carriers(2, 3), Rosenbaum(1), balance=Mine()).test().constraints
    z, deviation = norm.isf(0.0025), np.sqrt(5 * (1 / 6) * (5 / 6))
    assert test.deviate == approx((2 - 5 / 6) / deviation)
    assert test.limit == approx(z + (z**2 - 1) / 6 / deviation)


@pytest.mark.parametrize("null", [SharpNull(), NeymanNull()], ids=repr)
def test_the_solvers_agree_where_a_sparse_constraint_binds(null):
    analysis = Analysis(with_carriers(18, 2), Rosenbaum(1), balance=Univariate("x"), null=null)
    analysis = analysis.at(gamma=1.05 * analysis.residual_sensitivity_value())
    fast, *others = (
        attrs.evolve(analysis, solver=name).test()
        for name in ("decomposition", "conic", "dinkelbach")
    )
    assert fast.constraints[0].binding
    assert [other.deviate for other in others] == approx([fast.deviate] * 2, rel=1e-4)


# In so small a study, more bias than this skews the weak null's studentized total.
@pytest.mark.parametrize(("null", "gamma"), [(SharpNull(), 3), (NeymanNull(), 2)], ids=repr)
def test_dense_scores_keep_the_normal_limit(frame, null, gamma):
    study = study_of(frame.assign(half=frame["w"] > 0))
    for column in ("x", "half"):
        analysis = Analysis(study, Rosenbaum(gamma), balance=Univariate(column), null=null)
        assert analysis.test().constraints[0].limit == approx(norm.isf(0.0025))
