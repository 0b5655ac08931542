"""All that a summary reports, found in one place."""

import math
from collections.abc import Sequence
from functools import partial

import attrs

from toolkit.errors import LevelError, UnsupportedError
from toolkit.inference.evaluation import evaluate
from toolkit.inference.result import Result
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import choose
from toolkit.program.program import Status
from toolkit.search.sensitivity import residual_sensitivity_value, sensitivity_value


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


def find(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, alpha: float
) -> Findings:
    result = evaluate(testers, model, null)
    try:
        name = choose(model, None)
    except UnsupportedError as error:
        return Findings(result, obstacle=str(error))
    # Copies have no warm start, so that the searches give the very numbers that they do alone.
    found, searchers = Findings(result, name), partial(map, attrs.evolve, testers)
    if result.status is Status.FALSIFIED:
        found = attrs.evolve(
            found, residual=residual_sensitivity_value([*searchers()], model, null, name)
        )
    try:
        return attrs.evolve(
            found, value=sensitivity_value([*searchers()], model, null, alpha, name)
        )
    except LevelError as error:
        return attrs.evolve(found, obstacle=str(error))
