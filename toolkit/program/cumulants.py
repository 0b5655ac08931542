"""The kernels behind `Shape`. Scores are centred within sets, and their total has variance 1."""

import math

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled

_SPACING = 0.6  # Between the frequencies tried. A peak of the transform has width 1.


@compiled
def cumulants(
    edges: Integers, treated: Integers, x: Floats, finest: float
) -> tuple[float, float, float, float, int, float, int]:
    """The fields of `Shape`, in order, for a random sample of `treated` units from each set."""
    third = fourth = reach = widest = largest_share = 0.0
    terms = largest_set = count = 0
    varying = np.empty(len(treated), np.intp)
    for i in range(len(treated)):
        n, m = edges[i + 1] - edges[i], treated[i]
        squares = cubes = sizes = fourths = low = high = 0.0
        for j in range(edges[i], edges[i + 1]):
            square = x[j] * x[j]
            squares += square
            cubes += square * x[j]
            sizes += square * abs(x[j])
            fourths += square * square
            low, high = min(low, x[j]), max(high, x[j])
        # The chances that 1, 2, 3 and 4 given units are all treated.
        p1 = m / n
        p2 = p1 * (m - 1) / (n - 1)
        p3 = p2 * (m - 2) / max(n - 2, 1)
        p4 = p3 * (m - 3) / max(n - 3, 1)
        share = (p1 - p2) * squares
        if share <= 1e-20:
            continue
        varying[count] = i
        count += 1
        terms += min(m, n - m)
        third += (p1 - 3 * p2 + 2 * p3) * cubes
        fourth += (p1 - 7 * p2 + 12 * p3 - 6 * p4) * fourths
        fourth += 3 * (p2 - 2 * p3 + p4) * squares**2 - 3 * share**2
        widest = max(widest, high - low)
        if min(m, n - m) == 1:
            reach += share * (high - low)
        else:  # A stratum's terms are its units, and most are well inside its range.
            reach += share * min(high - low, 2 * sizes / squares)
            share *= max(high, -low) ** 2 / squares
        if share > largest_share:
            largest_share, largest_set = share, i
    step = _lattice_step(edges, treated, x, varying[:count], widest, finest)
    return third, fourth, step, reach, terms, largest_share, largest_set


@compiled
def _lattice_step(
    edges: Integers, treated: Integers, x: Floats, varying: Integers, widest: float, finest: float
) -> float:
    """The largest ``s |phi(2 pi / s)|``, where ``phi`` is the total's characteristic function.

    On a lattice that is its step. It fades smoothly as noise blurs the lattice.
    """
    best, frequency = finest, 0.9 * 2 * math.pi / widest
    while frequency * best < 2 * math.pi:
        step = 2 * math.pi / frequency
        for i in varying:
            n, m = edges[i + 1] - edges[i], treated[i]
            real, imaginary = 1.0, 0.0
            for j in range(edges[i] + 1, edges[i + 1]):
                angle = frequency * (x[j] - x[edges[i]])
                real += math.cos(angle)
                imaginary += math.sin(angle)
            modulus = math.sqrt(real**2 + imaginary**2) / n
            # A stratum counts as the number of independent draws that would give its variance.
            step *= modulus if min(m, n - m) == 1 else modulus ** (m * (n - m) / (n - 1))
            if step <= best:
                break
        best = max(best, step)
        frequency += _SPACING
    return best if best > finest else 0.0


@compiled
def skewness_at(edges: Integers, signs: Floats, x: Floats, chances: Floats) -> float:
    """The treated total's skewness in matched sets, given each unit's chance of treatment."""
    second = third = 0.0
    for i in range(len(edges) - 1):
        mean = square = cube = 0.0
        for j in range(edges[i], edges[i + 1]):
            p, value = chances[j] if signs[j] > 0 else 1 - chances[j], signs[j] * x[j]
            mean, square, cube = mean + p * value, square + p * value**2, cube + p * value**3
        second += square - mean**2
        third += cube - 3 * mean * square + 2 * mean**3
    return third / second**1.5 if second > 1e-12 else 0.0
