"""Covariates of any type, as numbers for a learner or a balance test."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, DataWarning, first_few, warn
from toolkit.reading.columns.cells import as_text, distinct_cells
from toolkit.reading.columns.remedies import VALUE_LABELS
from toolkit.reading.columns.spellings import spellings_of
from toolkit.reading.columns.table import Column, Table, describe, fill_or_drop

Source = tuple[Table, Integers]

_MISSING = "(missing)"
_FEW_LABELS = 10  # So few may be levels, whatever they look like.
_MOST_TESTED_LABELS = 50
_MOST_RARE_LABELS = 1_000
_MOST_CELLS = 100_000_000
_MOST_COLUMNS = 4_000
_GROUP = "Leave it out if it identifies units. Otherwise make it numbers, or group its labels."
_ABSORB = (
    "Or block or match within the labels, with exact=, and leave that column out of the "
    "covariates. SharpNull with no regressor takes one column with any number of labels."
)


def encode(
    names: Sequence[str], *sources: Source, fill: bool = True, to_regress: bool = False
) -> tuple[Floats, list[str]]:
    """Stack the given rows of some tables into one matrix, and name its columns.

    Text and categories become one indicator a label, and times become days. Missing numbers take
    the median, and an indicator records that they were missing. Without `fill`, missing values
    stay nan. Nothing here looks at treatment or outcome.
    """
    if not names:
        raise ValueError("Name at least one covariate.")
    columns: dict[str, Any] = {}
    for name in names:
        absent = np.concatenate([table.missing(name, rows) for table, rows in sources])
        if _has_labels(name, sources):
            codes, labels = _read_labels(name, sources, absent)
            _check_cells(name, len(labels), int((~absent).sum()))
            found = {f"{name} = {label}": codes == code for code, label in enumerate(labels)}
        else:
            numbers = np.concatenate([table.parse(name, rows) for table, rows in sources])
            found = {name: _with_median(numbers, absent)}
        columns |= found if fill else {k: np.where(absent, np.nan, x) for k, x in found.items()}
        if absent.any():
            columns[f"{name} missing"] = absent
    if to_regress:  # To build the matrix first would take seconds.
        check_columns(len(columns))
    return np.column_stack(list(columns.values())).astype(float, copy=False), list(columns)


def encode_with_groups(names: Sequence[str], source: Source) -> tuple[Floats, Integers]:
    """As `encode`, but the covariate with the most labels gives each row a group, not indicators.

    With no such covariate, all rows are in group 0.
    """
    table, rows = source
    labelled = [name for name in names if _has_labels(name, [source])]
    widest = max(labelled, key=lambda name: table.series(name).iloc[rows].nunique(), default=None)
    groups = np.zeros(len(rows), np.intp)
    if labelled:
        codes = _read_labels(widest, [source], table.missing(widest, rows))[0]
        groups = codes - codes.min()  # The missing values are a group too.
    others = [name for name in names if name != widest]
    x = encode(others, source, to_regress=True)[0] if others else np.zeros((len(rows), 0))
    return x, groups


def check_columns(count: int) -> None:
    """Refuse a regression whose factorisation would take many minutes."""
    if count > _MOST_COLUMNS:
        raise DataError(
            f"The covariates make {count:,} columns, with one for each label, and a "
            f"regression takes at most {_MOST_COLUMNS:,}. Name fewer, or group their labels. "
            f"{_ABSORB}"
        )


def as_scores(
    table: Table, column: Column, rows: Integers, *, fill: bool = False
) -> dict[str | None, Floats]:
    """A column's numbers, under the key None, or the indicator of each of its labels.

    With `fill`, missing values are treated as in `encode`. Without it they are refused.
    """
    if not fill:
        table.require_filled(column, rows, fill_or_drop(column))
    absent = table.missing(column, rows)
    gaps: dict[str | None, Floats] = {_MISSING: absent.astype(float)} if absent.any() else {}
    if _is_categorical(column, table):
        has_labels = bool(np.isnan(table.parse(column, rows[~absent])).any())
    else:
        has_labels = table.series(column).dtype.kind not in "biufmM" and _is_text(
            column, table, rows
        )
    if not has_labels:
        numbers = np.zeros(len(rows))
        numbers[~absent] = table.numbers(column, rows[~absent])
        return {None: _with_median(numbers, absent), **gaps}
    codes, labels = _sorted_labels(column, [(table, rows)], absent)
    _doubt_categories(column, table, labels)
    if len(labels) > _MOST_TESTED_LABELS or _mostly_distinct(len(labels), len(rows)):
        raise DataError(
            f"{describe(column)} has {len(labels):,} labels in {len(rows):,} rows, too many to "
            f"test the balance of each. {_GROUP}"
        )
    # Of two indicators, either one says all.
    first = 1 if len(labels) + len(gaps) == 2 else 0
    return {**{labels[code]: (codes == code) * 1.0 for code in range(first, len(labels))}, **gaps}


def _with_median(numbers: Floats, absent: Booleans) -> Floats:
    if not absent.any():
        return numbers
    return np.where(absent, 0.0 if absent.all() else np.median(numbers[~absent]), numbers)


def _doubt_categories(column: Column, table: Table, labels: list[str]) -> None:
    """Warn of a quantity that became categories, as it does when one of its values has a label."""
    numerals = [label for label in labels if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", label)]
    words = sorted(set(labels) - set(numerals))
    if not _is_categorical(column, table) or len(numerals) <= max(_FEW_LABELS, len(words)):
        return
    # Codes, as of sites, are all numerals too, but they are given no order.
    if words or table.series(column).cat.ordered:
        warn(
            f"{describe(column)} is categorical, so each of its {len(labels):,} values becomes an "
            f"indicator, and their order is lost. Yet they are numbers"
            f"{f', except {first_few(words, 3)}' if words else ''}. If it is a quantity, make it "
            f"numeric. {VALUE_LABELS} If they are codes, name them, as in "
            'column.cat.rename_categories("code {}".format).',
            DataWarning,
        )


def _has_labels(name: str, sources: Sequence[Source]) -> bool:
    return any(_is_categorical(name, table) or _is_text(name, table, r) for table, r in sources)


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
    spelled = [_spelled(table.series(column).iloc[rows]) for table, rows in sources]
    texts = np.concatenate(spelled)[~absent]
    codes, distinct = distinct_cells(texts)
    places = np.full(len(absent), -1)
    places[~absent] = np.argsort(np.argsort(np.array(distinct, object)))[codes]
    return places, sorted(distinct)


def _spelled(series: Any) -> NDArray[Any]:
    """The text of each cell. Equal cells are spelled once, unless they may be 1 and True."""
    from pandas.api.types import infer_dtype

    if infer_dtype(series).startswith("mixed"):
        return np.array([as_text(cell) for cell in series], object)
    codes, distinct = distinct_cells(series)
    return np.array([*map(as_text, distinct), ""], object)[codes]


def _mostly_distinct(labels: int, rows: int) -> bool:
    return labels > max(_FEW_LABELS, rows / 2)


def _read_labels(
    name: Column, sources: Sequence[Source], absent: Booleans
) -> tuple[Integers, list[str]]:
    """A covariate's `_sorted_labels`, unless they seem to name the units."""
    (codes, labels), rows = _sorted_labels(name, sources, absent), int((~absent).sum())
    rare = _mostly_distinct(len(labels), rows)
    found = f"Column {name!r} has {len(labels):,} labels in {rows:,} rows ({first_few(labels, 3)})"
    if rare and len(labels) > _MOST_RARE_LABELS:
        raise DataError(f"{found}, too many to give each an indicator. {_GROUP}")
    if rare and not all(_is_categorical(name, table) for table, _ in sources):
        warn(
            f"{found}, and each becomes an indicator, from which little can be learned. {_GROUP} "
            "If you mean it, make it categorical.",
            DataWarning,
        )
    _doubt_categories(name, sources[0][0], labels)
    return codes, labels


def _check_cells(name: str, labels: int, rows: int) -> None:
    if labels * rows > _MOST_CELLS:
        raise DataError(
            f"Column {name!r} has {labels:,} labels in {rows:,} rows, too many to give each an "
            f"indicator: the limit of labels times rows is {_MOST_CELLS:,}. Group its labels. "
            f"{_ABSORB}"
        )
