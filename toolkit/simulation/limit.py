"""What an analysis would conclude from ever more sets like those of its study.

In ``I`` sets, a statistic's excess over its mean grows like ``I``, and what a test forgives it like
``sqrt(I)``. So in the limit neither the outcome's test nor a balance test forgives anything.
"""

import math
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from toolkit.analysis import Analysis
from toolkit.inference.preparation import PreparedPart, prepare
from toolkit.inference.tester import Tester, sides
from toolkit.interfaces.parameters import Range, declared, vary
from toolkit.program.balance_tests import HotellingTest
from toolkit.program.statistics import set_variances
from toolkit.references.sided_test import SidedTest
from toolkit.roots import Reading, any_of
from toolkit.search.last_value import CONIC_DIGITS, last_value
from toolkit.search.sensitivity import residual_sensitivity_value, search_parameter

# Deviates that stand for 0 and leave solvers room, in the outcome's test and in a balance test.
# Chance moves a deviate by about 1, so they move the answer by such shares of its standard error.
_ZERO, _SLACK = 0.001, 0.01


class Limit(NamedTuple):
    """Where the limiting decision changes from falsified to rejected, and from that to retained.

    Attributes
    ----------
    falsified_below : float
    rejected_up_to : float
        nan if no value is rejected.
    allowed : Range
        The values that the parameter may take.
    weighty_sets : float
        About how many sets carry the statistic at the second value.
    allows_for_chance : bool
        Whether the model has an error rate, and so a slack of its own that was not removed.
    """

    falsified_below: float
    rejected_up_to: float
    allowed: Range
    weighty_sets: float
    allows_for_chance: bool

    @property
    def is_absent(self) -> bool:
        return math.isnan(self.rejected_up_to)

    @property
    def is_unending(self) -> bool:
        """Whether no value is retained."""
        return self.retained_from >= self.allowed.high

    @property
    def retained_from(self) -> float:
        return self.falsified_below if self.is_absent else self.rejected_up_to


def limit_of(analysis: Analysis, parameter: str) -> Limit:
    """Search the parameter with every critical value at 0."""
    model, null = analysis.model, analysis.null.bind(analysis.study, analysis.alternative)
    parts = prepare(null.study, analysis.balance)
    testers = [Tester(_without_slack(part), analysis.solver, adjust=True) for part in parts]
    nulls = [tester.bound_here(null).for_estimates() for tester in testers]
    allowed = declared(model).get(parameter, Range())
    floor = allowed.low
    if analysis.balance:
        floor = residual_sensitivity_value(testers, model, null, parameter)
    weighty_sets: dict[float, float] = {}  # At each value that is rejected.

    def not_retained(value: float) -> Reading:
        if value < floor:
            return Reading(True)
        there, readings = vary(model, **{parameter: value}), []
        pairs = zip(testers, nulls, strict=True)
        for test in (t.pose(there, here, side) for t, here in pairs for side in sides(null)):
            solution = test.solve().solution
            if solution.allocation is None:
                return Reading(True)
            margin = solution.lower - _ZERO if solution.lower else math.nan
            if margin > 0:
                weighty_sets[value] = _weighty_sets(test)
                return Reading(True, margin)
            readings.append(Reading(False, margin))
        return any_of(readings)

    edge, _ = search_parameter(
        not_retained, model, parameter, "Limit", partial(last_value, digits=CONIC_DIGITS)
    )
    edge, count = (edge, weighty_sets[max(weighty_sets)]) if weighty_sets else (math.nan, math.nan)
    return Limit(floor, edge, allowed, count, model.error_rate > 0)


def _without_slack(part: PreparedPart) -> PreparedPart:
    """With no slack, a joint test is that of each of its scores, which is far quicker to solve."""
    groups = (test.columns if isinstance(test, HotellingTest) else (test,) for test in part.tests)
    # A level of a half on each side makes the level's own critical value 0.
    tests = (
        attrs.evolve(test, level=0.5 if test.side else 1.0, widened=_SLACK)
        for group in groups
        for test in group
    )
    return attrs.evolve(part, tests=tuple(tests))


def _weighty_sets(test: SidedTest) -> float:
    """``(sum s)^2 / sum s^2`` of the sets' standard deviations ``s``; the least over statistics."""
    rows = [set_variances(test.study, row) for row in test.scores if row.any()]
    return min(float(np.sqrt(variances).sum() ** 2 / variances.sum()) for variances in rows)
