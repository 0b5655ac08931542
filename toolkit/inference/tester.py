"""Tests on one part of a study, which reuse scores and the solver's prices from one to the next."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import ApproximationWarning, PluginError, warn
from toolkit.inference import scaling
from toolkit.inference.preparation import PreparedPart
from toolkit.interfaces.descriptions import model_at_extreme
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.program.balance_tests import Imposed, ImposedCone
from toolkit.program.program import SIGNS
from toolkit.program.statistics import cumulants_of, standardize
from toolkit.progress_bars import with_progress
from toolkit.references.evidence import Decision, Evidence
from toolkit.references.rule import PValueRule
from toolkit.references.sided_test import SidedTest
from toolkit.solvers.auto import Auto
from toolkit.solvers.solver import Solver
from toolkit.study.designs.clusters import assigned, totalled
from toolkit.study.designs.cumulants import Cumulants

_Value = TypeVar("_Value")


@attrs.define(eq=False, slots=False)
class Tester:
    """Poses the sided tests that a p-value needs, and combines their evidence.

    Its methods take a null that is bound to the whole study.
    """

    part: PreparedPart
    _solver: Solver
    _adjust: bool | str
    _warned: list[str] = attrs.field(factory=list)  # A test or a search warns only once.
    _restarts: dict[int, object] = attrs.field(factory=dict, init=False)
    _by_alpha: dict[float, Tester] = attrs.field(factory=dict, init=False)
    # What was last computed for each purpose, with the objects that it was computed from.
    _latest: dict[object, tuple[Sequence[object], Any]] = attrs.field(factory=dict, init=False)

    def __attrs_post_init__(self) -> None:
        if self._adjust == "scaled":
            self.part.require_scalable()

    def diagnose(self, model: SensitivityModel, null: BoundNull) -> None:
        """Warn if the p-value will rest on a tail that is poor for these scores."""
        for side in sides(null):
            self.bound_here(null).reference.diagnose(self.pose(model, null, side))

    @with_progress("Testing")
    def evidence(
        self,
        model: SensitivityModel,
        null: BoundNull,
        *,
        sign: int | None = None,
        alpha: float | None = None,
    ) -> Evidence:
        """Bound the p-value; with `sign`, on account of that side alone.

        With `alpha`, the bound is refined only until it is clear on which side of that it lies.
        """
        if self._adjust == "scaled" and self.part.level:
            return self._scaled(model, null, sign, alpha)
        found = []
        for side in sides(null, sign):
            found.append(self._one_side(model, null, side, alpha))
            if found[-1].is_falsified or (alpha and found[-1].pvalue < alpha):
                return found[-1]
        return min(found, key=lambda each: (each.pvalue, -each.solution.lower))

    def decides_cheaply(self, model: SensitivityModel, null: BoundNull) -> bool:
        """Whether a decision costs far less than a deviate, and can be had to more digits."""
        return not null.reference.combine and self._unscored(model, null).program.region.has_oracle

    def is_falsified(self, model: SensitivityModel, null: BoundNull) -> bool:
        return self._unscored(model, null).solve(warm=False).is_falsified

    def for_alpha(self, alpha: float) -> Tester:
        """The tester with fixed balance levels that decides at this alpha."""
        if self._adjust != "scaled":
            return self
        if alpha not in self._by_alpha:
            part = self.part.scaled(min(alpha / scaling.FULL_ALPHA, 1.0))
            self._by_alpha[alpha] = attrs.evolve(self, part=part, adjust=True)
            self._by_alpha[alpha]._latest = self._latest
        return self._by_alpha[alpha]

    def quiet(self) -> Tester:
        """A copy that gives no warnings, for a scan whose p-values are mostly far from alpha."""
        return attrs.evolve(self, warned=["Nothing more."])

    def pose(self, model: SensitivityModel, null: BoundNull, side: int) -> SidedTest:
        """Pose the test of one side or, with a `side` of 0, of both at once."""
        here, study = self.bound_here(null), assigned(self.part.study)

        def score() -> tuple[Floats, list[Cumulants]]:
            given = here.scores(model, side or 1)
            rows = [standardize(study, totalled(self.part.study, row)) for row in given]
            return np.array(rows), [cumulants_of(study, row) for row in rows]

        here.study_for(model)  # A design is refused before any score can stumble on it.
        sources = (here, model if here.is_aimed else None)
        return self._posed(model, here, side, *self._remembered(side or 1, sources, score))

    def bound_here(self, null: BoundNull) -> BoundNull:
        """Bind the null to this part's own sets."""
        if self.part.is_whole or null.study is self.part.study:
            return null
        bind = partial(null.null.bind, self.part.study, null.alternative)
        return self._remembered("null", (null,), bind)

    def _one_side(
        self, model: SensitivityModel, null: BoundNull, side: int, alpha: float | None
    ) -> Evidence:
        here, test = self.bound_here(null), self.pose(model, null, side)
        found = here.reference.evaluate(test, alpha)
        if not found.pvalue < (alpha or 1):
            return found
        for guard in here.guards(test):
            name = guard.describe()
            note = f"The p-value is that of {name}, which is larger and guards this one."
            other = self._for_guards.evidence(model, guard, sign=side, alpha=alpha)
            found = found.guarded(other, note)
        return found

    def _scaled(
        self, model: SensitivityModel, null: BoundNull, sign: int | None, alpha: float | None
    ) -> Evidence:
        # Whatever alpha is, the full level says what is falsified.
        if alpha and (alpha >= scaling.FULL_ALPHA or not self.is_falsified(model, null)):
            return self.for_alpha(alpha).evidence(model, null, sign=sign, alpha=alpha)
        found = self.for_alpha(scaling.FULL_ALPHA).evidence(model, null, sign=sign)
        if not found.pvalue < scaling.FULL_ALPHA:
            return found
        return scaling.least_alpha(
            found, lambda a: self.for_alpha(a).evidence(model, null, sign=sign)
        )

    @cached_property
    def _for_guards(self) -> Tester:
        return attrs.evolve(self, solver=Auto())

    def _unscored(self, model: SensitivityModel, null: BoundNull) -> SidedTest:
        """With no outcome, only feasibility is in question."""
        nothing = np.zeros((1, len(assigned(self.part.study))))
        return self._posed(model, self.bound_here(null), 0, nothing, [Cumulants()])

    def _posed(
        self,
        model: SensitivityModel,
        null: BoundNull,
        side: int,
        scores: Floats,
        cumulants: Sequence[Cumulants],
    ) -> SidedTest:
        part, seen, region_of = self.part, null.study_for(model), partial(null.region, model)
        law_of = region_of if null.null.is_sharp else partial(model.region, seen)
        name = type(model).__name__
        if not 0 <= model.error_rate <= 1:
            raise PluginError(f"{name}.error_rate must be a probability; got {model.error_rate!r}.")

        def impose() -> list[Imposed | ImposedCone]:
            under_bias = partial(model_at_extreme, model, seen)
            return [test.imposed(null.is_studentized, under_bias) for test in part.tests]

        sources = (part, model, null.is_studentized, seen if model.uses_outcomes else None)
        level = part.level if self._adjust else 0.0
        tails = 1 if SIGNS[null.alternative] else 2
        return SidedTest(
            study=assigned(part.study),
            scores=scores,
            cumulants=cumulants,
            side=side,
            region_of=region_of,
            law_of=law_of,
            warn=partial(_warn_once, self._warned),
            model_name=name,
            combine=null.reference.combine,
            balance=self._remembered("balance", sources, impose),
            rule=PValueRule(tails, level, True, model.error_rate, part.count),
            jointly_normal=null.null.jointly_normal and not part.additive,
            solver=null.null.solver(self._solver),
            restarts=self._restarts,
        )

    def _remembered(
        self, purpose: object, sources: Sequence[object], compute: Callable[[], _Value]
    ) -> _Value:
        known = self._latest.get(purpose)
        if known is None or not all(map(operator.is_, known[0], sources)):
            known = self._latest[purpose] = sources, compute()
        return known[1]


def sides(null: BoundNull, sign: int | None = None) -> tuple[int, ...]:
    """The sides to test: +1, -1, both in turn, or 0 for one two-sided solve."""
    side = sign or SIGNS[null.alternative]
    is_apart = null.is_aimed or null.reference.combine == "positive"
    return (1, -1) if is_apart and not side else (side,)


def decide(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, alpha: float
) -> Decision:
    return combined([t.evidence(model, null, alpha=alpha).decision(alpha) for t in testers])


def combined(decisions: Sequence[Decision]) -> Decision:
    """The study is falsified if any part is, and otherwise rejects if any part does."""
    if Decision.FALSIFIED in decisions:
        return Decision.FALSIFIED
    return Decision.REJECTED if any(decisions) else Decision.RETAINED


def diagnose(testers: Sequence[Tester], model: SensitivityModel, null: BoundNull) -> None:
    """Give the warnings that a test of this null deserves."""
    if caution := null.caution(interval=False):
        warn(caution, ApproximationWarning)
    for tester in testers:
        tester.diagnose(model, null)


def _warn_once(warned: list[str], message: str) -> None:
    if not warned:
        warned.append(message)
        warn(message, ApproximationWarning)
