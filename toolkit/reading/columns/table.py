"""The one place where a user's table is read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, first_few, suggest
from toolkit.reading.columns import remedies
from toolkit.reading.columns.cells import as_numbers, as_text, distinct_cells
from toolkit.reading.columns.dialects import plain_column
from toolkit.reading.columns.precision import restore_decimals, rounded_label
from toolkit.reading.columns.spellings import PLAIN, spellings_of

Column = Any
"""A column's name, or its values with one for each row of the frame."""


@attrs.frozen(eq=False, repr=False)
class Table:
    """A private copy of a data frame, with conversions whose errors name the column and rows."""

    frame: Any
    _found: dict[Any, Any] = attrs.field(factory=dict, init=False)  # pandas is slow to look up.

    unit_name: ClassVar[str] = "units"  # What messages call the members of a set.

    @classmethod
    def read(cls, data: Any) -> Table:
        """Copy a pandas, polars or Arrow table, or a mapping from names to arrays."""
        import pandas as pd

        if isinstance(data, pd.DataFrame):
            return cls(data.copy())
        data = as_columns(data)
        columns = {name: _as_series(values, repr(name)) for name, values in data.items()}
        lengths = {name: len(values) for name, values in columns.items()}
        if len(set(lengths.values())) > 1:
            raise DataError(f"The columns must be equally long; their lengths are {lengths}.")
        indexes = [values.index for values in data.values() if isinstance(values, pd.Series)]
        if not all(index.equals(indexes[0]) for index in indexes):
            raise DataError(
                "The Series have different indexes. Align them, as pandas.DataFrame(columns) does. "
                "Pass arrays only if they are already in the same order."
            )
        frame = pd.DataFrame(columns, copy=True)
        return cls(frame.set_axis(indexes[0]) if indexes else frame)

    def __len__(self) -> int:
        return len(self.frame)

    def series(self, column: Column) -> Any:
        """Look up a column by name, or check that given values fit the rows."""
        import pandas as pd

        if np.isscalar(column):
            if column in self._found:
                return self._found[column]
            if column not in self.frame.columns:
                remedy = remedies.for_misread_file(self.frame).strip()
                raise DataError(
                    f"There is no column {column!r}. "
                    f"{remedy or suggest(column, self.frame.columns)}"
                )
            series = self.frame[column]
            if series.ndim != 1:
                raise DataError(f"Several columns are named {column!r}. Rename all but one.")
            return self._found.setdefault(column, plain_column(series))
        series = _as_series(column, "The array")
        if len(series) != len(self):
            raise DataError(
                f"An array needs one value for each of the frame's {len(self)} rows; "
                f"got {len(series)}."
            )
        if isinstance(column, pd.Series) and not column.index.equals(self.frame.index):
            raise DataError(
                "The Series' index is not the frame's. Align it, with series.reindex(frame.index). "
                "Pass an array only if it is already in the frame's order."
            )
        return plain_column(series)

    def missing(self, column: Column, rows: Integers) -> Booleans:
        """Which of these rows hold a missing value or blank text."""
        series = self.series(column)
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
            return np.isnan(series.to_numpy()[rows])  # Many times quicker than pandas.
        values = series.iloc[rows]
        absent = values.isna().to_numpy()
        if values.dtype.kind in "biufmM":
            return absent
        codes, distinct = distinct_cells(values)
        blank = [isinstance(value, str) and not value.strip() for value in distinct]
        return absent | np.array([*blank, False])[codes]

    def require_filled(self, column: Column, rows: Integers, remedy: str) -> None:
        """Raise `DataError`, with this remedy, if any of these rows misses its value."""
        if (absent := self.missing(column, rows)).any():
            raise DataError(
                f"{describe(column)} is missing in {self.name_rows(rows[absent])}. {remedy}"
            )

    def parse(self, column: Column, rows: Integers) -> Floats:
        """Read these rows as numbers, with times in days, and nan for whatever is neither."""
        series = self.series(column)
        if series.dtype.kind in "biuf":
            return as_numbers(series)[rows]
        return as_numbers(series.iloc[rows])

    def numbers(self, column: Column, rows: Integers) -> Floats:
        """Read these rows as finite numbers, or say which are not."""
        numbers = self.parse(column, rows)
        bad = rows[~np.isfinite(numbers)]
        if len(bad):
            absent = self.missing(column, bad)
            if absent.all():
                self.require_filled(column, bad, fill_or_drop(column))
            if len(bad) == len(rows):
                self._refuse_labels(column, bad[~absent])
            raise self.not_numbers(column, bad[~absent])
        return restore_decimals(numbers)

    def not_numbers(self, column: Column, rows: Integers, remedy: str = "") -> DataError:
        """The error for rows that hold infinity or text where a number belongs."""
        values = self.series(column).iloc[np.unique(rows)[:5]].tolist()
        found = [spelling for value in values for spelling in spellings_of(str(value))]
        if self.series(column).dtype == "category":
            remedy += f" {remedies.VALUE_LABELS}"
        return DataError(
            f"{describe(column)} must hold finite numbers, but has {first_few(values)} in "
            f"{self.name_rows(rows)}. {found[0].remedy if found else PLAIN}{remedy}"
        )

    def _refuse_labels(self, column: Column, rows: Integers) -> None:
        """Advice on how to write numbers would be lost on a column of words."""
        series = self.series(column).iloc[rows]
        labels = sorted(set(map(as_text, series)))
        infinite = np.isinf(self.parse(column, rows)).any()
        ordered = series.dtype == "category" and series.cat.ordered
        if not infinite and (ordered or not any(map(spellings_of, labels[:100]))):
            raise DataError(
                f"{describe(column)} must hold numbers, but {remedies.for_words(series)}"
            )

    def labels(self, column: Column, rows: Integers) -> tuple[Integers, NDArray[Any]]:
        """Number the distinct labels in these rows; a missing or blank one gets -1.

        Text is compared as text once trimmed, so that "1.1" and "1.10" differ.
        """
        import pandas as pd

        codes, distinct = pd.factorize(self.series(column).iloc[rows])
        labels = np.asarray(distinct)
        if labels.dtype.kind == "O":
            texts = np.array([as_text(label) or None for label in labels], dtype=object)
            merged, distinct = pd.factorize(texts)
            codes = np.append(merged, -1)[codes]
            if any(isinstance(label, str) for label in labels) or len(distinct) < len(labels):
                labels = np.asarray(distinct)
        return codes, labels

    def doubt_digits(self, column: Column) -> str | None:
        """Say so if a column of labels may have lost the digits that told them apart."""
        series = self.series(column)
        if series.dtype.kind in "biumM":
            return None
        label = rounded_label(np.asarray(series.dropna().unique()))
        return None if label is None else remedies.for_lost_digits(describe(column), label)

    def name_rows(self, rows: Integers) -> str:
        """Quote rows as the user would look them up: by the frame's index."""
        names = self.frame.index[np.sort(rows)].unique().tolist()
        return f"row{'s' * (len(names) > 1)} {first_few(names)}"


def as_columns(data: Any) -> dict[str, Any]:
    """The columns of a data frame or a mapping, by name."""
    if isinstance(data, Mapping):
        return dict(data)
    if hasattr(data, "column_names") and hasattr(data, "schema"):  # An Arrow table.
        if len(set(data.column_names)) < len(data.column_names):
            raise DataError("Several columns have the same name. Rename all but one.")
        return dict(zip(data.column_names, data.columns, strict=True))
    if not hasattr(type(data), "collect") and hasattr(data, "columns"):  # Lazy frames hold none.
        return {name: data[name] for name in data.columns}
    raise TypeError(
        "Expected a pandas or polars data frame, an Arrow table or a dict of arrays; got "
        f"{type(data).__name__}."
    )


def with_covariates(columns: dict[str, Any], covariates: Any) -> dict[str, Any]:
    """Add the user's covariates to the columns that a constructor made."""
    others = {} if covariates is None else as_columns(covariates)
    if clashes := sorted(columns.keys() & others.keys()):
        raise DataError(f"covariates cannot use the names {clashes}. Rename them.")
    return columns | others


def describe(column: Column) -> str:
    return f"Column {column!r}" if np.isscalar(column) else "The array"


def fill_or_drop(column: Column) -> str:
    """The remedy for a study's column in which a value is needed and missing."""
    how = (
        f"building the study with drop_missing={[column]}"
        if np.isscalar(column)
        else "making it a column, and naming that in the study's drop_missing"
    )
    return f"Fill it in, or leave such rows out by {how}."


def _as_series(values: Any, name: str) -> Any:
    import pandas as pd

    if isinstance(values, pd.Series):
        return values.reset_index(drop=True)
    if type(values).__module__.startswith("pyarrow"):
        return values.to_pandas(integer_object_nulls=True)
    if hasattr(values, "null_count"):
        if str(values.dtype).startswith("Enum"):
            order = pd.CategoricalDtype(values.dtype.categories.to_list(), ordered=True)
            return pd.Series(values.to_list(), dtype=order)
        if str(values.dtype).startswith("Categorical"):
            return pd.Series(values.to_list(), dtype="category")
        # polars turns integers with nulls into floats, which would merge long labels.
        values = np.array(values.to_list(), object) if values.null_count() else values.to_numpy()
    if np.ndim(values) != 1:
        raise DataError(f"{name} must be one-dimensional; got shape {np.shape(values)}.")
    series = pd.Series(values)
    # So does pandas, in a list.
    merges = isinstance(values, list | tuple) and series.dtype.kind == "f"
    return pd.Series(values, dtype=object) if merges and series.abs().max() >= 2**53 else series
