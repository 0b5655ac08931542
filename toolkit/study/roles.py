"""Keeping the treatment, and what it affects, out of balance scores, under whatever name."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, DataWarning, warn
from toolkit.reading.audits.one_arm import suspect_one_arm
from toolkit.reading.columns.cells import distinct_cells
from toolkit.reading.columns.table import Column, Table, describe
from toolkit.study.sets import Sets

FORMER_OUTCOME = "outcome that the study was read with"
"""The role left by `Study.with_outcome`. It can be a negative control, but not a covariate."""

_CHANCE = 1e-9  # A likeness that is more probable than this may be a coincidence.
_TOLERANCE = 1e-5  # Of a score's spread: a copy may have been stored in single precision.
_FEWEST_RANKED = 50  # With fewer values, a close correlate can rank the units alike.
_FEW_LABELS = 10
_GLANCE = 400  # Units. Nearly every score differs from both in the first few sets.
# The columns that raised no doubt. A study never changes, and many analyses can share one.
_passed: WeakKeyDictionary[object, set[tuple[str, str | None]]] = WeakKeyDictionary()


class Guarded(Protocol):
    """What these checks read of a `Study`."""

    @property
    def sets(self) -> Sets: ...
    @property
    def rows(self) -> Integers: ...
    @property
    def treatment(self) -> Booleans: ...
    @property
    def outcome(self) -> Floats: ...
    @property
    def _table(self) -> Table: ...
    @property
    def _roles(self) -> Mapping[Any, str]: ...
    def _guarded(self) -> Iterator[tuple[str, NDArray[Any]]]: ...


def role_error(subject: str, role: str) -> DataError:
    return DataError(
        f"{subject} is the {role}, and a score built from it would make the test invalid. "
        "Use only covariates measured before treatment."
    )


def refuse_disguised(
    study: Guarded, values: Floats, subject: str, spared: str | None = None
) -> None:
    """Refuse one value a unit that is the treatment, an outcome or a dose in another form.

    That is a multiple of one of them plus a constant for each set, or a monotone function of one
    that has many values. A score that only correlates with them, however closely, is a fair one.
    So is a copy of the column whose role is `spared`. Sets in which a value is nan are not read.
    """
    sets, units = study.sets, None
    if np.isnan(values).any():
        complete = ~sets.max(np.isnan(values))
        if not complete.any():
            return
        units = complete[sets.index]
        sets, values = Sets(sets.sizes[complete], sets.labels[complete]), values[units]
    for role, whole in study._guarded():
        column = whole if units is None else whole[units]
        if role == spared or _orders_differently(sets, values, column):
            continue
        target = column.astype(float)
        multiple, monotone = _is_multiple(sets, values, target), _is_monotone(values, target)
        if (multiple and sets.centre(values).any() and _beyond_chance(sets, target)) or (
            monotone and len(np.unique(target)) >= _FEWEST_RANKED
        ):
            raise role_error(subject, f"{role} in another form")


def refuse_column(study: Guarded, column: Column, spared: str | None = None) -> None:
    """Refuse a column of any type that has a role, or is a copy of one that has."""
    table, passed = study._table, _passed.setdefault(study, set())
    if isinstance(column, str) and (column, spared) in passed:
        return
    role = study._roles.get(column) if np.isscalar(column) else None
    if role is not None and role != FORMER_OUTCOME:
        raise role_error(describe(column), role)
    forms = [table.parse(column, study.rows)]
    if not np.isfinite(forms[0]).all():
        absent = table.missing(column, study.rows)
        if absent.any():  # Learners and balance tests are given this indicator.
            subject = f"{describe(column)} has missing values, and their pattern"
            refuse_disguised(study, absent.astype(float), subject, spared)
        if not np.isfinite(forms[0][~absent]).all():
            forms = []
        codes, labels = distinct_cells(table.series(column).iloc[study.rows])
        for code in range(len(labels) if len(labels) <= _FEW_LABELS else 0):
            forms.append((codes == code) * 1.0)
            if absent.any():
                forms.append(np.where(absent, np.nan, forms[-1]))
    for values in forms:
        refuse_disguised(study, values, describe(column), spared)
    # A control written as zeros throughout is how people enter differences.
    if study.outcome[~study.treatment].any() and (
        doubt := suspect_one_arm(table, column, study.rows, study.treatment)
    ):
        warn(doubt, DataWarning)
    elif isinstance(column, str):
        passed.add((column, spared))


def _orders_differently(sets: Sets, values: Floats, target: NDArray[Any]) -> bool:
    """A quick proof of innocence: within sets the two rise together, and also move apart."""
    x, y, index = values[:_GLANCE], target[:_GLANCE].astype(float), sets.index[:_GLANCE]
    with np.errstate(over="ignore", invalid="ignore"):
        together = (x[1:] - x[:-1]) * (y[1:] - y[:-1]) * (index[1:] == index[:-1])
    most, least = together.max(), together.min()
    return bool(min(most, -least) > _TOLERANCE * max(most, -least))


def _is_multiple(sets: Sets, values: Floats, target: Floats) -> bool:
    x, y = sets.centre(values), sets.centre(target)
    if not (x.any() and y.any()):
        return not (x.any() or y.any())
    x, y = x / np.abs(x).max(), y / np.abs(y).max()
    # Each entry is judged too, or an outlier that both share would hide all the rest.
    typical = np.median(np.abs(y[y != 0]))
    return any(
        (np.abs(x - sign * y) <= _TOLERANCE * np.maximum(np.abs(y), typical)).all()
        for sign in (1, -1)
    )


def _is_monotone(values: Floats, target: Floats) -> bool:
    order = np.argsort(target)
    x, y = np.sign(np.diff(values[order])), np.sign(np.diff(target[order]))
    return np.array_equal(x, y) or np.array_equal(x, -y)


def _beyond_chance(sets: Sets, target: Floats) -> bool:
    """Whether the target's values could be arranged in so many ways that no score hits on it."""
    varies = sets.max(sets.centre(target) != 0)
    counts = np.unique(target[varies[sets.index]], return_counts=True)[1]
    ways = _log_arrangements(counts.tolist()) + _log_arrangements(np.bincount(varies).tolist())
    return ways > -math.log(_CHANCE)


def _log_arrangements(counts: list[int]) -> float:
    return math.lgamma(sum(counts) + 1) - sum(math.lgamma(count + 1) for count in counts)
