"""The compiled search that tightens blocks by swapping their units."""

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import vectorised

_NEIGHBOURS = 6  # The blocks that a unit may move to.
_PARTNERS = 24  # The most units of each that it tries, so that large blocks cost no more.
_SWEEPS = 3


@vectorised
def swap(points: Floats, sizes: Integers, slack: float) -> Integers:
    """Lower the sum of squares within blocks, and return the points' new order.

    The points are stored block by block, and are swapped in place. To swap x in block A with x + e
    in block B lowers the sum by 2 e'(mean A - mean B) + e'e (1 / size A + 1 / size B). A swap may
    instead raise it, by up to `slack` times the squared distance from x to mean A.
    """
    units, width = points.shape
    order, starts = np.arange(units), np.cumsum(sizes) - sizes
    home, means = np.repeat(np.arange(len(sizes)), sizes), np.zeros((len(sizes), width))
    for i in range(units):
        for k in range(width):
            means[home[i], k] += points[i, k] / sizes[home[i]]
    near = _nearest(points, means)

    for _ in range(_SWEEPS):
        swaps = 0
        for i in range(units):
            a, best, partner = home[i], 1e-9, -1  # A smaller gain may be rounding.
            for k in range(width):
                best -= slack * (points[i, k] - means[a, k]) ** 2
            for b in near[order[i]]:
                if b == a:
                    continue
                weight = 1 / sizes[a] + 1 / sizes[b]
                tried = min(sizes[b], _PARTNERS)
                first = starts[b] + i % (sizes[b] - tried + 1)
                for j in range(first, first + tried):
                    gain = 0.0
                    for k in range(width):
                        e = points[j, k] - points[i, k]
                        gain += e * (2 * (means[a, k] - means[b, k]) + weight * e)
                    if gain > best:
                        best, partner = gain, j
            if partner >= 0:
                j, b, swaps = partner, home[partner], swaps + 1
                order[i], order[j] = order[j], order[i]
                for k in range(width):
                    means[a, k] += (points[j, k] - points[i, k]) / sizes[a]
                    means[b, k] -= (points[j, k] - points[i, k]) / sizes[b]
                    points[i, k], points[j, k] = points[j, k], points[i, k]
        if not swaps:
            break
    return order


@vectorised
def _nearest(points: Floats, means: Floats) -> Integers:
    """The few blocks whose means are nearest to each point."""
    count = min(_NEIGHBOURS + 1, len(means))  # One is likely to be its own.
    near, squares = np.zeros((len(points), count), np.intp), np.empty(count)
    for i in range(len(points)):
        squares[:] = np.inf
        for b in range(len(means)):
            square = 0.0
            for k in range(points.shape[1]):
                square += (points[i, k] - means[b, k]) ** 2
            place = count - 1
            if square < squares[place]:
                while place and square < squares[place - 1]:
                    squares[place], near[i, place] = squares[place - 1], near[i, place - 1]
                    place -= 1
                squares[place], near[i, place] = square, b
    return near
