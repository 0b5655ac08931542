"""The built-ins pass the public checks, and wrong plug-ins fail them."""

import attrs
import cvxpy as cp
import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

from toolkit import (
    BalanceConstraint,
    BalanceScore,
    NeymanNull,
    NullHypothesis,
    SensitivityModel,
    SharpNull,
)
from toolkit.testing import ConformanceError, check_constraint, check_model, check_null
from toolkit_balance import (
    Bonferroni,
    CrossFit,
    NegativeControl,
    PrincipalComponent,
    Split,
    Univariate,
)
from toolkit_models import FogartyHasegawa, Rosenbaum, StratifiedAssignments, StratifiedOdds


@pytest.mark.parametrize(
    ("model", "design"),
    [
        (Rosenbaum, "full matching"),
        (lambda gamma: FogartyHasegawa(gamma, 1.5), "pairs"),
        (lambda gamma: FogartyHasegawa(5, gamma, beta=0), "pairs"),
        (StratifiedAssignments, "strata"),
        (StratifiedOdds, "strata"),
    ],
)
def test_built_in_models_conform(model, design):
    check_model(model, design=design, examples=12)


@pytest.mark.parametrize(
    "constraint",
    [
        Univariate("x1", 0.1),
        Bonferroni(["x1", PrincipalComponent(["x1", "x2", "x3"])], 0.2),
        NegativeControl("x1", 0.1),
        CrossFit(["x1", "x2"], LogisticRegression(), 0.2),
        CrossFit(["x1", "x2"], LinearRegression(), 0.2, target="outcome"),
        Split(["x1", "x2"], LogisticRegression(), 0.2),
    ],
    ids=repr,
)
def test_built_in_constraints_conform(constraint):
    check_constraint(constraint, Rosenbaum, examples=8)


@pytest.mark.parametrize(
    "null",
    [
        *(
            SharpNull(scores=name)
            for name in ("mean", "rank", "aligned_rank", "signed_rank", "huber")
        ),
        SharpNull(covariates=["x1", "x2"]),
        *(NeymanNull(method=name) for name in ("weighted", "studentized", "program")),
    ],
    ids=repr,
)
def test_built_in_nulls_conform(null):
    for_pairs = "signed_rank" in repr(null) or "program" in repr(null)
    check_null(null, Rosenbaum, design="pairs" if for_pairs else "full matching", examples=10)


@attrs.frozen
class Mismatched(SensitivityModel):
    gamma: float
    power: float

    def constraints(self, p, study):
        return Rosenbaum(self.gamma).constraints(p, study)

    def oracle(self, weights, study):
        return Rosenbaum(self.gamma**self.power).oracle(weights, study)


@attrs.frozen
class Positional(SensitivityModel):
    gamma: float

    def constraints(self, p, study):
        first_half = np.arange(len(study)) < len(study) // 2
        top = cp.Variable(len(study.sets))[study.sets.index]
        return [p <= top, cp.multiply(np.where(first_half, self.gamma, 1), p) >= top]


@attrs.frozen
class Narrow(Rosenbaum):
    def probability_range(self, study):
        return 1 / study.sets.sizes, 1 / study.sets.sizes


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda gamma: Rosenbaum(1 + 3 / gamma), "rose with gamma"),
        (lambda gamma: Mismatched(gamma, 0.5), "misses allocations that its constraints allow"),
        (lambda gamma: Mismatched(gamma, 2), "probabilities that its constraints forbid"),
        (Positional, "order of the rows"),
        (Narrow, "probability_range"),
    ],
)
def test_wrong_models_fail(model, message):
    with pytest.raises(ConformanceError, match=message):
        check_model(model)


@attrs.frozen
class Scored(BalanceConstraint):
    function: object

    def statistics(self, study):
        return [BalanceScore("mine", self.function(study), 0.2)]


def fitted_in_sample(study):
    x = study.covariates(["x1", "x2"])
    return LogisticRegression().fit(x, study.treatment).decision_function(x)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (fitted_in_sample, "depends on the treatments that it tests"),
        (lambda study: study.outcome, "depends on the outcomes"),
        (lambda study: np.sort(study.column("x1")) * study.column("x1"), "order of the rows"),
    ],
)
def test_wrong_constraints_fail(function, message):
    with pytest.raises(ConformanceError, match=message):
        check_constraint(Scored(function), Rosenbaum)


@attrs.frozen
class Homemade(NullHypothesis):
    function: object
    effect: float = 0.0

    def statistic(self, study):
        return self.function(study.outcome, study.treatment, self.effect)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda y, z, effect: y - y[z].mean() * z, "changed with the assignment"),
        (lambda y, z, effect: effect * z - y, "Reverse the scores' sign"),
        (lambda y, z, effect: y + effect * z, "does not fall as effect rises"),
    ],
)
def test_wrong_nulls_fail(function, message):
    with pytest.raises(ConformanceError, match=message):
        check_null(Homemade(function), Rosenbaum)
