"""Huber's M-scores, from all the differences between two units of a set."""

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled
from toolkit.data.sets import Sets
from toolkit.errors import DataError

_MOST_DIFFERENCES = 200_000_000


def huber_scores(sets: Sets, y: Floats, inner: float, trim: float) -> tuple[Floats, float]:
    """The scores ``sum_k psi((y[j] - y[k]) / h) / n``, and their scale ``h``.

    ``h`` is the median absolute difference within sets, and ``psi`` is odd, 0 up to `inner`,
    1 from `trim` on and linear between.
    """
    count = int((sets.sizes * (sets.sizes - 1) // 2).sum())
    if count > _MOST_DIFFERENCES:
        raise DataError(
            f"Huber scores would compare {count:,} pairs of units, and the limit is "
            f'{_MOST_DIFFERENCES:,}. Use scores="aligned_rank" for strata this large.'
        )
    y, edges = y.copy(), sets.edges.copy()  # Writable copies keep to one compiled signature.
    scale = float(np.median(_distances(edges, y, count), overwrite_input=True))
    return _sum_psi(edges, y, float(inner * scale), float(trim * scale)), scale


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
def _sum_psi(edges: Integers, y: Floats, inner: float, trim: float) -> Floats:
    scores = np.zeros(len(y))
    for i in range(len(edges) - 1):
        size = edges[i + 1] - edges[i]
        for j in range(edges[i], edges[i + 1]):
            for k in range(edges[i], j):
                psi = min(max((abs(y[j] - y[k]) - inner) / (trim - inner), 0.0), 1.0) / size
                signed = psi if y[j] > y[k] else -psi
                scores[j] += signed
                scores[k] -= signed
    return scores
