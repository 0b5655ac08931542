"""Finding units that are in several sets, when no column is known to identify units.

Rows also repeat by chance, the more often the coarser the data. How often is judged from the
pairs of rows that nearly repeat.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.reading.columns.cells import distinct_cells
from toolkit.reading.roster import Roster

Hashes = NDArray[np.uint64]

_CHANCE = 1e-3  # Repeats that are less likely than this are reported.
_MOST_COPIES = 3  # No row counts for more, since many may sit at a floor or a ceiling.


def suspect_repeats(roster: Roster) -> str | None:
    """Say which units seem to be in several sets, and what to do about it, if any do."""
    if len(roster.sizes) == 1 or not len(repeated := _repeated_rows(roster)):
        return None
    return (
        f"{len(repeated):,} rows recur in other sets with every other column the same: "
        f"{roster.table.name_rows(repeated)}. If units were reused, as controls are in "
        "matching with replacement, p-values are too small: match without replacement. If "
        "they are different units, add a column that identifies them. Named with unit=, it "
        "makes any reuse an error."
    )


def _repeated_rows(roster: Roster) -> Integers:
    """The rows that recur in another set with all else the same, unless chance explains them."""
    rows, outcome = roster.rows, roster.outcome
    nothing = rows[:0]
    if np.diff(np.sort(outcome)).all():
        return nothing
    others: list[Floats] = []
    columns = [_mixed(roster.treatment * 1.0, 0), _mixed(outcome + 0.0, 1)]
    whole = columns[0] + columns[1]
    for _, column in roster.other_columns():
        others.append(_comparable(column, rows))
        columns.append(_mixed(others[-1], len(columns)))
        whole += columns[-1]
        # A few columns usually tell all rows apart, so look after 1, 2, 4 and so on.
        if len(others).bit_count() == 1 and not _pairs(whole):
            return nothing
    repeats, expected = _pairs(whole), 0.0
    # Any one column can show that the data are coarse.
    for column in columns:
        if _may_be_chance(repeats, expected):
            return nothing
        expected = max(expected, _expected_pairs(column, whole, repeats, unseen=0))
    arms = whole[roster.treatment], whole[~roster.treatment]
    if all(len(_counts(arm)) < len(arm) / 2 for arm in arms):
        return nothing
    # If none does, the outcome or the covariates must show that they are fine. Those count as
    # one, since some may be computed from others, and what follows from the outcome goes with it.
    order, response, covariates = np.argsort(outcome), columns[1], np.zeros_like(whole)
    for values, column in zip(others, columns[2:], strict=True):
        if _follows(values[order], outcome[order]):
            response = response + column
        else:
            covariates += column
    blocks = [response, covariates] if covariates.any() else [response]
    expected = max(expected, min(_expected_pairs(b, whole, repeats, unseen=1) for b in blocks))
    # A control written as zeros throughout is how people enter differences.
    evidence, recurring = _recurring(roster, whole, np.any([outcome, *others], axis=0))
    return nothing if _may_be_chance(evidence, expected) else rows[np.isin(whole, recurring)]


def _recurring(roster: Roster, whole: Hashes, counted: Booleans) -> tuple[float, Hashes]:
    """How many repeats speak for reuse, and the hashes that are in several sets."""
    once_a_set = np.unique(whole + _mixed(roster.index * 1.0, -1), return_index=True)[1]
    units = once_a_set[counted[once_a_set]]
    distinct, first, sets = np.unique(whole[units], return_index=True, return_counts=True)
    in_arm = np.bincount(roster.treatment[units[first]], np.minimum(sets - 1, _MOST_COPIES), 2)
    # Chance repeats rows of both arms, and matching with replacement only those of one.
    return max(1, in_arm.max() / (1 + in_arm.min())), distinct[sets > 1]


def _may_be_chance(repeats: float, expected: float) -> bool:
    """By a geometric law, whose long tail allows for the error in what is expected."""
    return bool((expected / (1 + expected)) ** repeats > _CHANCE)


def _expected_pairs(part: Hashes, whole: Hashes, repeats: int, *, unseen: int) -> float:
    """How many pairs of rows would agree throughout, were this part independent of the rest.

    `unseen` is added to the numbers of pairs that agree in only one of the two.
    """
    rest_only, part_only = _pairs(whole - part) - repeats, _pairs(part) - repeats
    neither = len(whole) * (len(whole) - 1) // 2 - repeats - rest_only - part_only
    return (rest_only + unseen) * (part_only + unseen) / (neither + 1)


def _follows(values: Floats, outcome: Floats) -> bool:
    """Whether these are a monotone function of the outcome, which is in ascending order."""
    steps = np.diff(np.nan_to_num(values, nan=-1e300, posinf=1e300, neginf=-1e300))
    return not steps[np.diff(outcome) == 0].any() and bool((steps >= 0).all() or (steps <= 0).all())


def _comparable(column: Any, rows: Integers) -> Floats:
    """Numbers that are equal, bit for bit, where the cells are."""
    if column.dtype.kind == "f":
        values = column.to_numpy(dtype=float, na_value=np.nan)[rows] + 0.0
        return np.where(np.isnan(values), np.nan, values)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
        values = column.to_numpy()[rows]
        if np.abs(values.astype(float)).max() < 2**53:
            return values.astype(float)
    return distinct_cells(column.iloc[rows])[0].astype(float)


def _mixed(values: NDArray[Any], position: int) -> Hashes:
    """Hash a column, so that the sum over any columns identifies a row's values in them."""
    bits = values.view(np.uint64) + np.uint64(position * 0x9E3779B97F4A7C15 % 2**64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits ^= bits >> np.uint64(32)
        bits *= np.uint64(multiplier)
    return bits ^ (bits >> np.uint64(32))


def _counts(hashes: Hashes) -> Integers:
    ordered = np.sort(hashes)
    return np.diff(np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])))


def _pairs(hashes: Hashes) -> int:
    """The number of pairs of equal entries."""
    counts = _counts(hashes)
    return int(counts @ counts - len(hashes)) // 2
