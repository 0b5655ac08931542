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
    r"""Matched sets or strata, whose units are stored one set after another.

    Every study has one, as `Study.sets`. With it a plug-in computes within sets and needs no loop.
    Below, $x_{ij}$ is the value of unit $j$ in set $i$, which has $n_i$ units.

    Attributes
    ----------
    sizes : ndarray
        The number of units in each set.
    labels : ndarray
        The name of each set in the user's data.

    Examples
    --------
    Turn each unit's odds into its share of its set's total:

    >>> import numpy as np
    >>> from toolkit import Sets
    >>> sets, odds = Sets([2, 3], ["a", "b"]), np.array([3, 1, 2, 1, 1])
    >>> sets.index.tolist(), sets.edges.tolist()
    ([0, 0, 1, 1, 1], [0, 2, 5])
    >>> (odds / sets.sum(odds)[sets.index]).tolist()
    [0.75, 0.25, 0.5, 0.25, 0.25]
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
        r"""Sum the last axis within sets: $\sum_j x_{ij}$, one value a set.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Sets
        >>> Sets([2, 3], ["a", "b"]).sum(np.array([3, 1, 2, 6, 1])).tolist()
        [4.0, 9.0]
        """
        return np.add.reduceat(values, self.edges[:-1], axis=-1, dtype=float)

    def max(self, values: NDArray[Any]) -> NDArray[Any]:
        r"""Take the largest along the last axis within sets: $\max_j x_{ij}$, one value a set.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Sets
        >>> Sets([2, 3], ["a", "b"]).max(np.array([3, 1, 2, 6, 1])).tolist()
        [3, 6]
        """
        return np.maximum.reduceat(values, self.edges[:-1], axis=-1)

    def centre(self, values: Floats) -> Floats:
        r"""Subtract each set's mean along the last axis: $x_{ij} - \sum_k x_{ik} / n_i$.

        A constant set gives exact zeros.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Sets
        >>> Sets([2, 3], ["a", "b"]).centre(np.array([3, 1, 2, 6, 1])).tolist()
        [1.0, -1.0, -1.0, 3.0, -2.0]
        """
        # Differences from the first unit are exact, however large the common offset.
        shifted = values - np.repeat(values[..., self.edges[:-1]], self.sizes, axis=-1)
        return shifted - np.repeat(self.sum(shifted) / self.sizes, self.sizes, axis=-1)


def nth_largest(sets: Sets, values: Floats, places: Integers) -> Floats:
    """Each set's value at this place from the top, which is place 1."""
    # Two plain sorts take a fraction of the time of one sort on two keys.
    order = np.argsort(values)
    keys = np.sort(sets.index[order] * len(order) + np.arange(len(order)))
    return values[order[keys[sets.edges[1:] - places] % len(order)]]
