"""Tests on one sample, which reuse the scores and the solver's prices from one to the next."""

from __future__ import annotations

from functools import cached_property
from types import ModuleType

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.inference import scaling
from toolkit.inference.bound import Bound, Decision
from toolkit.inference.diagnostics import Cautions
from toolkit.inference.question import Outcome, Question
from toolkit.inference.rule import PValueRule
from toolkit.inference.sample import Sample
from toolkit.inference.tails import choice, joint
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.program.program import SIGNS
from toolkit.program.statistics import cumulants_of, standardize
from toolkit.solvers.auto import Auto
from toolkit.solvers.solver import Solver
from toolkit.study.designs.cumulants import Cumulants


def _tails(null: NullHypothesis) -> ModuleType:
    return joint if joint.applies(null) else choice


@attrs.define(eq=False)
class _Scored:
    """A null's raw statistics, and on each side the outcome for the latest model that mattered."""

    null: NullHypothesis
    rows: Floats
    outcomes: dict[int, tuple[SensitivityModel, Outcome]] = attrs.field(factory=dict)


@attrs.define(eq=False, slots=False)
class Tester:
    """Poses the questions that a p-value needs, and combines their answers."""

    sample: Sample
    _solver: Solver
    _alternative: str
    _adjust: bool | str
    _parts: int
    _cautions: Cautions = attrs.field(factory=Cautions)
    _scored: list[_Scored] = attrs.field(factory=list)
    _restarts: dict[int, object] = attrs.field(factory=dict, init=False)
    _by_alpha: dict[float, Tester] = attrs.field(factory=dict, init=False)

    def __attrs_post_init__(self) -> None:
        if self._adjust == "scaled":
            self.sample.require_scalable()

    def diagnose(self, model: SensitivityModel, null: NullHypothesis) -> None:
        """Warn if the p-value will rest on a tail that is poor for these scores."""
        for side in self.sides(null):
            _tails(null).diagnose(self.question(model, null, side), self._cautions)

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
        if self._adjust == "scaled" and self.sample.level:
            return self._scaled(model, null, sign, alpha)
        bounds = []
        for side in self.sides(null, sign):
            bounds.append(self._one_side(self.question(model, null, side), alpha))
            if bounds[-1].is_falsified or (alpha and bounds[-1].pvalue < alpha):
                return bounds[-1]
        return min(bounds, key=lambda each: (each.pvalue, -each.answer.solution.lower))

    def decide(
        self, model: SensitivityModel, null: NullHypothesis, alpha: float, sign: int | None = None
    ) -> Decision:
        """Whether the p-value is below `alpha`; with `sign`, on account of that side."""
        return self.bound(model, null, sign=sign, alpha=alpha).decision(alpha)

    def decides_cheaply(self, model: SensitivityModel, null: NullHypothesis) -> bool:
        """Whether a decision costs far less than a deviate, so that bisection suits a search."""
        return not joint.applies(null) and self._unscored(model, null).program.region.has_oracle

    def exceeds_mean(self, model: SensitivityModel, null: NullHypothesis, sign: int) -> bool:
        """Whether the statistic lies beyond its mean, on this side, under every allocation."""
        return self.question(model, null._for_estimates(), sign).solve(0.0).solution.lower > 0

    def is_falsified(self, model: SensitivityModel, null: NullHypothesis) -> bool:
        return self._unscored(model, null).solve(warm=False).solution.allocation is None

    def for_alpha(self, alpha: float) -> Tester:
        """The tester with fixed balance levels that decides at this alpha."""
        if self._adjust != "scaled":
            return self
        if alpha not in self._by_alpha:
            sample = self.sample.scaled(min(alpha / scaling.FULL_ALPHA, 1.0))
            self._by_alpha[alpha] = attrs.evolve(self, sample=sample, adjust=True)
        return self._by_alpha[alpha]

    def question(self, model: SensitivityModel, null: NullHypothesis, side: int) -> Question:
        """That of one side or, with a `side` of 0, of both at once."""
        return self._posed(model, null, self._outcome(model, null, side or 1), side)

    def sides(self, null: NullHypothesis, sign: int | None = None) -> tuple[int, ...]:
        """Those of the questions that a test asks."""
        side = sign or SIGNS[self._alternative]
        return (1, -1) if not side and null._tests_sides_apart else (side,)

    def _one_side(self, question: Question, alpha: float | None) -> Bound:
        found = _tails(question.null).bound(question, self._cautions, alpha)
        other = question.null._safeguard(question.study, question.outcome.shapes[0])
        if other is None or not found.pvalue < (alpha or 1):
            return found
        guard = self._for_safeguards.bound(question.model, other, sign=question.side, alpha=alpha)
        note = f"The p-value is that of {other!r}, which is larger and guards this one."
        return found.guarded(guard, note)

    def _scaled(
        self, model: SensitivityModel, null: NullHypothesis, sign: int | None, alpha: float | None
    ) -> Bound:
        # Whatever alpha is, the full level says what is falsified.
        if alpha and (alpha >= scaling.FULL_ALPHA or not self.is_falsified(model, null)):
            return self.for_alpha(alpha).bound(model, null, sign=sign, alpha=alpha)
        found = self.for_alpha(scaling.FULL_ALPHA).bound(model, null, sign=sign)
        if not found.pvalue < scaling.FULL_ALPHA:
            return found
        return scaling.least_alpha(found, lambda a: self.for_alpha(a).bound(model, null, sign=sign))

    @cached_property
    def _for_safeguards(self) -> Tester:
        return attrs.evolve(self, solver=Auto(), scored=[])

    def _outcome(self, model: SensitivityModel, null: NullHypothesis, side: int) -> Outcome:
        study = self.sample.study
        if not self._scored or self._scored[0].null is not null:
            self._scored[:] = [_Scored(null, null._raw_rows(study))]
        known = self._scored[0].outcomes
        if side not in known or (null._is_aimed and known[side][0] is not model):
            aimed = null._aimed_rows(self._scored[0].rows, study, model, side)
            rows = [standardize(study, row) for row in aimed]
            known[side] = model, Outcome(np.array(rows), [cumulants_of(study, row) for row in rows])
        return known[side][1]

    def _unscored(self, model: SensitivityModel, null: NullHypothesis) -> Question:
        """With no outcome, only feasibility is in question."""
        return self._posed(
            model, null, Outcome(np.zeros((1, len(self.sample.study))), [Cumulants()]), 0
        )

    def _posed(
        self, model: SensitivityModel, null: NullHypothesis, outcome: Outcome, side: int
    ) -> Question:
        rule = PValueRule(
            sides=1 if SIGNS[self._alternative] else 2,
            level=self.sample.level if self._adjust else 0.0,
            additive=True,
            error_rate=model.error_rate,
            parts=self._parts,
        )
        return Question(self.sample, model, null, outcome, side, self._solver, rule, self._restarts)
