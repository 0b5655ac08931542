"""A region whose outcome is put together from several statistics."""

import numpy as np

from toolkit.arrays import Floats
from toolkit.program.region import Allocation, Formulation, Region


class Merged(Region):
    """Merges a region's first statistics into one, and keeps the others.

    Its excess is ``on_excess @ e + offset`` and its variance ``on_variance @ V``. The weights on
    the variances are not negative, so that stays concave.
    """

    def __init__(
        self, inner: Region, on_excess: Floats, on_variance: Floats, offset: float = 0.0
    ) -> None:
        self._inner, self._offset = inner, offset
        self._on_excess, self._on_variance = on_excess, on_variance
        self.caveat, self.may_be_empty = inner.caveat, inner.may_be_empty

    @property
    def has_oracle(self) -> bool:
        return self._inner.has_oracle

    @property
    def has_constraints(self) -> bool:
        return self._inner.has_constraints

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        found, bound = self._inner.support(
            np.concatenate([a[0] * self._on_excess, a[1:]]),
            np.concatenate([b[0] * self._on_variance, b[1:]]),
            tolerance,
        )
        k = len(self._on_excess)
        excess = np.append(self._on_excess @ found.excess[:k] + self._offset, found.excess[k:])
        variance = np.append(self._on_variance @ found.variance[:k], found.variance[k:])
        return Allocation(found.point, excess, variance), bound + a[0] * self._offset

    def formulate(self) -> Formulation:
        import cvxpy as cp

        stated, k = self._inner.formulate(), len(self._on_excess)
        excess = sum(w * stated.excess[j] for j, w in enumerate(self._on_excess) if w)
        variance = sum(w * stated.variance[j] for j, w in enumerate(self._on_variance) if w)
        balance = [stated.excess[j] for j in range(k, len(stated.variance))]
        return Formulation(
            stated.point,
            cp.hstack([excess + self._offset, *balance]),
            [variance, *stated.variance[k:]],
            stated.constraints,
        )

    def probabilities(self, point: Floats) -> Floats:
        return self._inner.probabilities(point)
