"""Covariates of any type, as a matrix of numbers for a learner."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.data.table import Table, as_text

Source = tuple[Table, Integers]

# Digits with a separator inside and nothing but signs around, as in "1,5", "2,315.2" or "(0.7)".
_MISWRITTEN_NUMBER = r"\W*[\d.,]*\d[.,]\d+\W*"


def encode(names: Sequence[str], *sources: Source) -> tuple[Floats, list[str]]:
    """Stack the given rows of some tables into one matrix, and name its columns.

    Text and categories become one indicator a label. Missing numbers take the median, and an
    indicator records that they were missing. Nothing here looks at treatment or outcome.
    """
    if not names:
        raise ValueError("Name at least one covariate.")
    columns: dict[str, Any] = {}
    for name in names:
        absent = np.concatenate([table.missing(name, rows) for table, rows in sources])
        if any(_holds_categories(name, *source) for source in sources):
            texts = np.array(
                [as_text(v) for table, rows in sources for v in table.series(name).iloc[rows]]
            )
            for label in np.unique(texts[~absent]):
                columns[f"{name} = {label}"] = (texts == label) & ~absent
        else:
            numbers = np.concatenate([table.parse(name, rows) for table, rows in sources])
            fill = 0.0 if absent.all() else np.median(numbers[~absent])
            columns[name] = np.where(absent, fill, numbers)
        if absent.any():
            columns[f"{name} missing"] = absent
    return np.column_stack(list(columns.values())).astype(float), list(columns)


def _holds_categories(name: str, table: Table, rows: Integers) -> bool:
    if table.series(name).dtype == "category":
        return True
    present = rows[~table.missing(name, rows)]
    numbers = table.parse(name, present)
    unreadable = present[~np.isfinite(numbers)]
    if not len(unreadable):
        return False
    # Numbers with a stray "." or with decimal commas must not become hundreds of categories.
    texts = table.series(name).iloc[unreadable].astype(str)
    numeric = np.sum(~np.isnan(numbers)) + texts.str.fullmatch(_MISWRITTEN_NUMBER).sum()
    if numeric > len(present) / 2:
        raise table.not_numbers(name, unreadable, " If these are labels, make it categorical.")
    return True
