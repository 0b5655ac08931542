"""Data with one row a set, turned into a table with one row a unit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.errors import DataError, DataWarning, first_few, warn
from toolkit.reading.columns.frequencies import read_frequencies
from toolkit.reading.columns.remedies import for_misread_file
from toolkit.reading.columns.table import Table, as_columns, with_covariates
from toolkit.reading.enrolment import Enrolment
from toolkit.reading.roster import Roster

_FEWEST_NUMBERED = 6  # Fewer outcomes may count upwards by chance.


def read_matrix(matrix: Any, name: str) -> Any:
    """A pandas frame of a matrix's cells, whatever holds them. Short rows gain missing cells."""
    import pandas as pd

    if isinstance(matrix, Iterator):
        matrix = list(matrix)
    if isinstance(matrix, Mapping) or hasattr(matrix, "columns"):
        frame = Table.read(matrix).frame
    elif isinstance(matrix, list | tuple) and all(np.ndim(row) == 1 for row in matrix):
        width = max(map(len, matrix), default=0)
        # As objects, or a gap would turn long whole numbers into floats and merge them.
        frame = pd.DataFrame([[*row, *[None] * (width - len(row))] for row in matrix], dtype=object)
    elif not isinstance(matrix, list | tuple) and np.ndim(matrix) == 2:
        frame = pd.DataFrame(matrix if np.ma.isMaskedArray(matrix) else np.asarray(matrix))
    else:
        raise DataError(f"{name} must be a matrix, a data frame or a list of rows.")
    if frame.shape[1] < 2:
        row_names = " If the treated units are its row names, pass matches.reset_index()."
        row_names *= name == "matches"
        raise DataError(
            f"{name} must have a column for the treated unit and at least one for its controls; "
            f"got shape {frame.shape}, with the columns [{first_few(frame.columns)}]."
            + (for_misread_file(frame) or row_names)
        )
    _doubt_header(frame, name)
    return frame


def cells_of(frame: Any, rows: Integers) -> Any:
    """The cells of these rows as one pandas column, row by row."""
    import pandas as pd

    columns = [column for _, column in frame.items()]
    if len({str(column.dtype) for column in columns}) > 1:
        columns = [column.astype(object) for column in columns]
    places = rows[:, None] + len(frame) * np.arange(len(columns))
    return pd.concat(columns, ignore_index=True).iloc[places.ravel()].reset_index(drop=True)


def read_outcomes(
    outcomes: Any,
    covariates: Mapping[str, Any] | None,
    treated_first: Any,
    frequency: Any,
    drop_missing: bool | str | Sequence[str],
) -> Roster:
    """Make a row of each cell of a matrix that has one row a set."""
    import pandas as pd

    wide = Table(read_matrix(outcomes, "outcomes"))
    (count, width), rows = wide.frame.shape, np.arange(len(wide))
    flags = np.full(count, treated_first) if np.ndim(treated_first) == 0 else treated_first
    first = wide.parse(flags, rows)
    if not np.isin(first, (0, 1)).all():
        raise DataError("treated_first must be True or False, or one of those for each set.")
    numbers = [(name, wide.parse(column, rows)) for name, column in wide.frame.items()]
    _doubt_numbering(numbers)
    if frequency is not None:
        named = pd.DataFrame({"frequency": wide.series(frequency).array}, index=wide.frame.index)
        counts = read_frequencies(Table(named), "frequency", rows)
        _refuse_among_outcomes(numbers, counts)
        rows = np.repeat(rows, counts)
    others = {}
    for name, values in ({} if covariates is None else as_columns(covariates)).items():
        matrix = read_matrix(values, f"The covariate {name!r}")
        if matrix.shape != (count, width):
            raise DataError(
                f"The covariate {name!r} must have the outcomes' shape, {(count, width)}; "
                f"got {matrix.shape}."
            )
        if isinstance(values, pd.DataFrame) and isinstance(outcomes, pd.DataFrame):
            wide.series(matrix.iloc[:, 0])  # Refuses another index.
        others[name] = cells_of(matrix, rows)
    leads = np.tile(np.arange(width) == 0, len(rows))
    codes = np.repeat(np.arange(len(rows)), width)
    columns = {
        "treatment": leads == (first == 1)[rows][codes],
        "outcome": cells_of(wide.frame, rows),
    }
    names = pd.MultiIndex.from_product(
        [wide.frame.index.to_flat_index()[rows], wide.frame.columns.to_flat_index()]
    )
    table = Table(Table.read(with_covariates(columns, others)).frame.set_axis(names))
    cells = np.arange(len(table))
    # A cell with a covariate is a unit whose outcome is missing, not a gap.
    present = np.any([~table.missing(name, cells) for name in ("outcome", *others)], axis=0)
    headless = np.flatnonzero(leads & ~present & present.reshape(-1, width).any(axis=1)[codes])
    if len(headless) and not drop_missing:
        raise DataError(
            f"The first unit's outcome is missing in {table.name_rows(headless)}. Put the treated "
            "units first. If they are, leave such sets out with drop_missing=['outcome']."
        )
    present[headless] = True
    labels = np.asarray(wide.frame.index) if frequency is None else np.arange(len(rows))
    enrolment = Enrolment(table, "treatment", "outcome", drop_missing=drop_missing)
    return enrolment.build(codes, labels, filled=present, may_repeat=frequency is not None)


def _doubt_header(frame: Any, subject: str) -> None:
    """Warn of a file that has no header, whose first set has become the columns' names."""
    names = list(frame.columns)
    found = [re.fullmatch(r"-?\d+(\.\d+)*", n) if isinstance(n, str) else None for n in names]
    # Columns are often named by whole numbers, but not by fractions.
    if all(found) and any(re.search(r"\.0*[1-9]", name) for name in names):
        warn(
            f"The columns of {subject} are named {first_few(names)}. If that is the first row of "
            "a file with no header, it is left out: read the file with header=None.",
            DataWarning,
        )


def _doubt_numbering(columns: list[tuple[Any, Floats]]) -> None:
    for name, numbers in columns:
        if len(numbers) >= _FEWEST_NUMBERED and (np.diff(numbers) == 1).all():
            sign = "counts upwards by one, as a set's number does"
        elif name == "Unnamed: 0":
            sign = "has no name, as a file's row names do"
        else:
            continue
        warn(
            f"Column {name!r} {sign}, but is read as a unit's outcome. Pass only the columns of "
            "outcomes.",
            DataWarning,
        )


def _refuse_among_outcomes(columns: list[tuple[Any, Floats]], counts: Integers) -> None:
    for name, numbers in columns:
        if len(columns) > 2 and counts.max(initial=0) > 1 and np.array_equal(numbers, counts):
            raise DataError(f"Column {name!r} is the frequency. Pass only the columns of outcomes.")
