"""A statistic as a total of draws from independent sets, apart from the chances of those draws."""

from __future__ import annotations

import attrs
import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.references.accurate.lattice import lattice_step
from toolkit.study.sets import Sets, nth_largest


@attrs.frozen(eq=False)
class Total:
    """The sets that can change a total, with values that give the same tail more cheaply.

    Attributes
    ----------
    sets : Sets
        Those sets, the widest first.
    members : ndarray
        Where each of their members stood among all members.
    drawn : ndarray
        How many members each set draws.
    values : ndarray
        What each member adds. The least in each set is 0.
    observed : float
    on_lattice : bool
        Whether the values are whole numbers.
    """

    sets: Sets
    members: Integers
    drawn: Integers
    values: Floats
    observed: float
    on_lattice: bool

    @classmethod
    def of(cls, sets: Sets, drawn: Integers, values: Floats, observed: float) -> Total:
        """Reduce the members' values, which must vary within some set."""
        # Rounding to a lattice comes first, so that nothing below mistakes a tie for a gap.
        values, observed, _ = _from_zero(sets, drawn, values, observed)
        for _end in ("top", "bottom"):
            values, observed = _tame(sets, drawn, values, observed)
            values, observed = -values, -observed
        values, observed, on_lattice = _from_zero(sets, drawn, values, observed)
        ranges = sets.max(values)
        order = np.argsort(-ranges, kind="stable")[: np.count_nonzero(ranges)]
        kept = Sets(sets.sizes[order], order)
        members = np.arange(kept.edges[-1]) + (sets.edges[order] - kept.edges[:-1])[kept.index]
        return cls(kept, members, drawn[order], values[members], observed, on_lattice)

    @property
    def is_two_valued(self) -> bool:
        """Whether no set has more than two distinct values."""
        below_top = self.sets.max(self.values)[self.sets.index] - self.values
        return bool(np.all(np.minimum(self.values, below_top) <= 1e-12 * self.values.max()))


def _from_zero(
    sets: Sets, drawn: Integers, values: Floats, observed: float
) -> tuple[Floats, float, bool]:
    """Measure from each set's least value, in whole steps if there is a lattice."""
    least = -sets.max(-values)
    values, observed = values - least[sets.index], float(observed - least @ drawn)
    if step := lattice_step(values):
        return np.rint(values / step), float(round(observed / step)), True
    return values, observed, False


def _tame(sets: Sets, drawn: Integers, values: Floats, observed: float) -> tuple[Floats, float]:
    """Pull in outliers, without moving any total across the observed one.

    The largest total draws the members from some pivot upwards in each set, and exceeds the
    observed one by a slack. To go against it with a member farther than that from the pivot is to
    fall short, however much farther it is.
    """
    pivots = sets.max(values) if drawn.max() == 1 else nth_largest(sets, values, drawn)
    offsets = values - pivots[sets.index]
    slack = pivots @ drawn + offsets.clip(min=0).sum() - observed
    rounding = 16 * np.finfo(float).eps * np.abs(values).sum()
    if slack <= rounding:
        offsets, slack = np.sign(offsets) * (np.abs(offsets) > rounding), 0.0
    else:
        offsets = offsets.clip(-2 * slack, 2 * slack)
    return offsets, offsets.clip(min=0).sum() - slack
