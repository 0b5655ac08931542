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
        """Add a column with no share, unless it is the first."""
        if len(self._points) == self._room:
            self._make_room()
        self._append(allocation, 0.0 if self._points else 1.0)

    def _append(self, allocation: Allocation, share: float) -> None:
        self._excess[len(self._points)] = allocation.excess
        self._variance[len(self._points)] = allocation.variance
        self._points.append(allocation.point)
        self.shares = np.concatenate([self.shares, [share]])

    def choose_latest(self) -> None:
        self.shares = np.zeros(len(self._points))
        self.shares[-1] = 1.0

    def latest(self) -> "Mixture":
        """The last column alone."""
        return Mixture(
            self._points[-1:], np.ones(1), self.excess[-1].copy(), self.variance[-1].copy()
        )

    def snapshot(self) -> "Mixture":
        """The current mixture, with its point left unformed because that is costly."""
        return Mixture(
            list(self._points), self.shares, self.shares @ self.excess, self.shares @ self.variance
        )

    def _make_room(self) -> None:
        """Merge the lightest, oldest columns. That keeps the mixture, and so feasibility."""
        order = np.argsort(self.shares, kind="stable")
        light, heavy = order[:3], np.sort(order[3:])
        share = self.shares[light].sum()
        weights = self.shares[light] / share if share else np.full(3, 1 / 3)
        merged = Mixture(
            [self._points[c] for c in light],
            weights,
            weights @ self._excess[light],
            weights @ self._variance[light],
        )
        self._excess[: len(heavy)] = self._excess[heavy]
        self._variance[: len(heavy)] = self._variance[heavy]
        self._points, self.shares = [self._points[c] for c in heavy], self.shares[heavy]
        if share:
            self._append(merged.allocation(), share)


class Mixture:
    """An average of allocations. By concavity its true variances are at least `variance`."""

    def __init__(self, points: list[Floats], shares: Floats, excess: Floats, variance: Floats):
        self._points, self._shares = points, shares
        self.excess, self.variance = excess, variance

    def allocation(self) -> Allocation:
        point = self._shares[0] * self._points[0]
        for share, column in zip(self._shares[1:].tolist(), self._points[1:], strict=True):
            if share:
                point += share * column
        return Allocation(point, self.excess, self.variance)
