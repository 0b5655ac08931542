"""Finding units that are in several sets, when no column is known to identify units.

Rows also repeat by chance, the more often the coarser the data. How often is judged from the
pairs of rows that nearly repeat.
"""

from collections.abc import Iterator

import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.reading.audits.hashes import Hashes, equal_pairs, has_ties, hashed, multiplicities
from toolkit.reading.roster import Roster

_CHANCE = 1e-3  # Repeats that are less likely than this are reported.
_CHANCE_IN_PART = 1e-9  # The same, where a column that tells the rows apart was set aside.
_MOST_COPIES = 3  # No row counts for more, since many may sit at a floor or a ceiling.


def suspect_reuse(roster: Roster) -> str | None:
    """Say which units seem to be in several sets, and what to do about it, if any do."""
    if len(roster.sizes) == 1 or not has_ties(roster.outcome):
        return None
    others = roster.other_values
    for names, chance in _views(roster):
        if len(repeated := _repeated_rows(roster, [others[name] for name in names], chance)):
            same = "every other column" if chance == _CHANCE else "the outcome and other columns"
            return (
                f"{len(repeated):,} rows recur in other sets with {same} the same: "
                f"{roster.table.name_rows(repeated)}. If units were reused, as controls are in "
                "matching with replacement, p-values are too small: match without replacement. If "
                "they are different units, add a column that identifies them, and name it with "
                "unit=, which makes any reuse an error. A mere count of the rows would hide it."
            )
    return None


def _views(roster: Roster) -> Iterator[tuple[list[int], float]]:
    """Lists of columns in which the uses of a unit might agree, each with its level of proof."""
    others = roster.other_values
    yield list(others), _CHANCE
    # A column that counts the rows, or that describes the set, differs from one use to the next.
    within = np.diff(roster.index) == 0
    own = [
        position
        for position, values in others.items()
        if (values[1:] != values[:-1])[within].any()
        and (has_ties(values) or not np.array_equal(values, np.rint(values)))
    ]
    if len(own) < len(others):
        yield own, _CHANCE_IN_PART
    # So may any other, such as a distance within the pair. An identifier needs none of them.
    for position in identifiers(roster):
        yield [position], _CHANCE_IN_PART


def identifiers(roster: Roster) -> Iterator[int]:
    """The columns of many values whose ties mostly share their outcome, far beyond chance."""
    arm, outcome, units = hashed(roster.treatment, 0), hashed(roster.outcome, 1), len(roster.rows)
    differ = 1 - equal_pairs(arm + outcome) / max(equal_pairs(arm), 1)
    for position, values in roster.other_values.items():
        key = arm + hashed(values, position)
        ties = equal_pairs(key)
        if 0 < ties < units**2 / 100 and ties - equal_pairs(key + outcome) < ties * differ / 2:
            order = np.argsort(roster.outcome)
            if not _follows(values[order], roster.outcome[order]):
                yield position


def _repeated_rows(roster: Roster, others: list[Floats], chance: float) -> Integers:
    """The rows that recur in another set with all these the same, unless chance explains them."""
    rows, outcome = roster.rows, roster.outcome
    nothing = rows[:0]
    columns = [hashed(roster.treatment, 0), hashed(outcome, 1)]
    whole = columns[0] + columns[1]
    for count, values in enumerate(others, start=1):
        columns.append(hashed(values, len(columns)))
        whole += columns[-1]
        # A few columns usually tell all rows apart, so look after 1, 2, 4 and so on.
        if count.bit_count() == 1 and not equal_pairs(whole):
            return nothing
    repeats, expected = equal_pairs(whole), 0.0
    # Any one column can show that the data are coarse.
    for column in columns:
        if _tail(repeats, expected) > chance:
            return nothing
        expected = max(expected, _expected_pairs(column, whole, repeats, unseen=0))
    arms = whole[roster.treatment], whole[~roster.treatment]
    if all(len(multiplicities(arm)) < len(arm) / 2 for arm in arms):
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
    return nothing if _tail(evidence, expected) > chance else rows[np.isin(whole, recurring)]


def _recurring(roster: Roster, whole: Hashes, counted: Booleans) -> tuple[float, Hashes]:
    """How many repeats speak for reuse, and the hashes that are in several sets."""
    once_a_set = np.unique(whole + hashed(roster.index, -1), return_index=True)[1]
    units = once_a_set[counted[once_a_set]]
    distinct, first, sets = np.unique(whole[units], return_index=True, return_counts=True)
    in_arm = np.bincount(roster.treatment[units[first]], np.minimum(sets - 1, _MOST_COPIES), 2)
    # Chance repeats rows of both arms, and matching with replacement only those of one.
    return max(1, in_arm.max() / (1 + in_arm.min())), distinct[sets > 1]


def _tail(repeats: float, expected: float) -> float:
    """The chance of so many repeats, by a geometric law, which allows for error in `expected`."""
    return (expected / (1 + expected)) ** repeats


def _expected_pairs(part: Hashes, whole: Hashes, repeats: int, *, unseen: int) -> float:
    """How many pairs of rows would agree throughout, were this part independent of the rest.

    `unseen` is added to the numbers of pairs that agree in only one of the two.
    """
    rest_only, part_only = equal_pairs(whole - part) - repeats, equal_pairs(part) - repeats
    neither = len(whole) * (len(whole) - 1) // 2 - repeats - rest_only - part_only
    return (rest_only + unseen) * (part_only + unseen) / (neither + 1)


def _follows(values: Floats, outcome: Floats) -> bool:
    """Whether these are a monotone function of the outcome, which is in ascending order."""
    steps = np.diff(np.nan_to_num(values, nan=-1e300, posinf=1e300, neginf=-1e300))
    return not steps[np.diff(outcome) == 0].any() and bool((steps >= 0).all() or (steps <= 0).all())
