"""Searches over a model's parameter."""

import math

from toolkit.errors import UnsupportedError
from toolkit.inference.problem import Problem, decide
from toolkit.inference.search import Predicate, last_value
from toolkit.inference.tester import Decision, Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.parameters import HOW_TO_DECLARE, Range, declared, vary
from toolkit.progress_bars import counted


def sensitivity_value(
    problem: Problem, alpha: float, parameter: str, testers: list[Tester] | None = None
) -> float:
    """As the parameter grows, the decision goes from falsified through rejected to retained."""
    testers, decisions = testers or problem.testers(), set()

    def not_retained(value: float) -> bool:
        decision = decide(testers, vary(problem.model, **{parameter: value}), problem.null, alpha)
        decisions.add(decision)
        return decision is not Decision.RETAINED

    value = _search(not_retained, problem.model, parameter, "Sensitivity value")[0]
    return value if Decision.REJECTED in decisions else math.nan


def residual_sensitivity_value(problem: Problem, parameter: str) -> float:
    testers = problem.testers(diagnose=False)

    def falsified(value: float) -> bool:
        model = vary(problem.model, **{parameter: value})
        return any(tester.is_falsified(model, problem.null) for tester in testers)

    return _search(falsified, problem.model, parameter, "Residual sensitivity value")[1]


def _search(
    holds: Predicate, model: SensitivityModel, parameter: str, title: str
) -> tuple[float, float]:
    """An undeclared field is searched as gamma is, which will do if the answer lies above 1."""
    allowed = declared(model).get(parameter)
    with counted(holds, title) as counting:
        inside, outside = last_value(counting, allowed or Range())
    if allowed is None and math.isnan(inside) and _accepts(model, parameter, 0.999):
        raise UnsupportedError(
            f"The search for {parameter} began at 1, and the answer lies there or below. To say "
            f"where {type(model).__name__}.{parameter} begins, {HOW_TO_DECLARE.format(parameter)}."
        )
    return inside, outside


def _accepts(model: SensitivityModel, parameter: str, value: float) -> bool:
    try:
        vary(model, **{parameter: value})
    except (ValueError, TypeError):
        return False
    return True
