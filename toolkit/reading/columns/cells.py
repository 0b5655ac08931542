"""What one cell of a table means, as a label or as a number."""

import unicodedata
from collections import Counter
from typing import Any

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.reading.columns.dialects import plain_cell, true_zeros
from toolkit.reading.columns.times import column_in_days, in_days, with_first_days


def as_text(label: object) -> str:
    """Spell a label so that 1, 1.0 and " 1" agree, as do two encodings of an accent."""
    if isinstance(label, bytes | float):
        label = plain_cell(label)
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return unicodedata.normalize("NFC", str(label).strip())


def distinct_cells(series: Any) -> tuple[Integers, list[Any]]:
    """Number a column's distinct values, with -1 for a missing one, and list them."""
    import pandas as pd

    try:
        codes, distinct = pd.factorize(series)
    except TypeError:  # Cells that hold lists cannot be hashed.
        codes, distinct = pd.factorize(series.map(str, na_action="ignore"))
    return codes, list(distinct)


def comparable(column: Any, rows: Integers) -> Floats:
    """Numbers that are equal, bit for bit, where the cells are."""
    if column.dtype.kind == "f":
        values = column.to_numpy(dtype=float, na_value=np.nan)[rows] + 0.0
        return np.where(np.isnan(values), np.nan, values)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
        values = column.to_numpy()[rows]
        if np.abs(values.astype(float)).max() < 2**53:
            return values.astype(float)
    return distinct_cells(column.iloc[rows])[0].astype(float)


def as_numbers(series: Any) -> Floats:
    """Read a column as numbers, or as days if it holds times, with nan for whatever is neither.

    Numbers, dates and durations share no scale, so only the commonest kind is read.
    """
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if series.dtype.kind in "mM" and hasattr(series.array, "asi8"):
        return column_in_days(series)
    codes, distinct = distinct_cells(series)
    read = [_read(value) for value in with_first_days(distinct)]
    kinds = Counter(kind for kind, number in read if not np.isnan(number))
    commonest = max(sorted(kinds), key=kinds.__getitem__, default=None)
    numbers = [number if kind == commonest else np.nan for kind, number in read]
    return true_zeros(np.append(numbers, np.nan))[codes]


def _read(value: Any) -> tuple[str, float]:
    # Python would read "1_5" as fifteen, and some of numpy's times as counts of their unit.
    misread = isinstance(value, np.datetime64 | np.timedelta64) or (
        isinstance(value, str) and "_" in value
    )
    try:
        if not misread:
            return "number", float(value)
    except (TypeError, ValueError):
        pass
    return in_days(value) or ("label", np.nan)
