"""Each set's best mixture of the vertices that a linear oracle has found for it.

This is the fully corrective Frank-Wolfe method, run in every set at once. The objective is
``sum_k a[k] mean[k] + b[k] variance[k]``.
"""

from typing import NamedTuple

import numpy as np

from toolkit.arrays import Floats, Integers, Unsigned
from toolkit.compilation import vectorised
from toolkit.program.elimination import solve_in_place


class Step(NamedTuple):
    """Totals after one pass, with two measures of how far the oracle broke its contract."""

    mean: Floats
    variance: Floats
    maximum: float
    moved: bool
    defect: float
    shortfall: float


class Hulls:
    """The current point, as a mixture of a few vertices in each set.

    `ceilings` bound each set's objective, for the weights that were last absorbed.
    """

    def __init__(self, edges: Integers, index: Integers, scores: Floats) -> None:
        statistics, units = scores.shape
        sets = len(edges) - 1
        # The optimum mixes at most statistics + 1 vertices; one more is on trial.
        room = statistics + 2
        self.point, self.ceilings = np.zeros(units), np.zeros(sets)
        self._edges, self._index = edges.view(np.uintp), index.view(np.uintp)
        # A unit's scores lie together, which matters when there are many statistics.
        self._scores = np.ascontiguousarray(scores.T)
        self._vertices = np.zeros((room, units))
        self._shares = np.zeros((room, sets))
        self._counts = np.zeros(sets, dtype=np.intp)
        self._means, self._variances = np.zeros((2, sets, statistics))

    def moments(self) -> tuple[Floats, Floats]:
        """Each set's means and variances at the point, with one column for each statistic."""
        return self._means, self._variances

    def linearize(self, a: Floats, b: Floats, out: Floats | None = None) -> Floats:
        """Weights whose product with any p is at least the objective, and equal at the point."""
        weights = np.empty(len(self.point)) if out is None else out
        _linearize(self._index, self._scores, self._means, a, b, weights)
        return weights

    def absorb(self, vertex: Floats, weights: Floats, b: Floats) -> Step:
        """Add the oracle's answer to each set where it helps, and move to the best mixture."""
        state = (self._vertices, self._shares, self._counts, self._means, self._variances)
        if not vertex.flags.carray:  # Another layout would compile the kernel again.
            vertex = vertex.copy()
        mean, variance = np.zeros(len(b)), np.zeros(len(b))
        moves = self._edges, self._scores, b, weights, vertex, self.point, self.ceilings
        return Step(mean, variance, *_absorb(*moves, *state, mean, variance))


@vectorised
def _linearize(
    index: Unsigned, scores: Floats, means: Floats, a: Floats, b: Floats, weights: Floats
) -> None:
    for j in range(len(weights)):
        weight, i = 0.0, index[j]
        for k in range(len(a)):
            weight += a[k] * scores[j, k] + b[k] * (scores[j, k] - means[i, k]) ** 2
        weights[j] = weight


@vectorised
def _absorb(
    edges: Unsigned,
    scores: Floats,
    b: Floats,
    weights: Floats,
    vertex: Floats,
    point: Floats,
    ceilings: Floats,
    vertices: Floats,
    shares: Floats,
    counts: Integers,
    means: Floats,
    variances: Floats,
    total_mean: Floats,
    total_variance: Floats,
) -> tuple[float, bool, float, float]:
    room, statistics = len(vertices), len(b)
    values, mixture = np.empty(room), np.empty(room)
    offsets, system = np.empty((room, statistics)), np.empty((room, room))
    maximum, moved, defect, shortfall = 0.0, False, 0.0, 0.0
    for i in range(len(counts)):
        first, last = edges[i], edges[i + 1]
        offered = held = size = total = 0.0
        for j in range(first, last):
            offered += vertex[j] * weights[j]
            held += point[j] * weights[j]
            size += abs(weights[j])
            total += vertex[j]
            defect = max(defect, -vertex[j])
        defect = max(defect, abs(total - 1))
        count = counts[i]
        ceilings[i] = max(offered, held) if count else offered
        maximum += ceilings[i]
        if count and offered - held <= 1e-15 * size:
            shortfall = max(shortfall, (held - offered) / (size + 1e-300))
            continue
        moved = True

        # Most sets hold one vertex, and gain all the way from it to the new one.
        bend = 0.0
        for k in range(statistics if count == 1 else 0):
            shift = -means[i, k]
            for j in range(first, last):
                shift += vertex[j] * scores[j, k]
            bend += b[k] * shift * shift
        if count == 0 or (count == 1 and offered - held >= 2 * bend):
            for j in range(first, last):
                point[j] = vertices[0, j] = vertex[j]
            shares[0, i], counts[i] = 1.0, 1
        else:
            for j in range(first, last):
                vertices[count, j] = vertex[j]
            shares[count, i] = 0.0
            count += 1
            for v in range(count):
                mixture[v] = shares[v, i]
                value = 0.0
                for j in range(first, last):
                    value += vertices[v, j] * weights[j]
                values[v] = value
                for k in range(statistics):
                    offsets[v, k] = -means[i, k]
                for j in range(first, last):
                    chance = vertices[v, j]
                    for k in range(statistics):
                        offsets[v, k] += chance * scores[j, k]
            _best_mixture(values, offsets, b, mixture, count, system)

            kept = 0
            for j in range(first, last):
                point[j] = 0.0
            for v in range(count):
                if mixture[v] > 0:
                    for j in range(first, last):
                        point[j] += mixture[v] * vertices[v, j]
                        vertices[kept, j] = vertices[v, j]
                    shares[kept, i] = mixture[v]
                    kept += 1
            if kept == room:  # Only rounding can fill the room; start again from the point itself.
                for j in range(first, last):
                    vertices[0, j] = point[j]
                shares[0, i], kept = 1.0, 1
            counts[i] = kept

        for k in range(statistics):
            mean = variance = 0.0
            for j in range(first, last):
                mean += point[j] * scores[j, k]
            for j in range(first, last):
                variance += point[j] * (scores[j, k] - mean) ** 2
            means[i, k], variances[i, k] = mean, variance
    for i in range(len(counts)):
        for k in range(statistics):
            total_mean[k] += means[i, k]
            total_variance[k] += variances[i, k]
    return maximum, moved, defect, shortfall


@vectorised
def _best_mixture(
    values: Floats, offsets: Floats, b: Floats, mixture: Floats, count: int, system: Floats
) -> None:
    """Raise ``mixture @ values - b @ (mixture @ offsets)**2`` by Wolfe's minor cycle.

    Take Newton's step among the vertices in play. If a share reaches zero first, drop that
    vertex and repeat. A dropped vertex is marked by a negative share.
    """
    for _ in range(count - 1):
        base = 0
        for v in range(count):
            if mixture[v] > mixture[base]:
                base = v
        size = _newton_system(values, offsets, b, mixture, count, base, system)
        solve_in_place(system, size)

        length, blocking, row, total = 1.0, -1, 0, 0.0
        for v in range(count):
            if v != base and mixture[v] >= 0:
                change = system[row, size]
                if mixture[v] + length * change < 0:
                    length, blocking = -mixture[v] / change, v
                total += change
                row += 1
        if mixture[base] - length * total < 0:
            length, blocking = mixture[base] / total, base
        row, rest = 0, 1.0
        for v in range(count):
            if v != base and mixture[v] >= 0:
                mixture[v] = max(mixture[v] + length * system[row, size], 0.0)
                rest -= mixture[v]
                row += 1
        mixture[base] = max(rest, 0.0)
        if blocking < 0:
            return
        mixture[blocking] = -1.0


@vectorised
def _newton_system(
    values: Floats,
    offsets: Floats,
    b: Floats,
    mixture: Floats,
    count: int,
    base: int,
    system: Floats,
) -> int:
    """Write the equations for moving share from `base` to the other vertices in play."""
    size = -1
    for v in range(count):
        size += mixture[v] >= 0
    row, scale = 0, 1e-280
    for v in range(count):
        if v == base or mixture[v] < 0:
            continue
        slope, column = values[v] - values[base], 0
        for u in range(count):
            if mixture[u] < 0:
                continue
            curvature = 0.0
            for k in range(len(b)):
                pull = 2 * b[k] * (offsets[v, k] - offsets[base, k])
                slope -= pull * mixture[u] * offsets[u, k]
                curvature += pull * (offsets[u, k] - offsets[base, k])
            if u != base:
                system[row, column] = curvature
                column += 1
        system[row, size] = slope
        scale += abs(slope) + system[row, row]
        row += 1
    for row in range(size):
        # Along a flat direction this ridge gives a long step, which the boundary cuts short.
        system[row, row] += 1e-13 * scale
    return size
