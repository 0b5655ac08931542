"""In each large stratum, the odds that maximise ``a @ mean + b @ variance`` of some treated totals.

Units are treated independently with chances ``q``, given that ``m`` are. A sum over a few angles on
the unit circle picks that number out, so exact moments take time linear in the stratum's size. As
one unit's odds change, the objective is a concave quadratic in its chance, and is maximised
exactly. docs/strata.md gives the formulas.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toolkit import compiled
from toolkit_models.arrays import Floats, Integers

Complexes = NDArray[np.complex128]

_DEPTH = 28.0  # Terms below exp(-depth) are left out.
_MOST_ANGLES, _MOST_SWEEPS = 48, 60
_ODDS, _CHANCE, _LOW, _HIGH, _SCORES = range(5)  # The columns of `units`.


class _Stratum(NamedTuple):
    """One stratum's problem. `x` has a row for each unit, and `odds` are the unknowns."""

    x: Floats
    low: Floats
    high: Floats
    odds: Floats
    treated: int
    a: Floats
    b: Floats


class _Transform(NamedTuple):
    """At each angle: its point `s` on the circle, its weight, and the totals' cumulants there."""

    s: Complexes
    weights: Complexes
    first: Complexes
    second: Complexes
    squares: Complexes  # The sum over statistics of b (first^2 + second).
    origins: Floats  # Taken from `first`, to keep the digits of a variance.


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
    k = weights.shape[1]
    rows = np.empty((3 + 2 * k, _MOST_ANGLES), np.complex128)
    transform = _Transform(rows[0], rows[1], rows[3 : 3 + k], rows[3 + k :], rows[2], np.empty(k))
    moments, work = np.empty((2, k)), np.empty((2, k))
    for i in strata:
        own, key = units[edges[i] : edges[i + 1]], keys[edges[i] : edges[i + 1]]
        odds, chances = own[:, _ODDS].copy(), np.empty(len(own))
        given = own[:, _SCORES:], own[:, _LOW], own[:, _HIGH]
        stratum = _Stratum(*given, odds, treated[i], weights[0], weights[1])
        if len(keys):
            order = np.argsort(-key)
            _favour(stratum, order, _roughly_best_number(stratum, order, key))
        value, spare = _climb(stratum, transform, least_gains[i], chances, moments, work)
        if value > found[i, 0] + least_gains[i]:
            found[i, 0], found[i, 1] = value, spare
            for each in range(k):
                found[i, 2 + each], found[i, 2 + k + each] = moments[0, each], moments[1, each]
            for j in range(len(own)):
                own[j, _ODDS], own[j, _CHANCE] = odds[j], chances[j]


@compiled
def _favour(stratum: _Stratum, order: Integers, number: int) -> None:
    for place, j in enumerate(order):
        stratum.odds[j] = stratum.high[j] if place < number else stratum.low[j]


@compiled
def _roughly_best_number(stratum: _Stratum, order: Integers, key: Floats) -> int:
    """How many units to favour in this order of falling `key`, as if they were independent.

    At a peak, the last favoured unit's key equals the price of a treatment. Ranges of the number
    are halved for as long as they may hold one.
    """
    best, size = 0, len(order)
    most, price, factor = _roughly(stratum, order, key, 0, 1.0)
    ranges = [((0, price, factor), (size, *_roughly(stratum, order, key, size, factor)[1:]))]
    while ranges:
        left, right = ranges.pop()
        (first, first_price, first_factor), (last, last_price, last_factor) = left, right
        is_below = key[order[first]] < min(first_price, last_price)
        is_above = key[order[last - 1]] > max(first_price, last_price)
        is_steady = first_factor < 1.25 * last_factor and 8 * (last - first) <= size
        if last - first > 1 and not (is_steady and (is_below or is_above)):
            middle = (first + last) // 2
            value, price, factor = _roughly(stratum, order, key, middle, first_factor)
            if value > most:
                best, most = middle, value
            ranges.append((left, (middle, price, factor)))
            ranges.append(((middle, price, factor), right))
    return best


@compiled
def _roughly(
    stratum: _Stratum, order: Integers, key: Floats, number: int, factor: float
) -> tuple[float, float, float]:
    """Give the keys' expected total, their mean weighted by variance, and the odds' factor."""
    _favour(stratum, order, number)
    factor, spread = _factor(stratum.odds, stratum.treated, factor)
    total = price = expected = 0.0
    for j in range(len(key)):
        q = 1 - 1 / (1 + factor * stratum.odds[j])
        total, price, expected = total + q * key[j], price + q * (1 - q) * key[j], expected + q
    return total + (stratum.treated - expected) * price / spread, price / spread, factor


@compiled
def _factor(odds: Floats, treated: int, factor: float) -> tuple[float, float]:
    """The multiple of the odds at which `treated` units are expected, and their variance."""
    least, greatest, spread = 0.0, np.inf, 0.0
    for _ in range(200):
        surplus, spread = float(len(odds) - treated), 1e-300
        for own in odds:
            rest = 1 / (1 + factor * own)
            surplus -= rest
            spread += factor * own * rest * rest
        if abs(surplus) <= 0.05 * min(spread, 1.0) + 1e-13:
            break
        least, greatest = (least, factor) if surplus > 0 else (factor, greatest)
        factor *= math.exp(min(max(-surplus / spread, -5.0), 5.0))
        if not least < factor < greatest:
            factor = math.sqrt(least * greatest)
    return factor, spread


@compiled
def _build(stratum: _Stratum, t: _Transform) -> tuple[int, float, float]:
    """Compute the transform. Give its number of angles, the odds' factor, and their spread."""
    x, odds, size = stratum.x, stratum.odds, len(stratum.odds)
    factor, spread = _factor(odds, stratum.treated, 1.0)
    # Numbers that differ by `turns` are confused, which Bernstein's inequality makes rare. It is
    # odd, so that no unit's term can be 0.
    enough = int(2 + 2 * _DEPTH / 3 + math.sqrt(2 * _DEPTH * spread))
    turns = min(size + 1, enough) | 1
    step = complex(math.cos(2 * math.pi / turns), math.sin(2 * math.pi / turns))
    unwind = 2 * math.pi * (stratum.treated % turns) / turns
    back, angles = complex(math.cos(unwind), -math.sin(unwind)), 0
    s, weight = 1 + 0j, 1 + 0j
    while 2 * angles < turns and spread * (1 - s.real) < _DEPTH:
        t.s[angles], t.weights[angles] = s, weight * (2 if angles else 1)  # With its conjugate.
        t.first[:, angles] = t.second[:, angles] = 0
        s, weight, angles = s * step, weight * back, angles + 1
    t.origins[:] = 0.0
    for j in range(size):
        rest = 1 / (1 + factor * odds[j])
        q = factor * odds[j] * rest
        for k in range(x.shape[1]):
            t.origins[k] += q * x[j, k]
        for angle in range(angles):
            term = rest + q * t.s[angle]
            r = q * t.s[angle] * _inverse(term)
            t.weights[angle] *= term
            for k in range(x.shape[1]):
                t.first[k, angle] += _times(x[j, k], r - q)
                t.second[k, angle] += _times(x[j, k] ** 2, r - r * r)
    _normalise(t, angles, stratum.b)
    return angles, factor, spread


@compiled
def _normalise(t: _Transform, angles: int, b: Floats) -> float:
    mass = 0.0
    for angle in range(angles):
        mass += t.weights[angle].real
    for angle in range(angles):
        t.weights[angle], t.squares[angle] = _times(1 / mass, t.weights[angle]), 0
        for k in range(len(b)):
            first = t.first[k, angle]
            t.squares[angle] += _times(b[k], first * first + t.second[k, angle])
    return mass


@compiled
def _climb(
    stratum: _Stratum,
    t: _Transform,
    least_gain: float,
    chances: Floats,
    found: Floats,
    work: Floats,
) -> tuple[float, float]:
    """Go round the units until none gains enough, and write the chances and the moments.

    Give the objective, and the total of the gains that were too small to take.
    """
    odds, size = stratum.odds, len(chances)
    angles, factor, built = _build(stratum, t)
    j, unchanged, visits, mass, spread, spare = 0, 0, 0, 1.0, built, 0.0
    while unchanged < size:
        chances[j], better, gain = _best_for_unit(stratum, t, angles, factor, j, work)
        unchanged, visits, spare = unchanged + 1, visits + 1, spare + max(gain, 0.0)
        if gain > least_gain and visits < _MOST_SWEEPS * size:
            old, new = 1 / (1 + factor * odds[j]), 1 / (1 + factor * better)
            unchanged, spare, spread = 0, 0.0, spread + new * (1 - new) - old * (1 - old)
            mass *= _move(stratum, t, angles, factor, j, better)
            # The angles were chosen for other odds, and must be chosen again once those are far.
            if mass < 0.4 or abs(spread - built) > 0.1 * built + 1:
                angles, factor, built = _build(stratum, t)
                mass, spread = 1.0, built
        j = j + 1 if j + 1 < size else 0
    return _objective(stratum, t, angles, found), spare


@compiled
def _move(stratum: _Stratum, t: _Transform, angles: int, factor: float, j: int, to: float) -> float:
    """Change unit `j`'s odds. Give the factor by which the chance of the right number changes."""
    old, new = 1 / (1 + factor * stratum.odds[j]), 1 / (1 + factor * to)
    stratum.odds[j] = to
    for angle in range(angles):
        before, after = old + _times(1 - old, t.s[angle]), new + _times(1 - new, t.s[angle])
        t.weights[angle] *= after * _inverse(before)
        was, now = _times(old, _inverse(before)), _times(new, _inverse(after))
        for k in range(len(stratum.b)):
            t.first[k, angle] += _times(stratum.x[j, k], was - now)
            t.second[k, angle] += _times(stratum.x[j, k] ** 2, (now - was) * (1 - now - was))
    return _normalise(t, angles, stratum.b)


@compiled
def _objective(stratum: _Stratum, t: _Transform, angles: int, found: Floats) -> float:
    value = 0.0
    for k in range(len(stratum.b)):
        mean = square = 0.0
        for angle in range(angles):
            first = t.first[k, angle]
            mean += (t.weights[angle] * first).real
            square += (t.weights[angle] * (first * first + t.second[k, angle])).real
        found[0, k], found[1, k] = t.origins[k] + mean, max(square - mean * mean, 0.0)
        value += stratum.a[k] * found[0, k] + stratum.b[k] * found[1, k]
    return value


@compiled
def _best_for_unit(
    stratum: _Stratum, t: _Transform, angles: int, factor: float, j: int, means: Floats
) -> tuple[float, float, float]:
    """Give unit `j`'s chance, its best odds while the others keep theirs, and what those gain.

    Names that end in 0 and 1 are of the other units, given that this one is not treated, or is.
    """
    x, b, own = stratum.x[j], stratum.b, factor * stratum.odds[j]
    rest, curved = 1 / (1 + own), 0.0
    for k in range(len(b)):
        curved += b[k] * x[k] ** 2
        means[0, k] = means[1, k] = 0.0
    mass0 = mass1 = square0 = square1 = 0.0
    for angle in range(angles):
        entered = _times(own * rest, t.s[angle])
        inverse = _inverse(rest + entered)
        r, weight0 = entered * inverse, t.weights[angle] * inverse
        weight1, cross = weight0 * t.s[angle], 0j
        for k in range(len(b)):
            others = t.first[k, angle] - _times(x[k], r)
            means[0, k] += (weight0 * others).real
            means[1, k] += (weight1 * others).real
            cross += _times(b[k] * x[k], others)
        square = t.squares[angle] - r * (cross + cross + curved)
        mass0, mass1 = mass0 + weight0.real, mass1 + weight1.real
        square0, square1 = square0 + (weight0 * square).real, square1 + (weight1 * square).real
    chance = min(max(own * rest * mass1, 0.0), 1.0)
    if not min(mass0, mass1) > 1e-11:  # Its odds have next to no effect, and rounding would rule.
        return chance, stratum.odds[j], 0.0
    # At the chance p, the objective is a constant plus slope p + bend p (1 - p).
    slope, bend = square1 / mass1 - square0 / mass0, 0.0
    for k in range(len(b)):
        mean0, mean1 = means[0, k] / mass0, means[1, k] / mass1
        slope += stratum.a[k] * (x[k] + mean1 - mean0) - b[k] * (mean1**2 - mean0**2)
        bend += b[k] * (x[k] + mean1 - mean0) ** 2
    better, scale = stratum.high[j] if slope > 0 else stratum.low[j], factor * mass1 / mass0
    if abs(slope) < bend:
        better = min(max((bend + slope) / (bend - slope) / scale, stratum.low[j]), stratum.high[j])
    if better == stratum.odds[j]:
        return chance, better, 0.0
    new = 1 - 1 / (1 + scale * better)
    return chance, better, (new - chance) * (slope + bend * (1 - new - chance))


# numba's own complex arithmetic guards against overflow and infinity, and is far slower.
@compiled
def _inverse(z: complex) -> complex:
    return _times(1 / (z.real * z.real + z.imag * z.imag), z.conjugate())


@compiled
def _times(factor: float, z: complex) -> complex:
    return complex(factor * z.real, factor * z.imag)
