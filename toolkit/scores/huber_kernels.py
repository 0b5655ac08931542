"""Huber's M-scores, from all the differences between two units of a set."""

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled
from toolkit.errors import DataError
from toolkit.study.sets import Sets

_MOST_DIFFERENCES = 200_000_000


def huber_scale(sets: Sets, y: Floats, quantile: float) -> float:
    """This quantile of ``|y[j] - y[k]|`` over the ordered pairs of units that share a set."""
    count = int((sets.sizes * (sets.sizes - 1) // 2).sum())
    if count > _MOST_DIFFERENCES:
        raise DataError(
            f"Huber scores would compare {count:,} pairs of units, and the limit is "
            f'{_MOST_DIFFERENCES:,}. Use scores="aligned_rank" for strata this large.'
        )
    # Writable copies keep to one compiled signature.
    distances = _distances(sets.edges.copy(), y.copy(), count)
    place, share = divmod(quantile * (2 * count - 1), 1)
    # Each distance stands for two ordered pairs.
    low, high = int(place) // 2, min(int(place + 1) // 2, count - 1)
    distances.partition([low, high])
    return float((1 - share) * distances[low] + share * distances[high])


def sum_psi(sets: Sets, y: Floats, inner: float, trim: float, unit: float) -> Floats:
    """The scores ``sum_k psi(y[j] - y[k]) / n``.

    ``psi`` is odd, 0 up to `inner`, constant from `trim` on, and rises by 1 a `unit` between.
    """
    return _sum_psi(sets.edges.copy(), y.copy(), float(inner), float(trim), float(unit))


@compiled
def _distances(edges: Integers, y: Floats, count: int) -> Floats:
    distances, position = np.empty(count), 0
    for i in range(len(edges) - 1):
        for j in range(edges[i], edges[i + 1]):
            for k in range(edges[i], j):
                distances[position] = abs(y[j] - y[k])
                position += 1
    return distances


@compiled
def _sum_psi(edges: Integers, y: Floats, inner: float, trim: float, unit: float) -> Floats:
    scores = np.zeros(len(y))
    for i in range(len(edges) - 1):
        size = edges[i + 1] - edges[i]
        for j in range(edges[i], edges[i + 1]):
            for k in range(edges[i], j):
                psi = max(min(abs(y[j] - y[k]), trim) - inner, 0.0) / unit / size
                signed = psi if y[j] > y[k] else -psi
                scores[j] += signed
                scores[k] -= signed
    return scores
