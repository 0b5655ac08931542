"""Counts of units or of sets."""

import numpy as np

from toolkit.arrays import Booleans, Integers
from toolkit.errors import DataError, first_few
from toolkit.reading.columns.table import Column, Table, describe
from toolkit.reading.selection import smaller_arms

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


def refuse_counts_of_sets(codes: Integers, treatment: Booleans, counts: Integers) -> None:
    """Refuse what looks like the number of times each matched set occurred.

    Read as counts of units, thirty like pairs would be one stratum, and far stronger evidence.
    """
    _, first, sets = np.unique(codes, return_index=True, return_inverse=True)
    matched = smaller_arms(sets, treatment) <= 1
    if matched.all() and counts.max() > 1 and (counts == counts[first][sets]).all():
        raise DataError(
            "frequency is the same for all the rows of each matched set, so it seems to count "
            "sets, but here it counts the units of a stratum. To count sets, use "
            "Study.from_matrix(..., frequency=) with one row a set."
        )
