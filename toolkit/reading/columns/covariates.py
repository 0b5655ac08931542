"""Covariates of any type, as numbers for a learner or a balance test."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, DataWarning, first_few, warn
from toolkit.reading.columns.cells import as_text, distinct_cells
from toolkit.reading.columns.spellings import spellings_of
from toolkit.reading.columns.table import Column, Table, describe, fill_or_drop

Source = tuple[Table, Integers]

_FEW_LABELS = 10  # So few may be levels, whatever they look like.
_MOST_TESTED_LABELS = 50
_MOST_RARE_LABELS = 1_000
_MOST_CELLS = 100_000_000
_GROUP = "Leave it out if it identifies units. Otherwise make it numbers, or group its labels."


def encode(names: Sequence[str], *sources: Source) -> tuple[Floats, list[str]]:
    """Stack the given rows of some tables into one matrix, and name its columns.

    Text and categories become one indicator a label, and times become days. Missing numbers take
    the median, and an indicator records that they were missing. Nothing here looks at treatment
    or outcome.
    """
    if not names:
        raise ValueError("Name at least one covariate.")
    columns: dict[str, Any] = {}
    for name in names:
        absent = np.concatenate([table.missing(name, rows) for table, rows in sources])
        if any(_is_categorical(name, table) or _is_text(name, table, r) for table, r in sources):
            codes, labels = _sorted_labels(name, sources, absent)
            declared = all(_is_categorical(name, table) for table, _ in sources)
            _check_width(name, labels, int((~absent).sum()), declared=declared)
            columns |= {f"{name} = {label}": codes == code for code, label in enumerate(labels)}
        else:
            numbers = np.concatenate([table.parse(name, rows) for table, rows in sources])
            fill = 0.0 if absent.all() else np.median(numbers[~absent])
            columns[name] = np.where(absent, fill, numbers)
        if absent.any():
            columns[f"{name} missing"] = absent
    return np.column_stack(list(columns.values())).astype(float, copy=False), list(columns)


def as_scores(table: Table, column: Column, rows: Integers) -> dict[str | None, Floats]:
    """A complete column's numbers, under the key None, or the indicator of each of its labels."""
    if table.series(column).dtype.kind in "biufmM":
        return {None: table.numbers(column, rows)}
    table.require_filled(column, rows, fill_or_drop(column))
    has_labels = (
        np.isnan(table.parse(column, rows)).any()
        if _is_categorical(column, table)
        else _is_text(column, table, rows)
    )
    if not has_labels:
        return {None: table.numbers(column, rows)}
    codes, labels = _sorted_labels(column, [(table, rows)], np.zeros(len(rows), dtype=bool))
    if len(labels) > _MOST_TESTED_LABELS or _mostly_distinct(len(labels), len(rows)):
        raise DataError(
            f"{describe(column)} has {len(labels):,} labels in {len(rows):,} rows, too many to "
            f"test the balance of each. {_GROUP}"
        )
    # Of two labels, either one's indicator says all.
    first = 1 if len(labels) == 2 else 0
    return {labels[code]: (codes == code) * 1.0 for code in range(first, len(labels))}


def _is_categorical(column: Column, table: Table) -> bool:
    return table.series(column).dtype == "category"


def _is_text(column: Column, table: Table, rows: Integers) -> bool:
    """Whether a column holds labels. Spoilt numbers are refused: they must not become labels."""
    present = rows[~table.missing(column, rows)]
    numbers = table.parse(column, present)
    unreadable = present[~np.isfinite(numbers)]
    if not len(unreadable):
        return False
    codes, distinct = distinct_cells(table.series(column).iloc[present])
    levels = len(distinct) <= min(_FEW_LABELS, len(present) / 2)
    numeric = np.bincount(codes, ~np.isnan(numbers)) > 0
    for code in np.flatnonzero(~numeric):
        spellings = spellings_of(str(distinct[code]))
        numeric[code] = any(not (levels and spelling.may_be_label) for spelling in spellings)
    # Most rows may say "not detected", and the rest still be measurements.
    if numeric[codes].mean() > 0.5 or numeric.sum() > max(_FEW_LABELS, len(distinct) / 2):
        raise table.not_numbers(column, unreadable, " If these are labels, make it categorical.")
    return True


def _sorted_labels(
    column: Column, sources: Sequence[Source], absent: Booleans
) -> tuple[Integers, list[str]]:
    """Number the labels in alphabetical order, which that of the rows cannot change."""
    texts = [as_text(cell) for table, rows in sources for cell in table.series(column).iloc[rows]]
    labels = sorted({text for text, gap in zip(texts, absent, strict=True) if not gap})
    places = {label: place for place, label in enumerate(labels)}
    return np.where(absent, -1, [places.get(text, -1) for text in texts]), labels


def _mostly_distinct(labels: int, rows: int) -> bool:
    return labels > max(_FEW_LABELS, rows / 2)


def _check_width(name: str, labels: list[str], rows: int, *, declared: bool) -> None:
    rare = _mostly_distinct(len(labels), rows)
    found = f"Column {name!r} has {len(labels):,} labels in {rows:,} rows ({first_few(labels, 3)})"
    if len(labels) * rows > _MOST_CELLS or (rare and len(labels) > _MOST_RARE_LABELS):
        raise DataError(f"{found}, too many to give each an indicator. {_GROUP}")
    if rare and not declared:
        warn(
            f"{found}, and each becomes an indicator, from which little can be learned. {_GROUP} "
            "If you mean it, make it categorical.",
            DataWarning,
        )
