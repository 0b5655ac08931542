"""In each small stratum, the odds that maximise ``a @ mean + b @ variance`` of some treated totals.

A row of the table describes some of a stratum's `n` units, of which `m` are treated. For each
statistic and each number treated, it sums the odds of the assignments times 1, the total, and the
total's square. Row ``j`` is of the units before ``j``, and row ``n + 1 + j`` of those from ``j``
on. Two rows give the moments when a unit between them changes. docs/strata.md has the method.
"""

import numpy as np

from toolkit import compiled
from toolkit_models.arrays import Floats, Integers

_MOST_SWEEPS = 60
_ODDS, _CHANCE, _LOW, _HIGH, _SCORES = range(5)  # The columns of `units`.


@compiled
def improve(
    strata: Integers,
    edges: Integers,
    treated: Integers,
    units: Floats,
    keys: Floats,
    weights: Floats,
    least_gains: Floats,
    found: Floats,
) -> None:
    """Search these strata, and keep what beats `found`. `OddsInStrata` defines the arrays."""
    statistics, largest = weights.shape[1], 0
    for i in strata:
        largest = max(largest, edges[i + 1] - edges[i])
    order, own = np.empty(largest, np.intp), np.empty((largest, units.shape[1]))
    table, moments = (
        np.empty((2 * largest + 2, statistics, largest + 1, 3)),
        np.empty((4, statistics)),
    )
    for i in strata:
        first, n, m = edges[i], edges[i + 1] - edges[i], treated[i]
        for j in range(n):  # Insertion is the quickest way to sort so few.
            place = j
            while len(keys) and place and keys[order[place - 1]] < keys[first + j]:
                order[place], place = order[place - 1], place - 1
            order[place] = first + j
        for j in range(n):
            for column in range(units.shape[1]):
                own[j, column] = units[order[j], column]
        _clear(table, 0)
        _clear(table, 2 * n + 1)
        if len(keys):
            _start(table, own, n, m, weights, moments)
        is_known = found[i, 0] > -np.inf
        for j in range(n):
            is_known &= own[j, _ODDS] == units[order[j], _ODDS]
        if is_known:  # An earlier search ended here.
            continue
        spare = _climb(table, own, n, m, weights, least_gains[i], moments)
        _join(table, n, n, 2 * n + 1, 0, m, moments, 0)
        value = _objective(weights, moments)
        if value > found[i, 0] + least_gains[i]:
            found[i, 0], found[i, 1] = value, spare
            for k in range(statistics):
                found[i, 2 + k], found[i, 2 + statistics + k] = moments[0, k], moments[1, k]
            for j in range(n):
                units[order[j], _ODDS], units[order[j], _CHANCE] = own[j, _ODDS], own[j, _CHANCE]


@compiled
def _start(table: Floats, own: Floats, n: int, m: int, weights: Floats, moments: Floats) -> None:
    """Favour the best number of the first units. The objective can have several peaks."""
    for j in range(n - 1, -1, -1):
        own[j, _ODDS] = own[j, _LOW]
        _extend(table, n + 2 + j, n - 1 - j, n + 1 + j, n, m, own, j)
    number, most = 0, -np.inf
    for j in range(n + 1):
        _join(table, j, j, n + 1 + j, n - j, m, moments, 0)
        value = _objective(weights, moments)
        if value > most:
            number, most = j, value
        if j < n:
            own[j, _ODDS] = own[j, _HIGH]
            _extend(table, j, j, j + 1, n, m, own, j)
    for j in range(number, n):
        own[j, _ODDS] = own[j, _LOW]


@compiled
def _climb(
    table: Floats, own: Floats, n: int, m: int, weights: Floats, least_gain: float, moments: Floats
) -> float:
    """Give each unit in turn its best odds, until none gains enough. Return the gains not taken."""
    spare, last_moved = 0.0, n - 1
    for sweep in range(_MOST_SWEEPS + 1):
        for j in range(last_moved, 0, -1):
            _extend(table, n + 2 + j, n - 1 - j, n + 1 + j, n, m, own, j)
        spare, last_moved = 0.0, -1
        for j in range(n):
            without = _join(table, j, j, n + 2 + j, n - 1 - j, m, moments, 0)
            ratio = without / _join(table, j, j, n + 2 + j, n - 1 - j, m - 1, moments, 2)
            # At the chance p, the objective is a constant plus slope p + bend p (1 - p).
            slope = bend = 0.0
            for k in range(weights.shape[1]):
                gap = own[j, _SCORES + k] + moments[2, k] - moments[0, k]
                slope += weights[0, k] * gap + weights[1, k] * (moments[3, k] - moments[1, k])
                bend += weights[1, k] * gap * gap
            chance = own[j, _CHANCE] = own[j, _ODDS] / (own[j, _ODDS] + ratio)
            better = own[j, _HIGH] if slope > 0 else own[j, _LOW]
            if abs(slope) < bend:
                better = min(
                    max(ratio * (bend + slope) / (bend - slope), own[j, _LOW]), own[j, _HIGH]
                )
            if better != own[j, _ODDS]:
                new = better / (better + ratio)
                gain = (new - chance) * (slope + bend * (1 - new - chance))
                if gain > least_gain and sweep < _MOST_SWEEPS:
                    own[j, _ODDS], last_moved = better, j
                else:
                    spare += max(gain, 0.0)
            _extend(table, j, j, j + 1, n, m, own, j)
        if last_moved < 0:
            break
    return spare


@compiled
def _clear(table: Floats, row: int) -> None:
    """Make this the row of no units."""
    for k in range(table.shape[1]):
        for c in range(2):
            table[row, k, c, 0], table[row, k, c, 1], table[row, k, c, 2] = 1.0 - c, 0.0, 0.0


@compiled
def _extend(
    table: Floats, row: int, size: int, target: int, n: int, m: int, own: Floats, j: int
) -> None:
    """Add unit `j` to a row of `size` units, for the numbers treated that can still lead to `m`."""
    least, most, odds = max(0, m - n + size + 1), min(size + 1, m), own[j, _ODDS]
    for k in range(table.shape[1]):
        x, mass, total, square = own[j, _SCORES + k], 0.0, 0.0, 0.0
        if least:
            mass, total = table[row, k, least - 1, 0], table[row, k, least - 1, 1]
            square = table[row, k, least - 1, 2]
        for c in range(least, most + 1):
            with_unit = total + x * mass
            added = odds * mass, odds * with_unit, odds * (square + x * (total + with_unit))
            mass, total, square = table[row, k, c, 0], table[row, k, c, 1], table[row, k, c, 2]
            table[target, k, c, 0], table[target, k, c, 1] = mass + added[0], total + added[1]
            table[target, k, c, 2] = square + added[2]
        for power in range(3):
            table[target, k, most + 1, power] = 0.0


@compiled
def _join(
    table: Floats, one: int, size: int, other: int, others: int, count: int, out: Floats, at: int
) -> float:
    """The odds that two rows, of `size` and `others` units, treat `count` of them in all.

    The means and variances of their totals, given that, go to rows `at` and ``at + 1`` of `out`.
    """
    mass = 0.0
    for k in range(table.shape[1]):
        mass = total = square = 0.0
        for c in range(max(0, count - others), min(size, count) + 1):
            rest = max(count - c, 0)  # It tells the compiler that the index is not negative.
            w, f, s = table[one, k, c, 0], table[one, k, c, 1], table[one, k, c, 2]
            u, g, t = table[other, k, rest, 0], table[other, k, rest, 1], table[other, k, rest, 2]
            mass += w * u
            total += f * u + w * g
            square += s * u + 2 * f * g + w * t
        out[at, k] = total / mass
        out[at + 1, k] = max(square / mass - out[at, k] ** 2, 0.0)
    return mass


@compiled
def _objective(weights: Floats, moments: Floats) -> float:
    value = 0.0
    for k in range(weights.shape[1]):
        value += weights[0, k] * moments[0, k] + weights[1, k] * moments[1, k]
    return value
