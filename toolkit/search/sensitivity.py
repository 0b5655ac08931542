"""Searches over a model's parameter."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from toolkit.errors import UnsupportedError
from toolkit.inference.tester import Tester, combined
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import HOW_TO_DECLARE, Range, declared, vary
from toolkit.progress_bars import counted
from toolkit.references.evidence import Decision, reading
from toolkit.roots import Reading, any_of
from toolkit.search.last_value import CONIC_DIGITS, DIGITS, Predicate, first_change, last_value


def sensitivity_value(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, alpha: float, name: str
) -> float:
    """As the parameter grows, the decision goes from falsified through rejected to retained.

    Aimed scores change with the parameter and can reject again, so the first change is sought.
    """
    rejected = []

    def not_retained(value: float) -> Reading:
        there = vary(model, **{name: value})
        found = [tester.evidence(there, null, alpha=alpha) for tester in testers]
        decision = combined([each.decision(alpha) for each in found])
        if decision is Decision.REJECTED:
            rejected.append(value)
        if decision is Decision.FALSIFIED:
            return Reading(True)
        return any_of([reading(each, alpha) for each in found])

    digits = DIGITS if testers[0].decides_cheaply(model, null) else CONIC_DIGITS
    search = partial(last_value, digits=digits)
    if null.is_aimed:
        search = partial(first_change, digits=digits, is_smooth=null.aims_smoothly)
    value = search_parameter(not_retained, model, name, "Sensitivity value", search)[0]
    return value if any(trial <= value for trial in rejected) else math.nan


def residual_sensitivity_value(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, name: str
) -> float:
    def falsified(value: float) -> bool:
        there = vary(model, **{name: value})
        return any(tester.is_falsified(there, null) for tester in testers)

    return search_parameter(falsified, model, name, "Residual sensitivity value")[1]


def search_parameter(
    holds: Predicate,
    model: SensitivityModel,
    name: str,
    title: str,
    search: Callable[[Predicate, Range], tuple[float, float]] = last_value,
) -> tuple[float, float]:
    """An undeclared field is searched as gamma is, which will do if the answer lies above 1."""
    allowed, kind = declared(model).get(name), type(model).__name__
    if allowed and allowed.low == -math.inf:
        raise UnsupportedError(f"A search starts at the least {name}, so {kind} must declare one.")
    with counted(holds, title) as counting:
        inside, outside = search(counting, allowed or Range())
    if allowed is None and math.isnan(inside) and _accepts(model, name, 0.999):
        raise UnsupportedError(
            f"The search for {name} began at 1, and the answer lies there or below. To say "
            f"where {kind}.{name} begins, {HOW_TO_DECLARE.format(name)}."
        )
    return inside, outside


def _accepts(model: SensitivityModel, name: str, value: float) -> bool:
    try:
        vary(model, **{name: value})
    except (ValueError, TypeError):
        return False
    return True
