"""The kernels that measure `Cumulants`. Each returns its fields, in order."""

import math

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled

_SPACING = 0.6  # Between the frequencies tried. A peak of the transform has width 1.


@compiled
def at_random(
    edges: Integers, treated: Integers, x: Floats, finest: float
) -> tuple[float, float, float, float, int, float, int]:
    """For a random sample of `treated` units from each set, whose total of `x` has variance 1."""
    third = fourth = reach = widest = largest_share = 0.0
    terms = largest_set = count = 0
    varying, repeats, weights = (
        np.empty(len(treated), np.intp),
        np.ones(len(treated)),
        np.ones(len(x)),
    )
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
            repeats[i] = m * (n - m) / (n - 1)
        if share > largest_share:
            largest_share, largest_set = share, i
    step = _lattice_step(edges, x, weights, repeats, varying[:count], widest, finest)
    return third, fourth, step, reach, terms, largest_share, largest_set


@compiled
def at_chances(
    edges: Integers, drawn: Integers, x: Floats, chances: Floats, finest: float
) -> tuple[float, float, float, float, int, float, int, float]:
    """Exactly where a set draws one member; elsewhere for independent members, given their number.

    The largest term is not sought.
    """
    second = third = fourth = reach = widest = 0.0
    varying, repeats, weights = np.empty(len(drawn), np.intp), np.ones(len(drawn)), chances.copy()
    count = 0
    for i in range(len(drawn)):
        several, mass, centre, low, high = drawn[i] > 1, 1e-300, 0.0, np.inf, -np.inf
        for j in range(edges[i], edges[i + 1]):
            if several:  # As in Hajek's approximation.
                weights[j] *= (1 - chances[j]) / (1 - 1 / (edges[i + 1] - edges[i]))
            mass += weights[j]
            centre += weights[j] * x[j]
            low, high = min(low, x[j]), max(high, x[j])
        variance = lean = sizes = 0.0
        for j in range(edges[i], edges[i + 1]):
            d, p = x[j] - centre / mass, several * chances[j]
            square = weights[j] * d * d
            variance += square
            sizes += square * abs(d)
            lean += square * (1 - 2 * p)
            third += square * d * (1 - 2 * p)
            fourth += square * d * d * (1 - 6 * p * (1 - p))
        if variance <= 1e-20:
            continue
        varying[count], count = i, count + 1
        second += variance
        fourth -= 3 * lean**2 / mass
        widest = max(widest, high - low)
        reach += min(variance * (high - low), 2 * sizes) if several else variance * (high - low)
        repeats[i] = mass if several else 1.0
    if second <= 1e-12:
        return 0.0, 0.0, 0.0, 0.0, 0, 0.0, 0, 1.0
    sd = math.sqrt(second)
    step = _lattice_step(edges, x / sd, weights, repeats, varying[:count], widest / sd, finest)
    return third / sd**3, fourth / sd**4, step, reach / sd**3, count, 0.0, 0, sd


@compiled
def _lattice_step(
    edges: Integers,
    x: Floats,
    weights: Floats,
    repeats: Floats,
    varying: Integers,
    widest: float,
    finest: float,
) -> float:
    """The largest ``s |phi(2 pi / s)|``, where ``phi`` is the total's characteristic function.

    On a lattice that is its step. It fades smoothly as noise blurs the lattice. A stratum counts
    as `repeats` independent draws, which would give its variance.
    """
    best, frequency = finest, 0.9 * 2 * math.pi / widest
    while frequency * best < 2 * math.pi:
        step = 2 * math.pi / frequency
        for i in varying:
            real, imaginary, mass = weights[edges[i]], 0.0, weights[edges[i]]
            for j in range(edges[i] + 1, edges[i + 1]):
                angle = frequency * (x[j] - x[edges[i]])
                real += weights[j] * math.cos(angle)
                imaginary += weights[j] * math.sin(angle)
                mass += weights[j]
            modulus = math.sqrt(real**2 + imaginary**2) / mass
            step *= modulus if repeats[i] == 1 else modulus ** repeats[i]
            if step <= best:
                break
        best = max(best, step)
        frequency += _SPACING
    return best if best > finest else 0.0
