"""Checking that each cluster lies in one set and one arm, and noticing clusters that go unnamed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Integers
from toolkit.errors import DataError
from toolkit.reading.columns.cells import distinct_cells
from toolkit.reading.columns.table import Table
from toolkit.reading.roster import Roster

_GLANCE = 400  # Units. Nearly every column shows among the first few that it names no clusters.
_FEWEST_SHARING = 10  # Units beyond the first of each label. Fewer could share one by chance.


def check_clusters(
    table: Table, column: str, rows: Integers, sets: Integers, treatment: Booleans
) -> None:
    """Refuse a cluster that has no label, lies in two sets, or has both arms."""
    codes, labels = table.labels(column, rows)
    remedy = f"Fill it in, or leave such rows out with drop_missing={[column]}."
    table.require_filled(column, rows[codes < 0], remedy)
    for values, fault, remedy in [
        (
            sets,
            "lies in several sets",
            "Sets must be independent, so match whole clusters, without replacement. If different "
            "clusters share a label, give each its own.",
        ),
        (
            treatment,
            "has both treated units and controls",
            "Correct the data, or leave out cluster= if units were assigned one by one.",
        ),
    ]:
        if (differs := _differs(codes, values)).any():
            code = codes[differs.argmax()]
            own, count = codes == code, len(np.unique(codes[differs]))
            others = f" So do {count - 1:,} more." if count > 1 else ""
            raise DataError(
                f"The cluster {labels.tolist()[code]!r} of column {column!r} {fault}: compare "
                f"{table.name_rows(rows[own & ~differs])} with "
                f"{table.name_rows(rows[own & differs])}.{others} {remedy}"
            )


def suspect_clusters(roster: Roster) -> str | None:
    """Say so if a column's labels each gather several units, all of one set and one arm."""
    if roster.is_matched.all():
        return None
    cell = 2 * roster.index + roster.treatment
    for name, column in roster.other_columns():
        for units in (slice(_GLANCE), slice(None)):
            codes = distinct_cells(column.iloc[roster.rows[units]])[0]
            if codes.min() < 0 or _differs(codes, cell[units]).any():
                break
        else:
            if not _differs(codes, roster.outcome).any():  # They are rows of a table of counts.
                continue
            # A row with a frequency is no cluster, and a copy of the treatment has two labels.
            rows, count = len(np.unique(roster.rows)), len(np.unique(codes))
            if count > 2 and rows - count >= max(_FEWEST_SHARING, rows / 3):
                return (
                    f"Units that share a value of column {name!r} always share their set and their "
                    "treatment, as if that had been assigned to whole clusters. If so, use "
                    f"Study.from_frame with cluster={name!r}."
                )
    return None


def _differs(codes: Integers, values: NDArray[Any]) -> Booleans:
    """Which units differ from the first that has their code."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return values != values[first][inverse]
