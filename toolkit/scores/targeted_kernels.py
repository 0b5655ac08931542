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
    pull, no_room = np.clip(t * x, -_CERTAIN, _CERTAIN), np.zeros(len(x))
    for i in range(len(treated)):
        units = slice(edges[i], edges[i + 1])
        lean, centre, width = pull[units], middle[units], room[units]
        if (lean - width).max() <= (lean + width).min():
            continue
        a = centre + lean
        b = _shift(a, a, no_room[units], treated[i], -a.max() - _CERTAIN, _CERTAIN - a.min())
        a += b
        f = _shift(a, centre, width, treated[i], b + (lean + width).min(), b + (lean - width).max())
        for j in range(len(a)):
            q = min(max(a[j], f + centre[j] - width[j]), f + centre[j] + width[j])
            ratios[edges[i] + j] = a[j] - q + (t * x[edges[i] + j] - lean[j])
            information += (a[j] - q) / (1 + math.exp(-a[j])) + _softplus(q) - _softplus(a[j])
    return ratios, information


@compiled
def _shift(a: Floats, centre: Floats, room: Floats, treated: int, low: float, high: float) -> float:
    """The ``f`` at which log odds `a`, kept within `room` of ``f + centre``, treat so many."""
    f = (low + high) / 2
    for _ in range(200):
        surplus, slope = -float(treated), 1e-300
        for j in range(len(a)):
            q = min(max(a[j], f + centre[j] - room[j]), f + centre[j] + room[j])
            chance = 1 / (1 + math.exp(-q))
            surplus += chance
            slope += chance * (1 - chance) * (q != a[j] or room[j] == 0)
        if abs(surplus) < 1e-13 * len(a):
            break
        low, high = (low, f) if surplus > 0 else (f, high)
        f -= surplus / slope
        if not low < f < high:
            f = (low + high) / 2
    return f


@compiled
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
