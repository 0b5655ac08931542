"""All the checks, on one analysis."""

from collections.abc import Sequence

from toolkit.conformance.constraints import check_scores
from toolkit.conformance.designs import check_design
from toolkit.conformance.growth import idle_parameters, refuse_idle
from toolkit.conformance.models import check_region
from toolkit.conformance.nulls import check_nulls
from toolkit.conformance.reach import Probe
from toolkit.conformance.results import check_result
from toolkit.conformance.rewriting import thinned
from toolkit.conformance.verdicts import checking
from toolkit.errors import ConformanceError
from toolkit.inference.preparation import prepare
from toolkit.inference.tester import Tester
from toolkit.interfaces.balance import BalanceConstraint
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.progress_bars import progress
from toolkit.solvers.solver import Solver
from toolkit.tables import Summary

_MOST_UNITS = 2500
_UNCHECKED = (
    "Not checked: the sign of the null's scores, and that they are fixed under it. That takes "
    "scores for no effect: a field named effect, at whose value 0 these outcomes can be scored."
)


def check(
    model: SensitivityModel,
    balance: Sequence[BalanceConstraint],
    null: BoundNull,
    solver: Solver,
    adjust: bool | str,
) -> Summary:
    """Raise `ConformanceError`, or say what was checked."""
    whole, study, models = null.study, thinned(null.study, _MOST_UNITS), model.component_models()
    if null.null.is_composite:  # Its budget means nothing in a subset.
        study = whole
    scope = f"all {len(whole.sets):,} sets"
    if study is not whole:
        scope = f"{len(study.sets):,} of the {len(whole.sets):,} sets, drawn at random"
    steps = 2 * len(models) + len(balance) + 2
    try:
        with checking(), progress("Checking", steps) as advance:
            checked = null if study is whole else null.null.bind(study, null.alternative)
            probe = Probe.of(checked.study_for(model))
            if not study.assignment_design.two_armed:
                check_design(study)
            for member in models:
                check_region(member, probe)
                advance()
                idle = idle_parameters(member, probe)
                if idle and study is not whole:  # It may act only on sets that were not drawn.
                    idle = idle_parameters(member, Probe.of(null.study_for(model)))
                refuse_idle(member, idle)
                advance()
            for constraint in balance:
                check_scores(constraint, study)
                advance()
            is_fixed = check_nulls(checked, model)
            advance()
            check_result(
                [Tester(p, solver, adjust) for p in prepare(study, balance)], model, checked
            )
            advance()
    except Exception as error:
        if not isinstance(error, ConformanceError):
            error.add_note(f"This arose in checks that reorder and reassign {scope}.")
        raise
    plug_ins: list[tuple[str, object]] = [("model", m) for m in models] + [
        ("balance", c) for c in balance
    ]
    plug_ins = [("design", whole.assignment_design)] * (
        not whole.assignment_design.two_armed
    ) + plug_ins
    rows = [
        {"role": role, "plug-in": type(plug_in).__name__}
        for role, plug_in in [*plug_ins, ("null", null.null)]
    ]
    return Summary("Checks passed", {"Checked on": scope}, [rows], [] if is_fixed else [_UNCHECKED])
