"""Fogarty's studentized test."""

import attrs

from toolkit.errors import UnsupportedError
from toolkit.nulls.weak.weights import WeightBox
from toolkit.program.program import Program, Solution
from toolkit.references.studentized import t_statistic
from toolkit.solvers.separable import at_zero_excess
from toolkit.solvers.solver import Solver


@attrs.frozen
class TStatistic(Solver):
    """The t statistic of the weighted differences, at the weights that make their sum least."""

    one_sided_tests = True  # It refuses every test, with its own advice.

    caveats: tuple[str, ...] = ()

    def solve(
        self, program: Program, *, critical: float | None = None, restart: object = None
    ) -> Solution:
        box = program.region
        assert isinstance(box, WeightBox)
        if len(program.limits):
            raise UnsupportedError(
                'The studentized test cannot impose balance constraints. Use method="weighted", '
                "with the default reference."
            )
        least, greatest = box.least_excess(1), box.least_excess(-1)
        found = greatest if program.two_sided and greatest.excess[0] <= 0 else least
        terms = box.weighted_terms(found.point)
        t = float(t_statistic(terms.sum(), terms @ terms, len(terms)))
        if program.two_sided:
            t = abs(t)
            if least.excess[0] < 0 < greatest.excess[0]:
                found, t = at_zero_excess(least, greatest), 0.0
        return Solution(
            solver="studentized", allocation=found, lower=t, upper=t, caveats=self.caveats
        )
