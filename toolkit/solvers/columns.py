"""The allocations that the decomposition has generated."""

import numpy as np

from toolkit.arrays import Floats
from toolkit.program.region import Allocation


class Columns:
    """A bounded collection of allocations, and the current mixture of them."""

    def __init__(self, statistics: int) -> None:
        self._room = 8 + 4 * statistics
        self._points: list[Floats] = []
        self._excess = np.empty((self._room, statistics))
        self._variance = np.empty((self._room, statistics))
        self.shares = np.zeros(0)

    @property
    def excess(self) -> Floats:
        return self._excess[: len(self._points)]

    @property
    def variance(self) -> Floats:
        return self._variance[: len(self._points)]

    def add(self, allocation: Allocation) -> None:
        if len(self._points) == self._room:
            self._merge_lightest()
        self._excess[len(self._points)] = allocation.excess
        self._variance[len(self._points)] = allocation.variance
        self._points.append(allocation.point)

    def snapshot(self) -> "Mixture":
        """The current mixture, with its point left unformed because that is costly."""
        return Mixture(
            list(self._points), self.shares, self.shares @ self.excess, self.shares @ self.variance
        )

    def _merge_lightest(self) -> None:
        """Make room without losing the current mixture, and so without losing feasibility."""
        order = np.argsort(self.shares)
        light, heavy = order[:3], order[3:]
        weights = self.shares[light] / self.shares[light].sum()
        merged = Mixture(
            [self._points[c] for c in light],
            weights,
            weights @ self._excess[light],
            weights @ self._variance[light],
        )
        self._excess[: len(heavy)] = self._excess[heavy]
        self._variance[: len(heavy)] = self._variance[heavy]
        self._points = [self._points[c] for c in heavy]
        self.add(merged.allocation())


class Mixture:
    """An average of allocations. By concavity its true variances are at least `variance`."""

    def __init__(self, points: list[Floats], shares: Floats, excess: Floats, variance: Floats):
        self._points, self._shares = points, shares
        self.excess, self.variance = excess, variance

    def allocation(self) -> Allocation:
        point = np.zeros_like(self._points[0])
        for share, column in zip(self._shares, self._points, strict=True):
            point += share * column
        return Allocation(point, self.excess, self.variance)
