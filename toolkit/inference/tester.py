"""Composing a null, balance scores and a model into a program, and its bound into a p-value."""

from __future__ import annotations

from enum import StrEnum

import attrs
import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import LevelError, PluginError
from toolkit.inference.sample import Sample
from toolkit.inference.search import bisect
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis, Tail
from toolkit.program.program import Program, Solution
from toolkit.program.region import Region
from toolkit.program.statistics import one_per_unit, standardize
from toolkit.solvers.solver import Solver

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}


class Decision(StrEnum):
    """The outcome of a test at a given alpha: equal to "rejected", "retained" or "falsified".

    Only a rejection is true in an ``if``.
    """

    REJECTED = "rejected"
    RETAINED = "retained"
    FALSIFIED = "falsified"

    def __bool__(self) -> bool:
        return self is Decision.REJECTED


@attrs.frozen
class PValueRule:
    """How one sample's deviate becomes a p-value."""

    tail: Tail
    sides: int
    level: float
    additive: bool
    error_rate: float
    parts: int

    def conditional(self, deviate: float) -> float:
        """The p-value given that the balance tests and the model cover the truth."""
        return min(1.0, self.sides * self.tail(deviate))

    def pvalue(self, deviate: float) -> float:
        weight = 1.0 if self.additive else 1 - self.level
        adjusted = weight * self.conditional(deviate) + self.level + self.error_rate
        return min(1.0, self.parts * adjusted)

    def critical(self, alpha: float) -> float | None:
        """A deviate that just rejects, if there is one in the range where solvers can use it."""
        floor = self.parts * (self.level + self.error_rate)
        if floor >= alpha * (1 - 1e-12):  # 1 - 0.95 is a hair above 0.05.
            raise LevelError(
                f"No p-value can fall below alpha={alpha:g}, because the balance level and the "
                f"model's error rate already add {floor:g} to it. Lower the level or raise alpha."
            )
        if self.pvalue(0.0) < alpha or self.pvalue(64.0) >= alpha:
            return None
        return bisect(lambda z: self.pvalue(z) >= alpha, 0.0, 64.0, 1e-10)[1]


class Tester:
    """Tests on one sample, which reuse the scores and the solver's prices from one to the next."""

    def __init__(
        self, sample: Sample, solver: Solver, *, alternative: str, adjust: bool, parts: int
    ) -> None:
        self.sample, self._solver = sample, solver
        self._sign, self._adjust, self._parts = SIGNS[alternative], adjust, parts
        self._limits = sample.limits
        self._scored: tuple[NullHypothesis, Floats] | None = None
        self._restarts: dict[int, object] = {}

    def outcome_scores(self, null: NullHypothesis) -> Floats:
        if self._scored is None or self._scored[0] is not null:
            study, source = self.sample.study, f"{type(null).__name__}.statistic"
            scores = one_per_unit(null.statistic(study), len(study), source)
            self._scored = null, standardize(study, scores)
        return self._scored[1]

    def program(
        self, model: SensitivityModel, null: NullHypothesis, sign: int | None = None
    ) -> Program:
        """The program for the alternative, or for the one side that `sign` picks."""
        sign = self._sign if sign is None else sign
        return self._compose(model, null, (sign or 1) * self.outcome_scores(null), sign == 0)

    def _compose(
        self, model: SensitivityModel, null: NullHypothesis, outcome: Floats, two_sided: bool
    ) -> Program:
        scores = read_only(np.array([outcome, *(test.values for test in self.sample.tests)]))
        region = null.region(self.sample.study, model, scores)
        if not isinstance(region, Region):
            raise PluginError(
                f"region, in {type(model).__name__} or {type(null).__name__}, must return a "
                f"Region; got {region!r:.80}."
            )
        return Program(region, self._limits, two_sided)

    def rule(self, model: SensitivityModel, null: NullHypothesis, program: Program) -> PValueRule:
        return PValueRule(
            tail=null.tail(program),
            sides=1 if self._sign else 2,
            level=self.sample.level if self._adjust else 0.0,
            additive=self.sample.learned or not null.jointly_normal,
            error_rate=model.error_rate,
            parts=self._parts,
        )

    def solve(
        self, null: NullHypothesis, program: Program, critical: float | None = None, side: int = 0
    ) -> Solution:
        solver = null.solver(self._solver)
        solution = solver.solve(program, critical=critical, restart=self._restarts.get(side))
        self._restarts[side] = solution.restart
        return solution

    def decide(
        self, model: SensitivityModel, null: NullHypothesis, alpha: float, sign: int | None = None
    ) -> Decision:
        """Whether the p-value is below `alpha`; with `sign`, on account of that side."""
        program = self.program(model, null, sign)
        rule = self.rule(model, null, program)
        solution = self.solve(null, program, rule.critical(alpha), sign or 0)
        if solution.allocation is None:
            return Decision.FALSIFIED
        rejects = self.outcome_scores(null).any() and rule.pvalue(solution.lower) < alpha
        return Decision.REJECTED if rejects else Decision.RETAINED

    def exceeds_mean(self, model: SensitivityModel, null: NullHypothesis, sign: int) -> bool:
        """Whether the statistic lies beyond its mean, on this side, under every allocation."""
        return self.solve(null, self.program(model, null, sign), 0.0, sign).lower > 0

    def is_falsified(self, model: SensitivityModel, null: NullHypothesis) -> bool:
        program = self._compose(model, null, np.zeros(len(self.sample.study)), two_sided=True)
        return null.solver(self._solver).solve(program).allocation is None
