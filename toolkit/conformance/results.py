"""What must hold of the result of any analysis, whichever plug-ins it is made of."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from toolkit.conformance.rewriting import reordered
from toolkit.conformance.verdicts import POSITIONAL, require
from toolkit.inference.evaluation import evaluate
from toolkit.inference.preparation import PreparedPart
from toolkit.inference.result import Result
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.program.program import Status

# Near zero a deviate is the root of a solver's tolerance; an approximate oracle errs by more.
_EXACT, _APPROXIMATE = 2e-3, 2e-2


def check_result(testers: Sequence[Tester], model: SensitivityModel, null: BoundNull) -> None:
    """The worst case is a distribution that passes the tests, which only raise the deviate."""
    result, study = evaluate(testers, model, null), null.study
    if result.status is not Status.FALSIFIED and study.assignment_design.two_armed:
        totals = study.sets.sum(result.probabilities[study.rows])
        analysed = ~np.isnan(totals)  # The parts of a split need not cover the study.
        require(
            np.allclose(totals[analysed], study.treated_counts[analysed], atol=1e-5),
            "The worst-case chances of treatment do not add up to each set's number of treated.",
        )
    for tester, tested in zip(testers, result.parts or [result], strict=True):
        if tester.part.tests:
            _check_constraints(tester, tested, model, null)
    if not null.null.is_sharp:  # Any other is its scores and the model's region.
        shuffled = null.null.bind(reordered(study)[0], null.alternative)
        before, after = (
            evaluate([attrs.evolve(testers[0], part=PreparedPart(each.study))], model, each)
            for each in (null, shuffled)
        )
        require(
            _at_least(before, after) and _at_least(after, before),
            f"The result of {null.null!r:.80} {POSITIONAL}",
        )


def check_monotone(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, larger: SensitivityModel
) -> None:
    before, after = (evaluate(testers, each, null) for each in (model, larger))
    require(
        # A t statistic can creep up with gamma, which is harmless while its p-value rises too.
        _at_least(before, after) or after.conditional_pvalue > before.conditional_pvalue,
        f"The deviate rose with gamma: {before} under {model}, but {after} under "
        f"{larger}. A larger gamma must allow all that a smaller one does.",
    )


def _check_constraints(
    tester: Tester, tested: Result, model: SensitivityModel, null: BoundNull
) -> None:
    free = evaluate([attrs.evolve(tester, part=attrs.evolve(tester.part, tests=()))], model, null)
    require(
        _at_least(tested, free),
        f"A constraint lowered the deviate (d* < d_*): {tested} with it, {free} without. "
        "The outcome's moments must not depend on the other statistics.",
    )
    for found, test in zip(
        tested.constraints, tester.part.tests, strict=False
    ):  # None if falsified.
        side = getattr(test, "side", 0)
        require(
            (side * found.deviate if side else abs(found.deviate)) <= found.limit + _EXACT,
            f"The worst case fails the balance test that it should pass: {found}.",
        )


def _strength(result: Result) -> float:
    """The deviate, with falsification as its limit. A negative one is not exact."""
    return math.inf if result.status is Status.FALSIFIED else max(result.deviate, 0.0)


def _at_least(first: Result, second: Result) -> bool:
    slack = _APPROXIMATE if first.notes or second.notes else _EXACT
    return _strength(first) >= _strength(second) - slack
