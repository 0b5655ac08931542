"""The grouping of consecutive units into sets."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Floats, Integers, read_only


def _locked_copy(values: Any) -> NDArray[Any]:
    return read_only(np.array(values))


@attrs.frozen(eq=False, repr=False)
class Sets:
    """Matched sets or strata, whose units are stored one set after another.

    Attributes
    ----------
    sizes : ndarray
        The number of units in each set.
    labels : ndarray
        The name of each set in the user's data.
    """

    sizes: Integers = attrs.field(converter=_locked_copy)
    labels: NDArray[Any] = attrs.field(converter=_locked_copy)

    def __len__(self) -> int:
        return len(self.sizes)

    def __repr__(self) -> str:
        return f"Sets({len(self)} sets, {self.edges[-1]} units)"

    @cached_property
    def edges(self) -> Integers:
        """Set ``i`` holds the units from ``edges[i]`` up to ``edges[i + 1]``."""
        return read_only(np.concatenate([[0], np.cumsum(self.sizes)]))

    @cached_property
    def index(self) -> Integers:
        """Each unit's set: ``per_set[sets.index]`` spreads one value a set over its units."""
        return read_only(np.repeat(np.arange(len(self)), self.sizes))

    @cached_property
    def matrix(self) -> Any:
        """The sparse matrix that sums within sets, for cvxpy: ``sets.matrix @ p``."""
        from scipy.sparse import csr_array

        units = len(self.index)
        return csr_array((np.ones(units), np.arange(units), self.edges), (len(self), units))

    def sum(self, values: NDArray[Any]) -> Floats:
        """Sum the last axis within sets."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1, dtype=float)

    def max(self, values: NDArray[Any]) -> NDArray[Any]:
        """Take the largest along the last axis within sets."""
        return np.maximum.reduceat(values, self.edges[:-1], axis=-1)

    def centre(self, values: Floats) -> Floats:
        """Subtract each set's mean along the last axis. A constant set gives exact zeros."""
        # Differences from the first unit are exact, however large the common offset.
        shifted = values - np.repeat(values[..., self.edges[:-1]], self.sizes, axis=-1)
        return shifted - np.repeat(self.sum(shifted) / self.sizes, self.sizes, axis=-1)
