"""Hashes of rows, by which the audits count the rows that agree."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Integers

Hashes = NDArray[np.uint64]


def hashed(values: NDArray[Any], position: int) -> Hashes:
    """Hash a column, so that the sum over any columns identifies a row's values in them."""
    bits = (values + 0.0).view(np.uint64) + np.uint64(position * 0x9E3779B97F4A7C15 % 2**64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits ^= bits >> np.uint64(32)
        bits *= np.uint64(multiplier)
    return bits ^ (bits >> np.uint64(32))


def multiplicities(hashes: Hashes) -> Integers:
    """How often each distinct entry occurs."""
    ordered = np.sort(hashes)
    return np.diff(np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])))


def has_ties(values: NDArray[Any]) -> bool:
    ordered = np.sort(values)
    return bool((ordered[1:] == ordered[:-1]).any())


def equal_pairs(hashes: Hashes) -> int:
    """The number of pairs of equal entries."""
    counts = multiplicities(hashes)
    return int(counts @ counts - len(hashes)) // 2
