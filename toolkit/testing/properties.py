"""What must hold of any analysis, whichever plug-ins it is made of.

Each check is handed the result of the analysis, so that one solve serves them all.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from toolkit.analysis import Analysis
from toolkit.data.study import Study
from toolkit.inference.result import Result
from toolkit.interfaces.balance import BalanceConstraint, BalanceScore, Part
from toolkit.interfaces.model import SensitivityModel
from toolkit.program.program import Status
from toolkit.testing.strategies import rewrite

# Near zero a deviate is the root of a solver's tolerance; an approximate oracle errs by more.
_EXACT, _APPROXIMATE = 2e-3, 2e-2


class ConformanceError(AssertionError):
    """A plug-in broke a property. The message says which, and what that usually means."""


def require(holds: object, message: str) -> None:
    if not holds:
        raise ConformanceError(message)


def _strength(result: Result) -> float:
    """The deviate, with falsification as its limit."""
    return math.inf if result.status is Status.FALSIFIED else result.deviate


def at_least(first: Result, second: Result) -> bool:
    slack = _APPROXIMATE if first.notes or second.notes else _EXACT
    return _strength(first) >= _strength(second) - slack


def same(first: Result, second: Result) -> bool:
    return at_least(first, second) and at_least(second, first)


def check_monotone(analysis: Analysis, before: Result, larger: SensitivityModel) -> None:
    after = attrs.evolve(analysis, model=larger).test()
    require(
        # A t statistic can creep up with gamma, which is harmless while its p-value rises too.
        at_least(before, after) or after.conditional_pvalue > before.conditional_pvalue,
        f"The deviate rose with gamma: {before} under {analysis.model}, but {after} under "
        f"{larger}. A larger gamma must allow all that a smaller one does.",
    )


@attrs.frozen
class _Lifted(BalanceConstraint):
    """The same division of the study, with no score to test."""

    constraint: BalanceConstraint

    def statistics(self, study: Study) -> Sequence[BalanceScore]:
        return []

    def parts(self, study: Study) -> Sequence[Part]:
        return [Part([], part.sets) for part in self.constraint.parts(study)]


def check_sharpening(analysis: Analysis, constrained: Result) -> None:
    (constraint,) = analysis.balance
    plain = attrs.evolve(analysis, balance=_Lifted(constraint)).test()
    require(
        at_least(constrained, plain),
        f"A constraint lowered the deviate (d* < d_*): {constrained} with it, {plain} without. "
        "The outcome's moments must not depend on the other statistics.",
    )
    for test in constrained.constraints:
        require(
            abs(test.deviate) <= test.limit + _EXACT,
            f"The worst case fails the balance test that it should pass: {test}.",
        )


def check_row_order(analysis: Analysis, before: Result) -> None:
    study = analysis.study
    order = np.random.default_rng(len(study)).permutation(len(study))
    shuffled = rewrite(study, order, sets=len(study.sets) - study.sets.index)
    after = attrs.evolve(analysis, study=shuffled).test()
    require(
        same(before, after),
        f"The result changed with the order of the rows or the labels of the sets: {before}, "
        f"then {after}. Identify units by their data, never by their position.",
    )


def check_units(analysis: Analysis, before: Result) -> None:
    study = analysis.study
    rescaled = rewrite(study, outcome=40 * study.outcome - 7)
    after = attrs.evolve(analysis, study=rescaled).test()
    require(
        same(before, after),
        f"The result changed when the outcome was shifted and rescaled: {before}, then {after}.",
    )


def check_probabilities(study: Study, result: Result) -> None:
    if result.status is not Status.FALSIFIED:
        totals = study.sets.sum(result.probabilities[study.rows])
        require(
            np.allclose(totals, study.treated_counts, atol=1e-5),
            "The worst-case chances of treatment do not add up to each set's number of treated.",
        )
