"""Tables of counts for a 0/1 outcome."""

from typing import Any

import numpy as np

from toolkit.arrays import Integers
from toolkit.errors import DataError
from toolkit.reading.columns.frequencies import read_frequencies
from toolkit.reading.columns.table import Table
from toolkit.reading.enrolment import Enrolment
from toolkit.reading.layouts.matrices import read_outcomes
from toolkit.reading.roster import Roster

# The outcomes of the treated unit and the control: the discordant pairs, then the concordant.
_PAIRS = np.array([[1, 0], [0, 1], [1, 1], [0, 0]])


def read_pairs(discordant: Any, concordant: Any) -> Roster:
    """Repeat each kind of pair as often as it occurred."""
    given = {"discordant": discordant, "concordant": (0, 0) if concordant is None else concordant}
    for name, values in given.items():
        if np.shape(values) != (2,):
            raise DataError(f"{name} must be two counts of pairs; got {values!r:.80}.")
    frequency = np.concatenate([_counts(name, values) for name, values in given.items()])
    return read_outcomes(_PAIRS, None, True, frequency, drop_missing=False)


def read_strata(table: Any) -> Roster:
    """Make a row for each unit of a 2 x 2 x K table."""
    shape = np.shape(table)
    if shape == (2, 2):
        raise DataError(
            "A 2 x 2 table may count units or pairs. For the units of one stratum pass "
            "numpy.dstack([table]). For pairs pass discordant=(only the treated unit had the "
            "event, only the control) and concordant=(both, neither)."
        )
    if len(shape) != 3 or shape[:2] != (2, 2):
        raise DataError(
            f"table must have the shape (2, 2, K): treatment by outcome by stratum; got {shape}. "
            "numpy.dstack(tables) makes that of a list of 2 x 2 tables."
        )
    counts = _counts("table", table).reshape(shape).transpose(2, 0, 1)
    stratum, arm, result = np.repeat(np.indices(counts.shape).reshape(3, -1), counts.ravel(), 1)
    units = Table.read({"treatment": 1 - arm, "outcome": 1 - result, "sets": stratum})
    labels = np.arange(stratum.max(initial=0) + 1)
    return Enrolment(units, "treatment", "outcome").build(stratum, labels, may_repeat=True)


def _counts(name: str, values: Any) -> Integers:
    """Check an array of counts, so that an error names a cell by its place."""
    import pandas as pd

    cells = np.asarray(values)
    places = pd.MultiIndex.from_product(map(range, cells.shape)) if cells.ndim > 1 else None
    table = Table(pd.DataFrame({name: cells.ravel()}, index=places))
    return read_frequencies(table, name, np.arange(cells.size))
