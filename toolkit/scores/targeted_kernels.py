"""The likelihood ratio of an exponential tilt to the nearest chances that hidden bias allows."""

import math

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled

_CERTAIN = 80.0  # Log odds beyond this change no chance.


@compiled
def log_ratios(edges: Integers, x: Floats, gammas: Floats, t: float) -> tuple[Floats, float]:
    """Each unit's ``log(pi / q)``, and their total with the weights ``pi``.

    In a set, ``pi`` is proportional to ``exp(t x)``, and ``q`` to ``pi`` clipped between a floor
    and gamma times it. `x` must rise to 0 in each set.
    """
    ratios, odds, information = np.zeros(len(x)), np.empty(len(x)), 0.0
    for i in range(len(gammas)):
        first, last, width = edges[i], edges[i + 1], math.log(gammas[i])
        if -t * x[first] <= width:
            continue
        total = 0.0
        for j in range(first, last):
            odds[j] = math.exp(t * x[j])
            total += odds[j]
        floor = math.log(_floor(odds[first:last], total, gammas[i]))
        for j in range(first, last):
            ratios[j] = t * x[j] - min(max(t * x[j], floor), floor + width)
            information += odds[j] / total * ratios[j]
    return ratios, information


@compiled
def _floor(odds: Floats, total: float, gamma: float) -> float:
    """The ``f`` at which clipping these rising odds to ``[f, gamma f]`` keeps their total.

    As ``f`` rises from 0, units leave the ceiling and then join the floor, each in order.
    """
    size, on_floor, below_ceiling, clipped = len(odds), 0, 0, total
    while True:
        floor = clipped / (on_floor + gamma * (size - below_ceiling))
        joins, leaves = odds[on_floor], odds[below_ceiling] / gamma
        # The largest odds stay at the ceiling, whatever rounding says.
        can_leave = below_ceiling < size - 1 and leaves < floor
        if can_leave and leaves <= joins:
            clipped -= odds[below_ceiling]
            below_ceiling += 1
        elif on_floor < below_ceiling and joins < floor:
            clipped += joins
            on_floor += 1
        else:
            return floor


@compiled
def log_odds_ratios(
    edges: Integers, treated: Integers, x: Floats, middle: Floats, room: Floats, t: float
) -> tuple[Floats, float]:
    """Each unit's ``a - q`` in strata, and the total of their Bernoulli divergences.

    The log odds ``a`` are ``middle + t x``, and ``q`` are those clipped to within `room` of
    `middle`. Each is shifted so that its chances add up to the stratum's number of treated.
    """
    ratios, information = np.zeros(len(x)), 0.0
    odds = np.empty((3, len(x)))  # Those of `a`, and the least and greatest of `q`.
    for i in range(len(treated)):
        first, last, m = edges[i], edges[i + 1], treated[i]
        least, greatest = np.inf, -np.inf
        for j in range(first, last):
            lean = min(max(t * x[j], -_CERTAIN), _CERTAIN)
            least, greatest = min(least, lean + room[j]), max(greatest, lean - room[j])
        if greatest <= least:
            continue
        for j in range(first, last):
            lean = min(max(t * x[j], -_CERTAIN), _CERTAIN)
            odds[0, j] = odds[1, j] = odds[2, j] = math.exp(middle[j] + lean)
        b = _shift(odds, first, last, m, -4 * _CERTAIN, 4 * _CERTAIN)
        factor = math.exp(b)
        for j in range(first, last):
            odds[0, j] *= factor
            odds[1, j], odds[2, j] = math.exp(middle[j] - room[j]), math.exp(middle[j] + room[j])
        factor = math.exp(_shift(odds, first, last, m, b + least, b + greatest))
        for j in range(first, last):
            own = odds[0, j]
            allowed = min(max(own, factor * odds[1, j]), factor * odds[2, j])
            ratios[j] = t * x[j] - min(max(t * x[j], -_CERTAIN), _CERTAIN)
            if allowed != own:
                ratio = math.log(own / allowed)
                ratios[j] += ratio
                information += ratio * own / (1 + own) + math.log((1 + allowed) / (1 + own))
    return ratios, information


@compiled
def _shift(odds: Floats, first: int, last: int, treated: int, low: float, high: float) -> float:
    """The ``f`` at which these odds, kept between ``exp(f)`` times their bounds, treat so many."""
    f = (low + high) / 2
    for _ in range(200):
        surplus, slope, factor = -float(treated), 1e-300, math.exp(f)
        for j in range(first, last):
            floor, ceiling = factor * odds[1, j], factor * odds[2, j]
            allowed = min(max(odds[0, j], floor), ceiling)
            rest = 1 / (1 + allowed)
            surplus += allowed * rest
            slope += allowed * rest * rest * (not floor < odds[0, j] < ceiling)
        if abs(surplus) < 1e-13 * (last - first):
            break
        low, high = (low, f) if surplus > 0 else (f, high)
        f -= surplus / slope
        if not low < f < high:
            f = (low + high) / 2
    return f
