"""Counts of units or of sets."""

import numpy as np

from toolkit.arrays import Integers
from toolkit.errors import DataError, first_few
from toolkit.reading.columns.table import Column, Table, describe

_MOST_UNITS = 20_000_000


def read_frequencies(table: Table, column: Column, rows: Integers) -> Integers:
    """Read whole numbers that are not negative, and not too many to hold one by one."""
    table.require_filled(column, rows, "Write 0 for none.")
    counts = table.numbers(column, rows)
    bad = (counts < 0) | (counts % 1 != 0)
    if bad.any():
        raise DataError(
            f"{describe(column)} must hold counts, but has {first_few(counts[bad].tolist())} in "
            f"{table.name_rows(rows[bad])}. Weights and shares are not counts: give the numbers "
            "observed."
        )
    if counts.sum() > _MOST_UNITS:
        raise DataError(
            f"{describe(column)} adds up to {counts.sum():,.0f}, and the limit is "
            f"{_MOST_UNITS:,}, since each is held in memory."
        )
    return counts.astype(np.intp)
