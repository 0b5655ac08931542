"""Finding every stretch of a line on which a function is positive, however many there are."""

import heapq
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import count, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from toolkit.arrays import Booleans, Floats

Stretch = tuple[float, float]

_LARGEST_TURN, _MOST_ADDED = math.pi / 24, 100
# How often a cell is halved: if it might hide a change of sign, and if it holds one.
_HALVINGS_IN_DOUBT, _HALVINGS = 10, 25
_MOST_IN_DOUBT = 96


def even_in_angle(vector: Callable[[float], Floats], points: Iterable[float]) -> list[float]:
    """Add points until the vector turns little from each to the next, whatever their scale."""

    def cell(low: float, high: float) -> tuple[float, float, float]:
        first, second = vector(low), vector(high)
        size = np.linalg.norm(first) * np.linalg.norm(second)
        turn = math.acos(np.clip(first @ second / size, -1, 1)) if size else 0.0
        return -turn * (high - low > 1e-9 * max(-low, high)), low, high

    grid = sorted(set(points))
    cells = sorted(cell(low, high) for low, high in pairwise(grid))
    # The count is capped, because a vector that jumps never stops turning.
    for _ in range(_MOST_ADDED):
        turn, low, high = heapq.heappop(cells)
        if -turn <= _LARGEST_TURN:
            break
        grid.append((low + high) / 2)
        heapq.heappush(cells, cell(low, grid[-1]))
        heapq.heappush(cells, cell(grid[-1], high))
    return sorted(grid)


def positive_stretches(
    function: Callable[[float], float],
    grid: Sequence[float],
    is_settled: Callable[[float, float], bool] = lambda low, high: True,
) -> list[Stretch]:
    """Find where the function is positive, erring inwards. Beyond the grid it keeps its sign.

    A cell in which the sign changes is halved many times, and then until it `is_settled`.
    """
    x, y = np.array(grid), np.array([function(point) for point in grid])
    given_up: list[Stretch] = []
    for halvings in count():
        halve = (y[:-1] > 0) != (y[1:] > 0)
        if halvings < _HALVINGS_IN_DOUBT and not given_up:
            doubtful = _in_doubt(y)
            if doubtful.sum() <= _MOST_IN_DOUBT:
                halve |= doubtful
            else:  # The function is too rough to follow, so these cells count as not positive.
                given_up = list(zip(x[:-1][doubtful], x[1:][doubtful], strict=True))
        for low, high in given_up:
            halve &= (x[1:] <= low) | (x[:-1] >= high)
        after = np.flatnonzero(halve) + 1
        if halvings >= _HALVINGS:
            after = after[[not is_settled(x[k - 1], x[k]) for k in after]]
        if not len(after):
            break
        middles = (x[after - 1] + x[after]) / 2
        x = np.insert(x, after, middles)
        y = np.insert(y, after, [function(point) for point in middles.tolist()])
    ends = [-math.inf, *x.tolist(), math.inf]
    positive = np.concatenate([y[:1], y, y[-1:]]) > 0
    others = [
        cell
        for cell, signs in zip(pairwise(ends), pairwise(positive), strict=True)
        if not all(signs)
    ]
    return complement(others + given_up)


def _in_doubt(y: Floats) -> Booleans:
    """The cells whose ends are near zero, compared with how much the function moves nearby."""
    nearby = sliding_window_view(np.pad(np.abs(np.diff(y)), 3), 7).max(axis=1)
    return np.abs(y[:-1]) + np.abs(y[1:]) < 3 * nearby


def complement(stretches: Iterable[Stretch]) -> list[Stretch]:
    """What these stretches leave of the line, in order. Single points count for nothing."""
    left, reached = [], -math.inf
    for low, high in [*sorted(s for s in stretches if s[0] < s[1]), (math.inf, math.inf)]:
        if low > reached:
            left.append((float(reached), float(low)))
        reached = max(reached, high)
    return left
