"""All that a summary or a report says, found in one place."""

import math
from collections.abc import Iterator, Sequence

import attrs

from toolkit.errors import (
    ApproximationWarning,
    LevelError,
    SolverError,
    UnsupportedError,
    overheard,
    silenced,
    warn,
)
from toolkit.inference.evaluation import evaluate
from toolkit.inference.result import Interval, Result
from toolkit.inference.tester import Tester, diagnose
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import choose, field_names, vary
from toolkit.program.program import Status
from toolkit.progress_bars import tracked
from toolkit.search import intervals
from toolkit.search.sensitivity import residual_sensitivity_value, sensitivity_value

_SCANNED = (
    "The scores change with the model, so rejection could resume at a larger {}. This is where "
    "it first ends, as found by a scan."
)


@attrs.frozen
class Effects:
    """The estimates and the confidence set under one model, as far as it has them.

    Attributes
    ----------
    absence : str or None
        Why either is missing, unless the model is falsified.
    warnings : tuple of str
        What their searches would have warned of.
    at_ends : tuple of str
        The approximations in the tests at the ends of the confidence set.
    """

    estimates: Interval | None = None
    pieces: Sequence[Interval] | None = None
    absence: str | None = None
    warnings: tuple[str, ...] = ()
    at_ends: tuple[str, ...] = ()


@attrs.frozen
class Point:
    """The test under one model, with its notes and warnings together, and its effects."""

    result: Result
    notes: tuple[str, ...]
    effects: Effects

    @property
    def is_falsified(self) -> bool:
        return self.result.status is Status.FALSIFIED


@attrs.frozen
class Findings:
    """An analysis at some values of its model's parameter, and its searches over all of them.

    Attributes
    ----------
    parameter : str or None
        What the searches varied, if the model has anything to vary.
    value, residual : float
        The sensitivity value and, if a point is falsified, the residual one; otherwise nan.
    obstacle : str or None
        Why no sensitivity value could be sought.
    notes : tuple of str
        The approximations behind the sensitivity value.
    """

    points: Sequence[Point]
    parameter: str | None = None
    value: float = math.nan
    residual: float = math.nan
    obstacle: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def result(self) -> Result:
        return self.points[0].result


def find(
    testers: Sequence[Tester],
    models: Sequence[SensitivityModel],
    null: BoundNull,
    alpha: float,
    parameter: str | None = None,
    *,
    with_effects: bool = True,
) -> Findings:
    points = []
    for model in tracked(models, "Report"):
        here = _fresh(testers)
        with overheard() as heard:
            diagnose(here, model, null)
            result = evaluate(here, model, null)
        is_wanted = with_effects and result.status is not Status.FALSIFIED
        effects = _effects(testers, model, null, 1 - alpha) if is_wanted else Effects()
        points.append(Point(result, (*heard, *_of_all_parts(result)), effects))
    found, model = Findings(points), models[0]
    try:
        name = choose(model, parameter)
        found = attrs.evolve(found, parameter=name)
        if any(point.is_falsified for point in points):
            residual = residual_sensitivity_value(_fresh(testers), model, null, name)
            found = attrs.evolve(found, residual=residual)
        with silenced(ApproximationWarning), overheard() as heard:
            value = sensitivity_value(_fresh(testers), model, null, alpha, name)
    except (UnsupportedError, LevelError) as error:
        return attrs.evolve(found, obstacle=str(error))
    for message in heard:
        if not any(message in point.notes for point in points):
            warn(message, ApproximationWarning)
    if math.isfinite(value):
        heard += _notes(testers, vary(model, **{name: value}), null)
        heard += [_SCANNED.format(name)] * null.is_aimed
    return attrs.evolve(found, value=value, notes=tuple(heard))


def _effects(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, level: float
) -> Effects:
    if null.null.is_sharp and not null.caution(interval=False) and null.caution(interval=True):
        return Effects(
            absence=f"Estimates and intervals are left out. {null.caution(interval=True)}"
        )
    if "effect" not in field_names(null.null) and not null.members():
        name = type(null.null).__name__
        return Effects(absence=f'{name} has no field "effect", so it has no estimate or interval.')
    found = Effects()
    with silenced(ApproximationWarning), overheard() as heard:
        try:
            found = Effects(intervals.point_estimates(_fresh(testers), model, null))
            pieces = _confidence_set(_fresh(testers), model, null, level)
            notes = _at_ends(testers, model, null, pieces)
            found = attrs.evolve(found, pieces=pieces, at_ends=tuple(notes))
        except (ValueError, ArithmeticError, SolverError) as error:
            # The test stands, even if a null cannot be tested at every other effect.
            missing = "Intervals" if found.estimates else "Estimates and intervals"
            found = attrs.evolve(found, absence=f"{missing} are left out. {error}")
    return attrs.evolve(found, warnings=tuple(heard))


def _confidence_set(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, level: float
) -> list[Interval]:
    if null.dose:
        return intervals.confidence_set(testers, model, null, level)
    # There is one piece at most, and this says why it is infinite.
    interval = intervals.confidence_interval(testers, model, null, level)
    return [] if math.isnan(interval.low) else [interval]


def _at_ends(
    testers: Sequence[Tester], model: SensitivityModel, null: BoundNull, pieces: list[Interval]
) -> Iterator[str]:
    low, high, is_whole = null.domain
    for end in (end for piece in pieces for end in piece if low < end < high):
        there = null.at(round(end) if is_whole else end)
        for note in _notes(testers, model, there):
            yield note.replace(repr(there.null), "the null")  # A guard's note names the effect.


def _notes(testers: Sequence[Tester], model: SensitivityModel, null: BoundNull) -> tuple[str, ...]:
    """A search stops each solve early, so a whole one can fail where the search did not."""
    try:
        return _of_all_parts(evaluate([tester.quiet() for tester in testers], model, null))
    except SolverError as error:
        return (f"A whole test failed, so its approximations are not known. {error}",)


def _of_all_parts(result: Result) -> tuple[str, ...]:
    return tuple(note for part in (result, *result.parts) for note in part.notes)


def _fresh(testers: Sequence[Tester]) -> list[Tester]:
    """Copies have no warm start, so that a search gives the very numbers that it does alone."""
    return [attrs.evolve(tester, warned=[]) for tester in testers]
