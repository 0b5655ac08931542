"""Rosenbaum's linear oracle."""

import numpy as np
from numpy.typing import NDArray

from toolkit import compiled
from toolkit_models.arrays import Floats


@compiled
def tilt_above_threshold(weights: Floats, edges: NDArray[np.uintp], gamma: float) -> Floats:
    """In each set, the ``p`` with ratios of at most `gamma` that maximises ``weights @ p``.

    The maximiser multiplies by gamma the odds of the units whose weight exceeds the maximum
    itself. Iterating that fixed point from the plain mean climbs to it in a few passes, with no
    sorting.
    """
    p = np.empty(len(weights))
    for i in range(len(edges) - 1):
        first, last = edges[i], edges[i + 1]
        origin, size = weights[first], float(last - first)
        total = 0.0
        for j in range(first, last):
            total += weights[j] - origin
        mean, threshold, favoured = total / size, np.inf, 0.0
        while True:
            above = count = 0.0
            for j in range(first, last):
                high = 1.0 if weights[j] - origin > mean else 0.0
                above += high * (weights[j] - origin)
                count += high
            if count == favoured or count == 0 or (favoured and count > favoured):
                break
            threshold, favoured = mean, count
            mean = (total + (gamma - 1) * above) / (size + (gamma - 1) * count)
        floor = 1 / (size + (gamma - 1) * favoured)
        for j in range(first, last):
            p[j] = floor * (1 + (gamma - 1 if weights[j] - origin > threshold else 0.0))
    return p


@compiled
def tilt_within_bounds(
    weights: Floats,
    edges: NDArray[np.uintp],
    low: Floats,
    high: Floats,
) -> Floats:
    """The same for odds that lie between each unit's own `low` and `high`."""
    p = np.empty(len(weights))
    for i in range(len(edges) - 1):
        first, last = edges[i], edges[i + 1]
        origin, threshold, mean, total = weights[first], -np.inf, -np.inf, 1.0
        while True:
            threshold, weighted, total = mean, 0.0, 0.0
            for j in range(first, last):
                p[j] = high[j] if weights[j] - origin > threshold else low[j]
                weighted += p[j] * (weights[j] - origin)
                total += p[j]
            mean = weighted / total
            if not mean > threshold:  # A nan ends the loop too.
                break
        for j in range(first, last):
            p[j] /= total
    return p
