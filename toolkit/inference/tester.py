"""Composing a null, balance scores and a model into a program, and its answer into a p-value."""

from __future__ import annotations

import math
from enum import StrEnum
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import attrs
import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import PluginError
from toolkit.inference.diagnostics import Cautions, needs_second_opinion
from toolkit.inference.roots import Reading
from toolkit.inference.rule import PValueRule, critical_deviate
from toolkit.inference.sample import Sample
from toolkit.inference.tails.draws import draws_of, has_law
from toolkit.inference.tails.worst_case import WorstTail, cantelli_tail, worst_tail
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis, normal_tail
from toolkit.program.program import Program, Solution
from toolkit.program.region import Region
from toolkit.program.shape import Shape, is_right_skewed
from toolkit.program.statistics import one_per_unit, standardize
from toolkit.solvers.auto import Auto, exact_solver
from toolkit.solvers.solver import Solver

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}
# A solver reports any least deviate from here down as about 0.
_FLAT = 1e-2


class Decision(StrEnum):
    """The outcome of a test at a given alpha: equal to "rejected", "retained" or "falsified".

    Only a rejection is true in an ``if``.
    """

    REJECTED = "rejected"
    RETAINED = "retained"
    FALSIFIED = "falsified"

    def __bool__(self) -> bool:
        return self is Decision.REJECTED


class Bound(NamedTuple):
    """A solved program, and its one-sided tail. That is nan if the model is falsified."""

    program: Program
    solution: Solution
    rule: PValueRule
    tail: WorstTail

    @property
    def pvalue(self) -> float:
        falsified = self.solution.allocation is None
        return math.nan if falsified else self.rule.pvalue(self.tail.probability)

    def decision(self, alpha: float) -> Decision:
        if self.solution.allocation is None:
            return Decision.FALSIFIED
        return Decision.REJECTED if self.pvalue < alpha else Decision.RETAINED

    def reading(self, alpha: float) -> Reading:
        """Whether it rejects, with the margin that guides a root finder."""
        return Reading(bool(self.decision(alpha)), self._margin(alpha))

    def _margin(self, alpha: float) -> float:
        """About how far the p-value is below `alpha`, in normal deviates; nan if unknown."""
        tail, lower, upper = self.tail.probability, self.solution.lower, self.solution.upper
        critical = -NormalDist().inv_cdf(self.rule.largest_tail(alpha))
        if tail != normal_tail(lower):
            known = 0 < tail < 1 and self.tail.name != "bound"
            return -NormalDist().inv_cdf(tail) - critical if known else math.nan
        # A solver that stopped early leaves its lower bound at 0 or at the critical value.
        stopped = not lower or math.isclose(lower, critical, rel_tol=1e-9)
        return (upper if stopped else lower) - critical if abs(upper) > _FLAT else math.nan


def _is_auto(null: NullHypothesis) -> bool:
    """Whether the choice of tail is left to the toolkit."""
    return null._is_sharp and null.tail_method == "auto"


class _Outcome(NamedTuple):
    null: NullHypothesis
    scores: Floats
    shape: Shape


@attrs.define(eq=False, slots=False)
class Tester:
    """Tests on one sample, which reuse the scores and the solver's prices from one to the next."""

    sample: Sample
    _solver: Solver
    _alternative: str
    _adjust: bool
    _parts: int
    _cautions: Cautions = attrs.field(factory=Cautions)
    _latest: _Outcome | None = attrs.field(default=None, init=False)
    _restarts: dict[int, object] = attrs.field(factory=dict, init=False)

    def diagnose(self, model: SensitivityModel, null: NullHypothesis) -> None:
        """Warn if the p-value will rest on a tail that is poor for these scores."""
        study, outcome = self.sample.study, self._outcome(null)
        if not null._is_sharp:
            self._cautions.doubtful(null._doubt(study, outcome.shape))
        elif null.tail_method == "normal":
            self._cautions.normal_chosen(outcome.shape.doubt(study))
        elif self.wants_accurate(null) and not has_law(study, self._program(model, null).region):
            self._cautions.no_law(model, outcome.shape.doubt(study))

    def bound(
        self,
        model: SensitivityModel,
        null: NullHypothesis,
        *,
        sign: int | None = None,
        alpha: float | None = None,
    ) -> Bound:
        """Bound the p-value; with `sign`, on account of that side alone.

        With `alpha`, the bound is refined only until it is clear on which side of that it lies.
        """
        program = self._program(model, null, sign)
        accurate = self.wants_accurate(null) and has_law(self.sample.study, program.region)
        found = self._accurate(model, null, program, sign, alpha) if accurate else None
        found = found or self._from_deviate(model, null, program, sign, alpha)
        if not accurate and found.pvalue < (alpha or 0.5) and self._is_skewed(null, found, sign):
            # A solve that stopped early is repeated in full, so that `decide` chooses as `test`.
            full = found
            if alpha:
                full = self._from_deviate(model, null, self._program(model, null, sign), sign, None)
            if full is found or self._is_skewed(null, full, sign):
                fresh = self._program(model, null, sign)
                found = self._accurate(model, null, fresh, sign, alpha) or found
        other = null._safeguard(self.sample.study, self._outcome(null).shape)
        if other is not None and found.pvalue < (alpha or 1):
            guard = self._for_safeguards.bound(model, other, sign=sign, alpha=alpha)
            if guard.pvalue > found.pvalue:
                note = f"The p-value is that of {other!r}, which is larger and guards this one."
                tail = guard.tail._replace(notes=(note, *guard.tail.notes))
                return found._replace(rule=guard.rule, tail=tail)
        return found

    def decide(
        self, model: SensitivityModel, null: NullHypothesis, alpha: float, sign: int | None = None
    ) -> Decision:
        """Whether the p-value is below `alpha`; with `sign`, on account of that side."""
        return self.bound(model, null, sign=sign, alpha=alpha).decision(alpha)

    def has_oracle(self, model: SensitivityModel, null: NullHypothesis) -> bool:
        """With one, a decision is far cheaper than a deviate, and bisection suits a search."""
        return self._unscored(model, null).region.has_oracle

    def outcome_scores(self, null: NullHypothesis) -> Floats:
        return self._outcome(null).scores

    def exceeds_mean(self, model: SensitivityModel, null: NullHypothesis, sign: int) -> bool:
        """Whether the statistic lies beyond its mean, on this side, under every allocation."""
        null = null._for_estimates()
        return self._solve(null, self._program(model, null, sign), 0.0, sign).lower > 0

    def is_falsified(self, model: SensitivityModel, null: NullHypothesis) -> bool:
        return null.solver(self._solver).solve(self._unscored(model, null)).allocation is None

    def _unscored(self, model: SensitivityModel, null: NullHypothesis) -> Program:
        """The program with no outcome, in which only feasibility is in question."""
        scores = self._stack(np.zeros(len(self.sample.study)))
        return self._compose(model, null, scores, two_sided=True)

    def _from_deviate(
        self,
        model: SensitivityModel,
        null: NullHypothesis,
        program: Program,
        sign: int | None,
        alpha: float | None,
    ) -> Bound:
        """Take the null's own tail at the least deviate."""
        outcome, reference = self._outcome(null), null.tail(program)
        rule = self._rule(model, jointly_normal=null.jointly_normal and not program.margins.any())
        enough = alpha and rule.largest_tail(alpha)
        by_default = _is_auto(null)
        # A second opinion needs the deviate itself, and not only its side of the critical value.
        early = enough and not (by_default and needs_second_opinion(outcome.shape, enough))
        critical = critical_deviate(reference, enough) if enough and early else None
        solution = self._solve(null, program, critical, sign)
        if solution.allocation is None:
            return Bound(program, solution, rule, WorstTail(math.nan, null._tail_name))
        # An outcome that no assignment could change is no evidence for either side.
        probability = reference(solution.lower) if outcome.scores.any() else 1.0
        claim = enough or probability
        if by_default and claim / 3 < probability <= claim:
            self._second_opinion(model, null, sign, claim)
        return Bound(program, solution, rule, WorstTail(probability, null._tail_name))

    def _is_skewed(self, null: NullHypothesis, found: Bound, sign: int | None) -> bool:
        """Whether `auto` must switch after all, as the model's own chances skew the total."""
        study, region, worst = self.sample.study, found.program.region, found.solution.allocation
        if not (_is_auto(null) and worst and study.is_matched.all() and has_law(study, region)):
            return False
        side = (sign or SIGNS[self._alternative] or 1) * np.sign(worst.excess[0])
        chances = region.probabilities(worst.point)
        return is_right_skewed(study, side * self._outcome(null).scores, chances)

    def _second_opinion(
        self, model: SensitivityModel, null: NullHypothesis, sign: int | None, claim: float
    ) -> None:
        """Warn if the tail that `auto` kept as normal is well above `claim`."""
        shape = self._outcome(null).shape
        if needs_second_opinion(shape, claim):
            program, found = self._program(model, null, sign), None
            if has_law(self.sample.study, program.region):
                found = self._accurate(model, null, program, sign, None)
            self._cautions.compare(shape, claim, found.tail.probability if found else None)

    def _accurate(
        self,
        model: SensitivityModel,
        null: NullHypothesis,
        program: Program,
        sign: int | None,
        alpha: float | None,
    ) -> Bound | None:
        """Maximise the tail itself; or None, with a warning, if the sets prove to be dependent."""
        study, rule = self.sample.study, self._rule(model, jointly_normal=False)
        enough = alpha and rule.largest_tail(alpha)
        if enough and program.region.has_oracle:
            # Most of the effects that an interval tries are so far out that any bound will do.
            quick = self._solve(null, program, math.sqrt(1 / enough - 1), sign)
            if quick.allocation is None or cantelli_tail(quick.lower) < enough:
                return Bound(program, quick, rule, WorstTail(cantelli_tail(quick.lower), "bound"))
            program = self._program(model, null, sign)
        # No prices are carried over, so that every search meets the very p-values of `test`.
        solution = null.solver(self._solver).solve(program)
        if solution.allocation is None:
            return Bound(program, solution, rule, WorstTail(math.nan, "normal"))
        if enough and not program.region.has_oracle and cantelli_tail(solution.lower) < enough:
            return Bound(program, solution, rule, WorstTail(cantelli_tail(solution.lower), "bound"))
        draws = draws_of(study, model, program.region, self._scores(null, sign))
        if not draws.explains(program.region, solution.allocation):
            self._cautions.no_law(model, self._outcome(null).shape.doubt(study))
            return None
        tail = worst_tail(draws, program, solution, exact_solver(self._solver), enough)
        return Bound(program, solution, rule, tail)

    @cached_property
    def _for_safeguards(self) -> Tester:
        return attrs.evolve(self, solver=Auto())

    def _outcome(self, null: NullHypothesis) -> _Outcome:
        if self._latest is None or self._latest.null is not null:
            study, source = self.sample.study, f"{type(null).__name__}.statistic"
            scores = standardize(study, one_per_unit(null.statistic(study), len(study), source))
            self._latest = _Outcome(null, scores, Shape.of(study, scores))
        return self._latest

    def wants_accurate(self, null: NullHypothesis) -> bool:
        shape = self._outcome(null).shape
        if not (null._is_sharp and shape.terms) or null.tail_method == "normal":
            return False
        return null.tail_method == "accurate" or shape.doubt(self.sample.study) is not None

    def _stack(self, outcome: Floats) -> Floats:
        return read_only(np.array([outcome, *(test.values for test in self.sample.tests)]))

    def _scores(self, null: NullHypothesis, sign: int | None) -> Floats:
        """Every statistic's scores, the outcome's turned towards the side that is tested."""
        return self._stack((sign or SIGNS[self._alternative] or 1) * self._outcome(null).scores)

    def _program(
        self, model: SensitivityModel, null: NullHypothesis, sign: int | None = None
    ) -> Program:
        two_sided = not (sign or SIGNS[self._alternative])
        return self._compose(model, null, self._scores(null, sign), two_sided)

    def _compose(
        self, model: SensitivityModel, null: NullHypothesis, scores: Floats, two_sided: bool
    ) -> Program:
        region = null.region(self.sample.study, model, scores)
        if not isinstance(region, Region):
            raise PluginError(
                f"region, in {type(model).__name__} or {type(null).__name__}, must return a "
                f"Region; got {region!r:.80}."
            )
        return null._program(region, self.sample.tests, two_sided)

    def _rule(self, model: SensitivityModel, *, jointly_normal: bool) -> PValueRule:
        return PValueRule(
            sides=1 if SIGNS[self._alternative] else 2,
            level=self.sample.level if self._adjust else 0.0,
            additive=self.sample.learned or not jointly_normal,
            error_rate=model.error_rate,
            parts=self._parts,
        )

    def _solve(
        self, null: NullHypothesis, program: Program, critical: float | None, sign: int | None
    ) -> Solution:
        solver, side = null.solver(self._solver), sign or 0
        solution = solver.solve(program, critical=critical, restart=self._restarts.get(side))
        self._restarts[side] = solution.restart
        return solution
