"""Composing a null's scores, balance tests and a model into programs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import attrs

from toolkit.arrays import Floats
from toolkit.errors import PluginError
from toolkit.inference.rule import PValueRule
from toolkit.inference.sample import Sample
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.program.balance_tests import BalanceTest, Imposed, JointTest
from toolkit.program.program import Program
from toolkit.program.region import Region
from toolkit.solvers.directions import Answer, Directions, Joint
from toolkit.solvers.solver import Solver, require_sides
from toolkit.study.designs.cumulants import Cumulants
from toolkit.study.study import Study


class Outcome(NamedTuple):
    """A null's standardized scores, one statistic a row, turned towards the side that is tested."""

    rows: Floats
    shapes: Sequence[Cumulants]


@attrs.define(eq=False, slots=False)
class Question:
    """How small can the outcome's deviate be, in this model and within these balance tests?

    Attributes
    ----------
    side : int
        The side that `outcome` was turned to, or 0 if the deviate's sign does not matter.
    rule : PValueRule
        With the levels added, which is always valid.
    restarts : dict
        The solver's prices on each side, which outlive the question.
    """

    sample: Sample
    model: SensitivityModel
    null: NullHypothesis
    outcome: Outcome
    side: int
    solver: Solver
    rule: PValueRule
    restarts: dict[int, object]
    _is_fresh: bool = attrs.field(default=True, init=False)

    @property
    def study(self) -> Study:
        return self.sample.study

    @property
    def program(self) -> Program:
        """The first that a solve meets, from which the region's abilities can be read."""
        return self._first[0]

    def solve(self, critical: float | None = None, *, warm: bool = True) -> Answer:
        """Bound the deviate. Unless `warm`, the answer owes nothing to earlier solves."""
        solver = self.null.solver(self.solver)
        restart = self.restarts.get(self.side) if warm else None
        require_sides(self.program, solver)
        if self.directions.is_ordinary:
            # A region serves one solve.
            program, scores = self._first if self._is_fresh else self.directions.first()
            self._is_fresh = False
            solution = solver.solve(program, critical=critical, restart=restart)
            answer = Answer(program, scores, solution)
        else:
            answer = self.directions.solve(solver, critical, restart)
        if warm:
            self.restarts[self.side] = answer.solution.restart
        return answer

    @cached_property
    def directions(self) -> Directions:
        tests = [self._imposed(test) for test in self.sample.tests]
        cones = self.null._outcome_cones(self.outcome.rows, two_sided=not self.side)
        # A bound method would make a cycle, and keep every array here until the collector ran.
        compose = partial(_compose, self.study, self.model, self.null)
        return Directions(self.study, cones, tests, compose)

    @cached_property
    def _first(self) -> tuple[Program, Floats]:
        return self.directions.first()

    def _imposed(self, test: BalanceTest | JointTest) -> Imposed | Joint:
        if isinstance(test, BalanceTest):
            return test.imposed(self.null._is_studentized)
        self.null._require_joint_balance()
        return Joint(test.cone(self.null._is_studentized), test.limit)


def _compose(
    study: Study,
    model: SensitivityModel,
    null: NullHypothesis,
    scores: Floats,
    tests: Sequence[Imposed],
    two_sided: bool,
) -> Program:
    region = null.region(study, model, scores)
    if not isinstance(region, Region):
        raise PluginError(
            f"region, in {type(model).__name__} or {type(null).__name__}, must return a Region; "
            f"got {region!r:.80}."
        )
    return null._program(region, tests, two_sided)
