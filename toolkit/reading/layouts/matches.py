"""Sets from a table of who was matched to whom."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Integers
from toolkit.errors import DataError, DataWarning, first_few, warn
from toolkit.reading.columns.cells import as_text
from toolkit.reading.columns.set_labels import read_sets
from toolkit.reading.columns.table import Table
from toolkit.reading.enrolment import Enrolment
from toolkit.reading.layouts.matrices import cells_of, read_matrix
from toolkit.reading.roster import Roster
from toolkit.reading.selection import WITH_REPLACEMENT

_REFERENCE = (
    "Entries are values of the column named by unit= or, without it, labels of the frame's index, "
    "which by default counts from 0: subtract 1 from R's row numbers, and for positions in a "
    "pandas frame pass frame.reset_index(drop=True)."
)


def read_matches(enrolment: Enrolment, matches: Any, unmatched: object) -> Roster:
    """List the units that are in a match. A set has its treated unit's name."""
    wide = read_matrix(matches, "matches")
    cells = Table.read({"matches": cells_of(wide, np.arange(len(wide)))})
    codes, names = read_sets(cells, "matches", unmatched=unmatched)
    if doubt := cells.doubt_digits("matches") or (
        enrolment.unit is not None and enrolment.table.doubt_digits(enrolment.unit)
    ):
        warn(doubt, DataWarning)
    entries = codes.reshape(wide.shape)
    given, leads = entries >= 0, np.broadcast_to(entries[:, :1], wide.shape)
    if (orphans := np.flatnonzero(given.any(axis=1) & ~given[:, 0])).size:
        raise DataError(
            f"matches has controls but no treated unit in {Table(wide).name_rows(orphans)}. "
            "Fill it in, or remove such rows."
        )
    is_lead = np.broadcast_to(np.arange(wide.shape[1]) == 0, wide.shape)[given]
    entries, leads = entries[given], leads[given]
    texts = np.array([as_text(name) for name in names], dtype=object)
    rows = _find(enrolment, texts[entries])
    wrong = _in_wrong_arm(enrolment, rows, is_lead)
    if wrong.any():
        raise DataError(
            "Each row of matches must have a treated unit and then only controls, but column "
            f"{enrolment.treatment!r} disagrees for {first_few(names[entries[wrong]].tolist())}. "
            f"If the treated units are its row names, pass matches.reset_index(), and if it is "
            f"two arrays, numpy.column_stack(matches). {_REFERENCE}"
        )
    if enrolment.unit is None:
        _doubt_positions(enrolment, texts[entries], rows, is_lead)
    if (reused := np.flatnonzero(np.bincount(entries[~is_lead]) > 1)).size:
        raise DataError(
            f"matches reuses the controls {first_few(names[reused].tolist())}. "
            f"{WITH_REPLACEMENT} Give a full match to Study.from_frame, as set labels."
        )
    sets = np.full(len(enrolment.table), -1)
    sets[rows] = leads
    return enrolment.build(sets, names, no_set="in no match")


def _find(enrolment: Enrolment, entries: NDArray[Any]) -> Integers:
    """The row of the frame to which each entry refers."""
    table, unit = enrolment.table, enrolment.unit
    column = np.asarray(table.frame.index) if unit is None else unit
    codes, labels = table.labels(column, np.arange(len(table)))
    known = {as_text(label): code for code, label in enumerate(labels)}
    found = np.array([known.get(entry, -1) for entry in entries], dtype=np.intp)
    if (found < 0).any():
        raise DataError(
            f"matches has {first_few(dict.fromkeys(entries[found < 0]))}, which the frame does "
            f"not. {_REFERENCE} Name an entry that means no control with unmatched=."
        )
    shared = np.bincount(codes[codes >= 0], minlength=len(labels))[found] > 1
    if shared.any():
        raise DataError(
            f"Several rows of the frame are named {first_few(dict.fromkeys(entries[shared]))}. "
            f"It must have one row a unit, as before matching. {_REFERENCE}"
        )
    rows = np.empty(len(labels), dtype=np.intp)
    rows[codes[codes >= 0]] = np.flatnonzero(codes >= 0)
    return rows[found]


def _in_wrong_arm(enrolment: Enrolment, rows: Integers, is_lead: Booleans) -> Booleans:
    known = ~enrolment.table.missing(enrolment.treatment, rows)
    wrong = np.zeros(len(rows), dtype=bool)
    wrong[known] = enrolment.arms(rows[known]) != is_lead[known]
    return wrong


def _doubt_positions(
    enrolment: Enrolment, entries: NDArray[Any], rows: Integers, is_lead: Booleans
) -> None:
    """Object to entries that would do as row numbers too, and would then mean other units."""
    size = len(enrolment.table)
    if not all(entry.isdecimal() and int(entry) <= size for entry in entries):
        return

    def fits(positions: Integers) -> bool:
        if (positions == rows).all() or positions.min() < 0 or positions.max() >= size:
            return False
        try:
            return not _in_wrong_arm(enrolment, positions, is_lead).any()
        except DataError:  # Those rows are in neither arm.
            return False

    from_one = (
        'If they count from 1, as in R, pass unit="row" with a column "row" that holds '
        "range(1, len(frame) + 1)."
    )
    numbers = entries.astype(np.intp)
    if fits(numbers):
        raise DataError(
            "matches could hold labels of the frame's index or positions, and they differ. For "
            "positions pass frame.reset_index(drop=True). For labels pass "
            f'frame.reset_index(names="label") and unit="label". {from_one}'
        )
    if fits(numbers - 1):
        warn(
            "matches was read as labels of the frame's index, which by default counts from 0, but "
            f"its entries also fit row numbers from 1, and would then mean other units. {from_one} "
            "If they were read rightly, put the index, or range(len(frame)), in that column.",
            DataWarning,
        )
