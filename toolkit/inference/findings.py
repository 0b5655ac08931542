"""All that a summary reports, found in one place."""

import math

import attrs

from toolkit.errors import LevelError, UnsupportedError
from toolkit.inference.problem import Problem
from toolkit.inference.result import Result
from toolkit.inference.sensitivity import residual_sensitivity_value, sensitivity_value
from toolkit.interfaces.parameters import choose
from toolkit.program.program import Status


@attrs.frozen
class Findings:
    """A test and its searches.

    Attributes
    ----------
    parameter : str or None
        What the searches varied, if the model has anything to vary.
    value, residual : float
        The sensitivity value and, if the model is falsified, the residual one; otherwise nan.
    obstacle : str or None
        Why no sensitivity value could be sought.
    """

    result: Result
    parameter: str | None = None
    value: float = math.nan
    residual: float = math.nan
    obstacle: str | None = None


def find(problem: Problem, alpha: float) -> Findings:
    result = problem.test()
    try:
        name = choose(problem.model, None)
    except UnsupportedError as error:
        return Findings(result, obstacle=str(error))
    found = Findings(result, name)
    if result.status is Status.FALSIFIED:
        found = attrs.evolve(found, residual=residual_sensitivity_value(problem, name))
    try:
        return attrs.evolve(found, value=sensitivity_value(problem, alpha, name))
    except LevelError as error:
        return attrs.evolve(found, obstacle=str(error))
