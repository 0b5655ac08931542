"""A model must grow with each of its parameters."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from toolkit.conformance.reach import Probe, Reach
from toolkit.conformance.verdicts import require
from toolkit.errors import ConformanceError, SolverError
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.parameters import Range, declared, vary

Family = Callable[[float], SensitivityModel]

# Multiples of a parameter's distance from its least value. The far ones only look for any force.
_NEAR, _FAR = (0, 0.25, 1, 2, 8), (0, 1e3, 1e6)


def ladder(allowed: Range, value: float, multiples: Iterable[float] = _NEAR) -> list[float]:
    """Rising values in the range, on the scale of this one."""
    unit = value - allowed.low or min(1.0, (allowed.high - allowed.low) / 8)
    values = {min(allowed.low + multiple * unit, allowed.high) for multiple in multiples}
    return sorted({math.ceil(v) for v in values} if allowed.integer else values)


def moved(model: SensitivityModel, multiple: float) -> SensitivityModel:
    """With every parameter at this multiple of its distance from its least value, if allowed."""
    for name, allowed in declared(model).items():
        with suppress(ValueError):  # The model may tie one parameter's range to another.
            (value,) = ladder(allowed, getattr(model, name, allowed.low), [multiple])
            model = vary(model, **{name: value})
    return model


def idle_parameters(model: SensitivityModel, probe: Probe) -> list[str]:
    """Those that never change the model. Raises if it shrinks with any."""
    return [name for name in declared(model) if not _has_force(model, name, probe)]


def refuse_idle(model: object, names: Iterable[str]) -> None:
    for name in names:
        raise ConformanceError(
            f"{model!r:.80} ignores its parameter {name}: it allows the same probabilities at "
            f"every value that could be tried, so a search over {name} would mean nothing. "
            "Use it in the constraints and the oracle, or do not declare it.",
        )


def grows(family: Family, name: str, values: Iterable[float], probe: Probe) -> bool:
    """Whether the model grows at all over these rising values. Raises if it shrinks."""
    measured = list(_measured(family, values, probe))
    for (smaller, before), (larger, after) in pairwise(measured):
        require(
            not any(map(Reach.exceeds, before, after))
            and not _shrinks_in_some_sets(smaller, larger, before[0], after[0], probe),
            f"The model shrinks with {name}: {smaller!r:.80} allows probabilities that "
            f"{larger!r:.80} does not. A larger value must allow all that a smaller one does, "
            f"since a deviate that rose with {name} would mislead every search.",
        )
    return len(measured) > 1 and any(map(Reach.exceeds, measured[-1][1], measured[0][1]))


def _has_force(model: SensitivityModel, name: str, probe: Probe) -> bool:
    """One parameter may mask another, so the others are moved too before this one is blamed."""
    allowed = declared(model)[name]
    value = getattr(model, name, allowed.low)

    def family(base: SensitivityModel) -> Family:
        return lambda value: vary(base, **{name: value})

    others = (8, 0, 1e3) if len(declared(model)) > 1 else ()
    return any(
        grows(family(base), name, ladder(allowed, value, multiples), probe)
        for multiples in (_NEAR, _FAR)
        for base in (model, *(moved(model, multiple) for multiple in others))
    )


def _measured(
    family: Family, values: Iterable[float], probe: Probe
) -> Iterator[tuple[SensitivityModel, list[Reach]]]:
    for value in values:
        # A value that the user never chose may be refused, or be too extreme to solve.
        with suppress(ValueError, ArithmeticError, SolverError), np.errstate(all="ignore"):
            model = family(value)
            yield model, probe.reaches(model)


def _shrinks_in_some_sets(
    smaller: SensitivityModel, larger: SensitivityModel, before: Reach, after: Reach, probe: Probe
) -> bool:
    """Gains in most sets can hide losses in a few, so measure again on those that lost alone."""
    if before.chances is None or after.chances is None:
        return False
    sets, scores = probe.study.sets, probe.scores[0]
    lost = sets.sum(scores * (before.chances - after.chances)) > 1e-4 * sets.max(np.abs(scores))
    if not lost.any():
        return False
    focused = Probe.along(probe.study, scores * lost[sets.index], probe.scores[1])
    with suppress(SolverError):
        return focused.reach(smaller).exceeds(focused.reach(larger))
    return False
