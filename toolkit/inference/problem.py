"""Everything that an analysis is made of, and the testers that solve it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs

from toolkit.inference.bound import Decision
from toolkit.inference.evaluation import evaluate
from toolkit.inference.result import Result
from toolkit.inference.sample import Sample, prepare
from toolkit.inference.tester import Tester
from toolkit.interfaces.balance import BalanceConstraint
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.interfaces.parameters import field_names, vary
from toolkit.nulls.sharp import SharpNull
from toolkit.solvers.auto import Auto
from toolkit.solvers.solver import Solver
from toolkit.study.study import Study


@attrs.frozen(eq=False)
class Problem:
    """The checked arguments of an `Analysis`. `samples` is filled when it is first needed."""

    study: Study
    model: SensitivityModel
    balance: tuple[BalanceConstraint, ...] = ()
    null: NullHypothesis = attrs.field(factory=SharpNull)
    alternative: str = "two-sided"
    solver: Solver = attrs.field(factory=Auto)
    adjust: bool | str = True
    samples: list[Sample] = attrs.field(factory=list)

    def at(self, **values: Any) -> Problem:
        """At other values of the model's or the null's fields, with the same balance scores."""
        for_null = {name: values.pop(name) for name in field_names(self.null) if name in values}
        return attrs.evolve(
            self, model=vary(self.model, **values), null=vary(self.null, **for_null)
        )

    def replace(self, **changes: Any) -> Problem:
        """With other arguments, and with new balance scores if those need it."""
        stale = "study" in changes or "balance" in changes
        return attrs.evolve(self, **changes, samples=[] if stale else self.samples)

    def test(self) -> Result:
        return evaluate(self.testers(), self.model, self.null)

    def testers(self, *, diagnose: bool = True) -> list[Tester]:
        """One for each part of the study. `diagnose` warns of a doubtful tail."""
        if not self.samples:
            self.samples[:] = prepare(self.study, self.balance)
        options = self.solver, self.alternative, self.adjust, len(self.samples)
        testers = [Tester(sample, *options) for sample in self.samples]
        if diagnose:
            for tester in testers:
                tester.diagnose(self.model, self.null)
        return testers


def decide(
    testers: list[Tester], model: SensitivityModel, null: NullHypothesis, alpha: float
) -> Decision:
    return combined([tester.decide(model, null, alpha) for tester in testers])


def combined(decisions: Sequence[Decision]) -> Decision:
    """Falsified if any part falsifies, and otherwise rejected if any rejects."""
    if Decision.FALSIFIED in decisions:
        return Decision.FALSIFIED
    return Decision.REJECTED if any(decisions) else Decision.RETAINED
