"""The units that were read from a table, as arrays. Readers return it, and audits take it."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.reading.columns.cells import comparable
from toolkit.reading.columns.dialects import plain_column
from toolkit.reading.columns.table import Table
from toolkit.reading.selection import smaller_arms


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Roster:
    """The units, stored set by set, and the table that they came from."""

    table: Table
    rows: Integers
    treatment: Booleans
    outcome: Floats
    sizes: Integers
    labels: NDArray[Any]
    left_out: Mapping[str, int]
    roles: Mapping[Any, str]
    set_columns: tuple[str, ...]

    @cached_property
    def index(self) -> Integers:
        """Each unit's set."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def is_matched(self) -> Booleans:
        """Whether each set has a single treated unit or a single control."""
        return smaller_arms(self.index, self.treatment) == 1

    @cached_property
    def other_values(self) -> dict[int, Floats]:
        """The `other_columns` as numbers, by their place after the treatment and the outcome."""
        columns = enumerate(self.other_columns(), start=2)
        return {position: comparable(column, self.rows) for position, (_, column) in columns}

    def other_columns(self) -> Iterator[tuple[Any, Any]]:
        """The table's columns, less the treatment, the outcome and the set labels."""
        for name, column in self.table.frame.items():
            if name not in self.roles and name not in self.set_columns:
                yield name, plain_column(column)
