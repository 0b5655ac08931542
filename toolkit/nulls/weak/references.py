"""Reference distributions for a statistic that is divided by its own estimated spread."""

import math

import numpy as np

from toolkit.arrays import Floats
from toolkit.interfaces.null import Tail

_BLOCK = 2**20  # Random numbers held at once.


def skew_corrected(tail: Tail, skewness: float) -> Tail:
    """Widen a tail for a studentized sum whose skewness may be as low as ``-skewness``.

    Edgeworth's first term moves a deviate ``z`` to ``z - skewness (2 z^2 + 1) / 6``. The logarithm
    agrees with that to second order, but keeps rising with ``z`` and never exceeds it.
    """
    bend = 2 * skewness / 3

    def corrected(z: float) -> float:
        shrunk = min(z, math.log1p(bend * z) / bend) if z > 0 and bend > 0 else z
        return tail(shrunk - skewness / 6)

    return corrected


def student_tail(terms: int) -> Tail:
    from scipy.special import stdtr

    return lambda t: float(stdtr(max(terms - 1, 1), -t))


def t_statistic(total: Floats, squares: Floats, terms: int) -> Floats:
    """The t statistic of some terms, from their sum and their sum of squares.

    Terms that are all equal have no spread. They get the root of their number, not infinity.
    """
    spread = squares - total**2 / terms
    degenerate = spread <= 1e-13 * squares
    spread = np.where(degenerate, 1.0, spread * terms / max(terms - 1, 1))
    return np.where(degenerate, np.sign(total) * math.sqrt(terms), total / np.sqrt(spread))


def monte_carlo_tail(differences: Floats, gamma: float, draws: int, rng: int) -> Tail:
    """Fogarty's reference: each difference keeps its size, and is positive with odds `gamma`."""
    sizes = np.sort(np.abs(differences))  # Sorted, so that the order of the pairs is immaterial.
    generator, rows = np.random.default_rng(rng), max(1, _BLOCK // len(sizes))
    # Weights 1 and gamma on positive and negative differences give the terms mean zero.
    if_negative = np.array([-gamma * sizes, gamma**2 * sizes**2])
    if_positive = np.array([sizes, sizes**2])
    statistics = np.empty(draws)
    for start in range(0, draws, rows):
        negative = generator.random((min(rows, draws - start), len(sizes))) < 1 / (1 + gamma)
        total, squares = (
            if_positive.sum(axis=1, keepdims=True) + (if_negative - if_positive) @ negative.T
        )
        # Draws with no spread count as infinitely extreme, which can only raise a p-value.
        flat = (total > 0) & (squares - total**2 / len(sizes) <= 1e-13 * squares)
        statistics[start : start + rows] = np.where(
            flat, np.inf, t_statistic(total, squares, len(sizes))
        )
    statistics.sort()

    def tail(t: float) -> float:
        below = np.searchsorted(statistics, t - 1e-9 * max(1.0, abs(t)))
        return float(1 + draws - below) / (1 + draws)

    return tail
