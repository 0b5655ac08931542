"""Finding several copies of one study in a table, as multiple imputation leaves them."""

import re

import numpy as np

from toolkit.arrays import Floats
from toolkit.reading.audits.hashes import Hashes, equal_pairs, has_ties, hashed, multiplicities
from toolkit.reading.audits.repeats import identifiers
from toolkit.reading.columns.cells import comparable
from toolkit.reading.roster import Roster
from toolkit.reading.selection import ONE_IMPUTATION, smaller_arms

# As mice and MatchThem, Stata, SAS and SPSS name the number of an imputation.
_IMPUTATION = re.compile(r"\.imp|_mi_m|_mj|_imputation_|imputation_", re.IGNORECASE)


def suspect_stack(roster: Roster) -> str | None:
    """Say so if the table seems to hold several copies of a study, one below another."""
    found = _named(roster) or _counted(roster)
    return found and (
        f"{found}. Each unit then counts several times, and p-values are far too small. "
        f"{ONE_IMPUTATION}"
    )


def _named(roster: Roster) -> str | None:
    for name in filter(lambda name: _IMPUTATION.fullmatch(str(name)), roster.table.frame.columns):
        if (count := roster.table.series(name).iloc[roster.rows].nunique()) > 1:
            return f"Column {name!r} numbers {count} imputations"
    return None


def _counted(roster: Roster) -> str | None:
    # Rows that were read with their counts recur by design.
    if not has_ties(roster.outcome) or has_ties(roster.rows):
        return None
    values, counts = np.unique(roster.outcome, return_counts=True)
    # The commonest outcome proves nothing: two units that are numbered alike often share it.
    telling = roster.outcome != values[counts.argmax()]
    outcome, others = hashed(roster.treatment, 0) + hashed(roster.outcome, 1), roster.other_values
    keys = [hashed(others[position], position) for position in identifiers(roster)]
    labels = [comparable(roster.table.series(name), roster.rows) for name in roster.set_columns]
    columns = [*labels, *others.values()]
    for units in (outcome, *(outcome + key for key in keys)):
        for arm in (roster.treatment & telling, ~roster.treatment & telling):
            # In a panel values recur too, but the copies were not matched each on its own.
            if (times := _copies(units[arm])) and (
                _sets_recur(roster, units)
                or any(_numbers_copies(roster, units, x, times) for x in columns)
            ):
                return f"Most units of an arm recur {times} times, as in stacked imputations"
    return None


def _copies(units: Hashes) -> int:
    """How many times most of these units recur, or 0 if chance explains their recurrences."""
    counts = multiplicities(units)
    times = int(np.bincount(counts, counts).argmax())
    if times < 2:
        return 0
    # Chance gives Poisson counts, of which no one holds more than 0.52 / sqrt(times) of the
    # units. Five standard errors are added to that.
    limit = 0.52 / np.sqrt(times) + 2.5 / np.sqrt(len(units) / times)
    return times if counts[counts == times].sum() > limit * len(units) else 0


def _sets_recur(roster: Roster, units: Hashes) -> bool:
    """Whether whole sets recur far more often than they do with the controls dealt at random."""
    dealt, starts = units.copy(), np.cumsum(roster.sizes) - roster.sizes
    dealt[~roster.treatment] = np.random.default_rng(0).permutation(units[~roster.treatment])
    seen, by_chance = (equal_pairs(np.add.reduceat(each, starts)) for each in (units, dealt))
    return seen >= 10 + 2 * by_chance


def _numbers_copies(roster: Roster, units: Hashes, column: Floats, times: int) -> bool:
    """Whether a column tells a unit's copies apart, and each of its values is a whole study."""
    values, codes = np.unique(column, return_inverse=True)
    if len(values) != times or equal_pairs(units + hashed(codes, -2)) > equal_pairs(units) / 2:
        return False
    pieces = np.unique(roster.index * times + codes, return_inverse=True)[1]
    return bool((smaller_arms(pieces, roster.treatment) > 0).mean() >= 0.8)
