"""The global minima in one dimension that make the paper's program certifiable."""

import numpy as np

from toolkit.arrays import Floats
from toolkit.compilation import compiled


@compiled
def minimize_each(a: float, b: float, linear: Floats, square: Floats, edge: float) -> Floats:
    """Minimise each ``f(w) = linear w + square w^2 - a/w - b/(1-w)`` on ``[edge, 1-edge]``.

    All of `a`, `b` and `square` are non-negative. Then ``f'' = 2 (square - a/w^3 - b/(1-w)^3)`` is
    concave, so ``f`` is convex on one interval at most and concave outside it. The global minimum
    is therefore at an end, or is the minimum over that interval, which bisection finds.
    """
    peak = a**0.25 / (a**0.25 + b**0.25) if a + b > 0 else 0.5  # Where f'' is largest.
    peak = min(max(peak, edge), 1 - edge)
    best = np.empty(len(linear))
    for i in range(len(linear)):
        low, high = edge, 1 - edge
        if square[i] > a / peak**3 + b / (1 - peak) ** 3:
            for _ in range(55):
                w = (low + high) / 2
                if square[i] > a / w**3 + b / (1 - w) ** 3:
                    rightwards = linear[i] + 2 * square[i] * w + a / w**2 - b / (1 - w) ** 2 < 0
                else:
                    rightwards = w < peak
                if rightwards:
                    low = w
                else:
                    high = w
        least = np.inf
        for w in (edge, 1 - edge, low):
            value = linear[i] * w + square[i] * w**2 - a / w - b / (1 - w)
            if value < least:
                least, best[i] = value, w
    return best
