"""The best mixture of whole allocations, for ``sum_k a[k] mean[k] + b[k] variance[k]``."""

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled
from toolkit.study.sets import Sets

_ROOM = 48


class Mixtures:
    """Some allocations and their shares.

    A mixture's variance is its mean square less the squares of the sets' means. The first is
    linear in the shares, and the second is quadratic, with the means' inner products as its matrix.
    """

    def __init__(self, sets: Sets, scores: Floats) -> None:
        self._sets, self._scores = sets, scores
        self._points = np.empty((_ROOM, scores.shape[1]))
        self._means = np.empty((len(scores), _ROOM, len(sets)))
        self._totals, self._squares = np.empty((2, len(scores), _ROOM))
        self._products = np.empty((len(scores), _ROOM, _ROOM))
        self._shares = np.zeros(0)

    def __len__(self) -> int:
        return len(self._shares)

    def point(self) -> Floats:
        return self._shares @ self._points[: len(self)]

    def moments(self) -> tuple[Floats, Floats]:
        shares, n = self._shares, len(self)
        variance = self._squares[:, :n] @ shares - self._products[:, :n, :n] @ shares @ shares
        return self._totals[:, :n] @ shares, variance.clip(min=0)

    def value(self, a: Floats, b: Floats) -> float:
        mean, variance = self.moments()
        return float(a @ mean + b @ variance)

    def linearize(self, a: Floats, b: Floats) -> Floats:
        """Weights whose product with any p is at least the objective, and equal at the point."""
        centres = self._shares @ self._means[:, : len(self)]
        return _linearize(self._sets.index, self._scores, centres, a, b)

    def add(self, point: Floats) -> None:
        """Put an allocation in a slot with no share, merging the lightest two if need be."""
        if len(self) < _ROOM:
            self._shares = np.append(self._shares, 0.0 if len(self) else 1.0)
            slot = len(self) - 1
        else:
            slot, other = np.argsort(self._shares)[:2]
            if self._shares[slot]:
                merged = self._shares[[slot, other]]
                self._store(other, merged @ self._points[[slot, other]] / merged.sum())
                self._shares[[slot, other]] = 0.0, merged.sum()
        self._store(slot, point)

    def _store(self, slot: int, point: Floats) -> None:
        n, (means, squares) = len(self), _moments(self._sets.index, self._scores, np.array(point))
        self._points[slot], self._means[:, slot] = point, means
        self._totals[:, slot], self._squares[:, slot] = means.sum(axis=1), squares
        products = (self._means[:, :n] @ self._means[:, slot, :, None])[..., 0]
        self._products[:, slot, :n] = self._products[:, :n, slot] = products

    def optimize(self, a: Floats, b: Floats) -> None:
        if (n := len(self)) > 1:
            gains = a @ self._totals[:, :n] + b @ self._squares[:, :n]
            costs = np.einsum("k,kij->ij", b, self._products[:, :n, :n])
            self._shares = _best_shares(gains, costs, self._shares)


@compiled
def _linearize(index: Integers, scores: Floats, centres: Floats, a: Floats, b: Floats) -> Floats:
    weights = np.zeros(len(index))
    for k in range(len(scores)):
        for j in range(len(index)):
            weights[j] += a[k] * scores[k, j] + b[k] * (scores[k, j] - centres[k, index[j]]) ** 2
    return weights


@compiled
def _moments(index: Integers, scores: Floats, p: Floats) -> tuple[Floats, Floats]:
    """Each statistic's mean in each set, and its mean square in all."""
    means, squares = np.zeros((len(scores), index[-1] + 1)), np.zeros(len(scores))
    for k in range(len(scores)):
        for j in range(len(index)):
            means[k, index[j]] += p[j] * scores[k, j]
            squares[k] += p[j] * scores[k, j] ** 2
    return means, squares


def _best_shares(gains: Floats, costs: Floats, shares: Floats) -> Floats:
    """Raise ``gains @ s - s @ costs @ s`` over the simplex from `shares`, by Wolfe's method."""
    for _ in range(2 * len(shares)):
        slopes = gains - 2 * costs @ shares
        slopes -= slopes @ shares
        if slopes.max() <= 1e-11 * np.abs(gains).max():
            break
        in_play = np.union1d(np.flatnonzero(shares), [slopes.argmax()])
        while len(in_play) > 1:
            # Newton's step within a face. A ridge turns a flat direction into a long step.
            size, slopes = len(in_play), (gains - 2 * costs @ shares)[in_play]
            system = np.ones((size + 1, size + 1))
            system[:size, :size], system[size, size] = 2 * costs[np.ix_(in_play, in_play)], 0.0
            system[range(size), range(size)] += 1e-12 * (costs.max() + np.ptp(slopes)) + 1e-200
            step = np.linalg.solve(system, np.append(slopes - slopes.mean(), 0.0))[:size]
            room = np.where(step < 0, shares[in_play] / np.maximum(-step, 1e-200), np.inf)
            shares = shares.copy()
            shares[in_play] = (shares[in_play] + min(room.min(), 1.0) * step).clip(min=0)
            if room.min() >= 1:
                break
            shares[in_play[room.argmin()]] = 0.0
            in_play = np.delete(in_play, room.argmin())
        shares = shares / shares.sum()
    return shares
