"""Which rows of a table enter a study, and in which arm."""

import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, first_few
from toolkit.reading.columns.cells import as_text
from toolkit.reading.columns.table import Table

_BINARY = {"0": "0", "0.0": "0", "false": "0", "1": "1", "1.0": "1", "true": "1"}

WITH_REPLACEMENT = (
    "The analysis assumes that sets are independent, which matching with replacement breaks: its "
    "p-values would be too small. Match without replacement; full matching uses every unit."
)
ONE_IMPUTATION = (
    "Multiple imputation is not supported: analyse the rows of each imputation as a study of "
    "their own, and report the largest p-value."
)


def read_treatment(
    table: Table, column: str, rows: Integers, treated: object, *, remedy: str
) -> Booleans:
    """Tell the treated rows from the controls, never guessing what a label means."""
    codes, labels = table.labels(column, rows)
    table.require_filled(column, rows[codes < 0], f"Fill it in, or {remedy}.")
    arms = [_spell_arm(label) for label in labels]
    found = f"Column {column!r} has the labels {first_few(labels.tolist(), 10)}"
    if len(set(arms)) > 2:
        dose = " If it is a dose, use Study.from_doses." * (labels.dtype.kind in "iuf")
        raise DataError(
            f"{found}, but a treatment must have exactly two. Recode or remove rows.{dose}"
        )
    if treated is None and not set(arms) <= {"0", "1"}:
        raise DataError(f"{found}. Say which is the treatment with treated=.")
    wanted = "1" if treated is None else _spell_arm(treated)
    if treated is not None and arms and wanted not in arms:
        raise DataError(f"{found}, and treated={treated!r} is not among them.")
    return np.array([arm == wanted for arm in arms], dtype=bool)[codes]


def _spell_arm(label: object) -> str:
    text = as_text(label)
    return _BINARY.get(text.lower(), text)


def above_set_mean(codes: Integers, doses: Floats) -> Booleans:
    """Which doses exceed their set's mean. Rounding, which turns on their order, has no say."""
    least = np.full(codes.max(initial=0) + 1, np.inf)
    np.minimum.at(least, codes, doses)
    extra = doses - least[codes]
    return np.bincount(codes)[codes] * extra > (1 + 1e-9) * np.bincount(codes, extra)[codes]


def smaller_arms(codes: Integers, treatment: Booleans) -> Integers:
    """The size of each set's smaller arm: 0 if it has only one, and 1 if it is matched."""
    sizes = np.bincount(codes)
    treated = np.bincount(codes[treatment], minlength=len(sizes))
    return np.minimum(treated, sizes - treated)


def in_two_armed_set(codes: Integers, treatment: Booleans) -> Booleans:
    """Which rows belong to a set that has both treated units and controls."""
    return (smaller_arms(codes, treatment) > 0)[codes]


def refuse_repeated_units(table: Table, column: str, rows: Integers) -> None:
    """Refuse matching with replacement, under which sets are not independent."""
    codes, labels = table.labels(column, rows)
    table.require_filled(column, rows[codes < 0], "Those units cannot be told apart.")
    repeated = labels[np.bincount(codes) > 1]
    if len(repeated):
        cause = table.doubt_digits(column) or (
            f"{WITH_REPLACEMENT} Or does the table stack several imputations? {ONE_IMPUTATION}"
        )
        raise DataError(
            f"Column {column!r} repeats the units {first_few(repeated.tolist())}. {cause}"
        )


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
