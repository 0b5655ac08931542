"""In each set of doses, the ``u`` that maximises ``a @ mean + b @ variance``.

All the sets of one call have the same size. A *corner* is a ``u`` of zeros and ones, numbered by
its bits. The best ``u`` can lie between corners, as when a large gamma sorts all the doses.
"""

import math
from typing import Any

import numpy as np

from toolkit import compiled
from toolkit_models.arrays import Floats

_MOST_STEPS, _MOST_RETREATS, _SAFE_EXPONENT = 60, 12, 300
_MILD, _STRONG = 2.0, 3.0  # Log odds between a set's least dose and its greatest.


@compiled
def corner_moments(starts: Any, tilts: Floats, totals: Floats, deals: Any, hands: Any) -> Floats:
    """Give the means and then the variances at every corner, which no price changes."""
    count = len(deals)
    found = np.empty((len(starts), len(hands), 2, len(totals)))
    odds, p = np.empty(len(hands) + 1), np.empty(count)
    for i, start in enumerate(starts):
        _odds_of_hands(tilts[i], odds)
        for corner in range(len(hands)):
            for order in range(count):
                p[order] = odds[hands[corner, order]]
            _moments(p, totals, start, found[i, corner])
    return found


@compiled
def best_orders(group: Any, a: Floats, b: Floats, enough: float, point: Floats) -> Floats:
    """Write the orders' chances into `point`, and give each set's means and variances.

    Each set climbs from its best corner, and from its `earlier` answer if that is then better.
    Under a strong bias the corners lie on plateaus, so it also starts from mild forms of the best.
    """
    starts, tilts, totals, deals, hands, corners, earlier = group
    count, n = deals.shape
    found, moments = np.empty((len(starts), 2, len(a))), np.empty((2, len(a)))
    work, values, p = np.empty((3, n)), np.empty(len(hands)), np.empty(count)
    u, before, table = np.empty(n), np.empty(n), np.empty((n, n))
    for i, start in enumerate(starts):
        values[:] = 0.0
        for corner in range(len(hands)):
            for k in range(len(a)):
                values[corner] += a[k] * corners[i, corner, 0, k] + b[k] * corners[i, corner, 1, k]
        problem, spread = (tilts[i], totals, start, deals, a, b, table), tilts[i, -1] - tilts[i, 0]
        top, is_inside = -np.inf, False
        for j in range(n):
            before[j], is_inside = earlier[i, j], is_inside or 0 < earlier[i, j] < 1
        for attempt in range(2 + n * (spread > _STRONG)):
            if attempt == 1:
                if not is_inside:
                    continue
                _copy(before, u)
            else:
                corner, scale = int(values.argmax()), _MILD / spread if attempt else 1.0
                for j in range(n):
                    u[j] = 0.5 + scale * ((corner >> j & 1) - 0.5)
                if attempt:
                    values[corner] = -np.inf
            value = _climb(problem, u, top if attempt == 1 else -np.inf, enough, work, p, moments)
            if value > top:
                top = value
                _copy(u, earlier[i])
                _copy(p, point[start:])
                _copy(moments.ravel(), found[i].ravel())
    return found


@compiled
def _copy(source: Floats, target: Floats) -> None:
    """Assigning to a slice would take seconds to compile."""
    for j, value in enumerate(source):
        target[j] = value


@compiled
def _climb(
    problem: Any, u: Floats, rival: float, enough: float, work: Floats, p: Floats, moments: Floats
) -> float:
    """Raise the objective by projected gradient steps of Barzilai and Borwein's length.

    It leaves `u`, `p` and `moments` at the top. A start below the `rival` value is given up.
    """
    tilts, n = problem[0], len(u)
    slope, trial, new_slope = work[0], work[1], work[2]
    value = _evaluate(problem, u, p, moments, slope)
    if value <= rival:
        return value
    length, is_current = 0.0, True
    for _ in range(_MOST_STEPS):
        steepest = promise = 0.0
        for j in range(n):
            gain = max(slope[j] * (1 - u[j]), -slope[j] * u[j])
            if gain > 0:
                steepest, promise = max(steepest, abs(slope[j])), promise + gain
        if promise <= enough + 1e-9 * abs(value):
            break
        if length == 0:  # The first step changes the odds by a factor of about e.
            length = 1 / (tilts[-1] - tilts[0]) / steepest
        length = min(length, 1 / steepest)
        for _ in range(_MOST_RETREATS):
            for j in range(n):
                trial[j] = min(max(u[j] + length * slope[j], 0.0), 1.0)
            new = _evaluate(problem, trial, p, moments, new_slope)
            is_current = new > value
            if is_current:
                break
            length /= 4
        if not is_current:
            break
        distance = bend = 0.0
        for j in range(n):
            distance += (trial[j] - u[j]) ** 2
            bend -= (trial[j] - u[j]) * (new_slope[j] - slope[j])
            u[j], slope[j] = trial[j], new_slope[j]
        value = new
        length = distance / bend if bend > 0 else 4 * length
    return value if is_current else _evaluate(problem, u, p, moments, slope)


@compiled
def _evaluate(problem: Any, u: Floats, p: Floats, moments: Floats, slope: Floats) -> float:
    """Give the objective, and write the orders' chances, their moments and its gradient."""
    tilts, totals, start, deals, a, b, table = problem
    count, n = deals.shape
    _odds_of_orders(u, tilts, deals, table, p)
    scale, value = 1 / _moments(p, totals, start, moments), 0.0
    for k in range(len(a)):
        value += a[k] * moments[0, k] + b[k] * moments[1, k]
    slope[:] = 0.0
    for order in range(count):
        p[order] *= scale
        surplus = 0.0
        for k in range(len(a)):
            x = totals[k, start + order] - moments[0, k]
            surplus += a[k] * x + b[k] * (x * x - moments[1, k])
        for j in range(n):
            slope[j] += p[order] * surplus * tilts[deals[order, j]]
    return value


@compiled
def _moments(odds: Floats, totals: Floats, start: int, out: Floats) -> float:
    """Write the means and variances of the totals at these odds, and give the odds' sum."""
    weight = 0.0
    for each in odds:
        weight += each
    for k in range(len(totals)):
        first = second = 0.0
        for order, x in enumerate(totals[k, start : start + len(odds)]):
            first += odds[order] * x
            second += odds[order] * x * x
        out[0, k], out[1, k] = first / weight, max(second / weight - (first / weight) ** 2, 0.0)
    return weight


@compiled
def _odds_of_orders(u: Floats, tilts: Floats, deals: Any, table: Floats, odds: Floats) -> None:
    """Write each order's odds: as products, which are quicker, unless those could overflow."""
    count, n = deals.shape
    if n * (tilts[-1] - tilts[0]) < _SAFE_EXPONENT:
        for j in range(n):
            for dose in range(n):
                table[j, dose] = math.exp(u[j] * tilts[dose])
        for order in range(count):
            product = 1.0
            for j in range(n):
                product *= table[j, deals[order, j]]
            odds[order] = product
        return
    top = -np.inf
    for order in range(count):
        exponent = 0.0
        for j in range(n):
            exponent += u[j] * tilts[deals[order, j]]
        odds[order], top = exponent, max(top, exponent)
    for order in range(count):
        odds[order] = math.exp(odds[order] - top)


@compiled
def _odds_of_hands(tilts: Floats, odds: Floats) -> None:
    """Write the odds of each subset of the doses, relative to the best subset of its size."""
    for hand in range(len(odds)):
        exponent, highest = 0.0, len(tilts)
        for j in range(len(tilts) - 1, -1, -1):
            if hand >> j & 1:
                highest -= 1
                exponent += tilts[j] - tilts[highest]
        odds[hand] = math.exp(exponent)
