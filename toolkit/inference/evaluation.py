"""From the evidence in each part of a study to the result that users read."""

from collections.abc import Sequence

import attrs
import numpy as np

from toolkit.inference.result import ConstraintResult, Result
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.program.balance_tests import Imposed, ImposedCone
from toolkit.program.program import Status, deviate
from toolkit.references.evidence import Evidence, by_size
from toolkit.study.designs.clusters import assigned


def evaluate(testers: Sequence[Tester], model: SensitivityModel, null: BoundNull) -> Result:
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


def _evaluate_part(tester: Tester, model: SensitivityModel, null: BoundNull) -> Result:
    found, study = tester.evidence(model, null), tester.part.study
    solution, caveat = found.solution, found.program.region.caveat
    notes = (*solution.caveats, *([caveat] if caveat else []), *tester.part.caveats, *found.notes)
    if found.is_falsified:
        return Result(
            status=Status.FALSIFIED,
            probabilities=study.to_rows(np.full(len(study), np.nan)),
            notes=notes,
            solver=solution.solver,
            tail=found.name,
        )
    lower, upper = float(solution.lower), solution.upper
    if found.rule.sides == 2:  # Sides that are tested apart can both have a negative deviate.
        lower, upper = max(lower, 0.0), max(upper, 0.0)
    chances = found.chances()[study.clusters.index if study.clusters else slice(None)]
    # A dose's mean need not lie between 0 and 1.
    is_dose = not assigned(study).assignment_design.two_armed
    return Result(
        pvalue=found.pvalue,
        conditional_pvalue=found.rule.conditional(found.tail),
        deviate=lower,
        gap=0.0 if upper == lower else abs(upper * abs(upper) - lower * abs(lower)),
        status=Status.APPROXIMATE if notes else Status.OPTIMAL,
        probabilities=study.to_rows(chances if is_dose else chances.clip(0, 1)),
        constraints=tuple(_constraint(found, k, test) for k, test in enumerate(found.balance)),
        joint=found.joint,
        notes=notes,
        solver=solution.solver,
        tail=found.name,
        iterates=solution.iterates,
    )


def _constraint(found: Evidence, k: int, test: Imposed | ImposedCone) -> ConstraintResult:
    """Describe balance test `k` at the worst case."""
    worst, direction = found.solution.allocation, None
    assert worst is not None
    limit, margin, side = found.program._tests[k]
    excess, variance = worst.excess[k + 1], worst.variance[k + 1]
    if found.witness:
        moments, w = found.witness.moments[k - len(found.balance)], np.ones(1)
        if isinstance(test, ImposedCone):
            w = test.cone.worst(moments)
            limit, margin, direction = test.limit, test.cone.margin(w), by_size(test.columns, w)
        excess, variance = w @ moments.excess, w @ moments.covariance @ w
    z, limit = deviate(excess, variance), limit + deviate(margin, variance)
    binding = bool(found.solution.lower) and (side * z if side else abs(z)) > limit - 5e-3
    return ConstraintResult(test.name, test.level, z, limit, binding, direction=direction)
