"""Which set each row of a table is in, from one column of labels or several."""

from string import ascii_letters
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Integers
from toolkit.errors import DataError
from toolkit.reading.columns.cells import as_text
from toolkit.reading.columns.table import Column, Table

# What a missing value becomes when a column is cast to text or written by R, SAS or a database.
_UNMATCHED = {"NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "None", "null", "NULL", ".", "._"}
_UNMATCHED |= {f".{letter}" for letter in ascii_letters}  # The special ones of Stata and SAS.


def read_sets(
    table: Table, column: Column | None, *, unmatched: object = None
) -> tuple[Integers, NDArray[Any]]:
    """Number each row's set, with -1 for a row that was not matched.

    Of several columns, the last labels the sets within the others, and `unmatched` names those
    of its labels that mean no set.
    """
    if column is None:
        return np.zeros(len(table), dtype=np.intp), np.array(["all"])
    *outer, inner = set_columns(table, column)
    codes, labels = _read_labels(table, inner)
    if unmatched is not None:
        codes = np.where(np.append(_is_among(labels, unmatched), True)[codes], -1, codes)
    for name in reversed(outer):
        codes, labels = _nested(*_read_labels(table, name), codes, labels)
    return codes, labels


def set_columns(table: Table, column: Column) -> list[Column]:
    """Tell a list of column names from a single column, which may be a list of labels."""
    import pandas as pd

    listed = isinstance(column, list | tuple | pd.Index)
    if not listed or not all(isinstance(name, str) for name in column):
        return [column]
    if not len(column):
        raise DataError("sets is an empty list. Name a column, or pass None for one stratum.")
    if len(column) == len(table):
        are_names = len(set(column) & set(table.frame.columns)) == len(column)
    else:
        are_names = len(column) < len(table.frame.columns)
    return list(column) if are_names else [column]


def _is_among(labels: NDArray[Any], wanted: Any) -> Booleans:
    """Which labels are the wanted one, or among them, as numbers or as text."""
    several = np.iterable(wanted) and not isinstance(wanted, str)
    texts = set(map(as_text, wanted if several else [wanted]))
    return np.array([as_text(label) in texts for label in labels], dtype=bool)


def _read_labels(table: Table, column: Column) -> tuple[Integers, NDArray[Any]]:
    codes, labels = table.labels(column, np.arange(len(table)))
    if labels.dtype.kind == "O":
        absent = [code for code, label in enumerate(labels) if label in _UNMATCHED]
        codes = np.where(np.isin(codes, absent), -1, codes)
    return codes, labels


def _nested(
    outer: Integers, outer_labels: NDArray[Any], inner: Integers, inner_labels: NDArray[Any]
) -> tuple[Integers, NDArray[Any]]:
    """Number the combinations of two labels, and name them as "outer/inner"."""
    import pandas as pd

    codes, both = np.full(len(inner), -1), (outer >= 0) & (inner >= 0)
    codes[both], found = pd.factorize(outer[both] * len(inner_labels) + inner[both])
    first, second = (list(map(as_text, labels)) for labels in (outer_labels, inner_labels))
    names = [f"{first[key // len(second)]}/{second[key % len(second)]}" for key in found.tolist()]
    return codes, np.array(names, dtype=object)
