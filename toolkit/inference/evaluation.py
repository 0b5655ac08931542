"""From the bounds on each part of a study to the result that users read."""

from collections.abc import Sequence

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.inference.bound import Bound
from toolkit.inference.result import ConstraintResult, JointResult, Result
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.nulls.joint import JointNull
from toolkit.program.balance_tests import JointTest
from toolkit.program.program import Status, deviate
from toolkit.solvers.directions import Joint
from toolkit.study.designs.moments import Moments


def evaluate(testers: Sequence[Tester], model: SensitivityModel, null: NullHypothesis) -> Result:
    """Test each part of the study, and combine them by Bonferroni's rule."""
    parts = tuple(_evaluate_part(tester, model, null) for tester in testers)
    if len(parts) == 1:
        return parts[0]
    for part in parts:
        if part.status is Status.FALSIFIED:
            return attrs.evolve(part, parts=parts)
    strongest = min(parts, key=lambda part: part.pvalue)
    return attrs.evolve(
        strongest,
        conditional_pvalue=min(1.0, len(parts) * strongest.conditional_pvalue),
        probabilities=np.fmax.reduce([part.probabilities for part in parts]),
        constraints=tuple(constraint for part in parts for constraint in part.constraints),
        parts=parts,
    )


def _evaluate_part(tester: Tester, model: SensitivityModel, null: NullHypothesis) -> Result:
    bound = tester.bound(model, null)
    question, tail, solution = bound.question, bound.tail, bound.answer.solution
    study, caveat = question.study, bound.answer.program.region.caveat
    notes = (*solution.caveats, *([caveat] if caveat else []), *tester.sample.caveats, *tail.notes)
    if bound.is_falsified:
        nothing = study.to_rows(np.full(len(study), np.nan))
        return Result(
            status=Status.FALSIFIED,
            probabilities=nothing,
            notes=notes,
            solver=solution.solver,
            tail=tail.name,
        )
    chances, moments = question.directions.witness(bound.answer)
    balance = moments[len(question.directions.outcomes) :]
    lower, upper = float(solution.lower), solution.upper
    if bound.rule.sides == 2:  # Sides that are tested apart can both have a negative deviate.
        lower, upper = max(lower, 0.0), max(upper, 0.0)
    return Result(
        pvalue=bound.pvalue,
        conditional_pvalue=bound.rule.conditional(tail.probability),
        deviate=lower,
        gap=abs(upper * abs(upper) - lower * abs(lower)),
        status=Status.APPROXIMATE if notes else Status.OPTIMAL,
        probabilities=study.to_rows(chances.clip(0, 1)),
        constraints=tuple(_constraint(bound, k, each) for k, each in enumerate(balance)),
        joint=_joint(bound, chances),
        notes=notes,
        solver=solution.solver,
        tail=tail.name,
        iterates=solution.iterates,
    )


def _constraint(bound: Bound, k: int, moments: Moments) -> ConstraintResult:
    test, imposed = bound.question.sample.tests[k], bound.question.directions.tests[k]
    program, direction = bound.answer.program, None
    limit, margin, side = program._tests[k]
    excess, variance = moments.excess[0], moments.covariance[0, 0]
    if isinstance(test, JointTest) and isinstance(imposed, Joint):
        w = imposed.cone.worst(moments)
        excess, variance = w @ moments.excess, w @ moments.covariance @ w
        limit, margin = imposed.limit, imposed.cone.margin(w)
        direction = _by_size([column.name for column in test.columns], w)
    z, limit = deviate(excess, variance), limit + deviate(margin, variance)
    binding = bool(bound.answer.solution.lower) and (side * z if side else abs(z)) > limit - 5e-3
    return ConstraintResult(test.name, test.level, z, limit, binding, direction=direction)


def _joint(bound: Bound, chances: Floats) -> JointResult | None:
    question, null = bound.question, bound.question.null
    if not (isinstance(null, JointNull) and null._chooses):
        return None
    moments = question.study.assignment_design.moments(
        question.study, question.outcome.rows, chances
    )
    deviates = moments.excess / moments.deviations
    if null.combine == "best":
        strongest = np.argmax(deviates if question.side else np.abs(deviates))
        direction = (np.arange(len(deviates)) == strongest) * np.sign(deviates)
    else:
        direction = question.directions.outcomes[0].worst(moments)
    turn = -1 if question.side < 0 and bound.rule.sides == 2 else 1
    named = dict(zip(null._names, (turn * deviates).tolist(), strict=True))
    return JointResult(named, _by_size(null._names, turn * direction), moments.correlation)


def _by_size(names: Sequence[str], weights: Floats) -> dict[str, float]:
    weights = weights / (np.linalg.norm(weights) or 1.0)
    return {names[k]: float(weights[k]) for k in np.argsort(-np.abs(weights), kind="stable")}
