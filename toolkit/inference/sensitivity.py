"""Searches over a model's parameter."""

import math

from toolkit.inference.problem import Problem, decide
from toolkit.inference.search import last_gamma
from toolkit.inference.tester import Decision, Tester
from toolkit.interfaces.parameters import vary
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

    with counted(not_retained, "Sensitivity value") as holds:
        value = last_gamma(holds)[0]
    return value if Decision.REJECTED in decisions else math.nan


def residual_sensitivity_value(problem: Problem, parameter: str) -> float:
    testers = problem.testers(diagnose=False)

    def falsified(value: float) -> bool:
        model = vary(problem.model, **{parameter: value})
        return any(tester.is_falsified(model, problem.null) for tester in testers)

    with counted(falsified, "Residual sensitivity value") as holds:
        return last_gamma(holds)[1]
