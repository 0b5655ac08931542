"""Freeing a few sets from any bound on their bias."""

import numpy as np

from toolkit import compiled
from toolkit_models.arrays import Floats, Integers


@compiled
def gains_if_freed(weights: Floats, edges: Integers, p: Floats) -> Floats:
    """How far each set's ``weights @ p`` lies below its largest weight."""
    gains = np.zeros(len(edges) - 1)
    for i in range(len(gains)):
        best = -np.inf
        for j in range(edges[i], edges[i + 1]):
            best = max(best, weights[j])
        for j in range(edges[i], edges[i + 1]):
            gains[i] += p[j] * (best - weights[j])
    return gains


@compiled
def free(weights: Floats, edges: Integers, chosen: Integers, p: Floats) -> None:
    """In each chosen set, share all of `p` among the units of the largest weight."""
    for i in chosen:
        best, ties = -np.inf, 0
        for j in range(edges[i], edges[i + 1]):
            if weights[j] >= best:
                best, ties = weights[j], ties + 1 if weights[j] == best else 1
        for j in range(edges[i], edges[i + 1]):
            p[j] = 1 / ties if weights[j] == best else 0.0
