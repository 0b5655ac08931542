"""Transforms of a total over independent sets.

Set ``i`` holds the groups from ``edges[i]`` up to ``edges[i + 1]``, and draws ``drawn[i]`` members.
Group ``j`` has ``counts[j]`` members, each worth ``x[j]``. Where one member is drawn, ``q[j]`` is
its chance. Where several are, members enter independently with chances ``q``, on condition that the
right number do. A recursion on that number picks it out in a small stratum, and a sum over angles
on the unit circle in a large one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled, vectorised

Complexes = NDArray[np.complex128]

_SMALL = 48  # The most members of a small stratum.


class Groups(NamedTuple):
    edges: Integers
    drawn: Integers
    counts: Integers
    x: Floats


@compiled
def tilt(groups: Groups, log_odds: Floats, t: float) -> tuple[Floats, float, float, float]:
    """Multiply the odds by ``exp(t x)``.

    Returns ``q``, the logarithm of what normalised it, and roughly the total's mean and variance.
    """
    edges, drawn, counts, x = groups
    q = np.empty(len(x))
    log_norm = mean = variance = 0.0
    for i in range(len(drawn)):
        first, last = edges[i], edges[i + 1]
        low, high = np.inf, -np.inf
        for j in range(first, last):
            logit = log_odds[j] + t * x[j]
            low, high = min(low, logit), max(high, logit)
        if drawn[i] == 1:
            total = 0.0
            for j in range(first, last):
                q[j] = math.exp(log_odds[j] + t * x[j] - high)
                total += counts[j] * q[j]
            for j in range(first, last):
                q[j] /= total
            log_norm += high + math.log(total)
        else:
            for j in range(first, last):
                q[j] = log_odds[j] + t * x[j]
            shift = _likely_shift(q, counts, first, last, drawn[i], low - 30, high + 30)
            log_norm += drawn[i] * shift
            for j in range(first, last):
                logit = log_odds[j] + t * x[j] - shift
                small = math.exp(-abs(logit))
                q[j] = (1.0 if logit > 0 else small) / (1 + small)
                log_norm += counts[j] * (max(logit, 0.0) + math.log1p(small))
        weight = centre = expected = 0.0
        for j in range(first, last):
            spread = counts[j] * q[j] * (1.0 if drawn[i] == 1 else 1 - q[j])
            weight += spread
            centre += spread * x[j]
            expected += counts[j] * q[j]
            mean += counts[j] * q[j] * x[j]
        centre /= weight + 1e-300
        mean += (drawn[i] - expected) * centre
        for j in range(first, last):
            spread = counts[j] * q[j] * (1.0 if drawn[i] == 1 else 1 - q[j])
            variance += spread * (x[j] - centre) ** 2
    return q, log_norm, mean, variance


@compiled
def _likely_shift(
    logits: Floats, counts: Integers, first: int, last: int, drawn: int, low: float, high: float
) -> float:
    """Any shift of a stratum's logits gives the same law. This one makes `drawn` likely."""
    shift = min(max(0.0, low + 30), high - 30)
    for _ in range(200):
        surplus, spread = -float(drawn), 1e-300
        for j in range(first, last):
            chance = 1 / (1 + math.exp(min(shift - logits[j], 700.0)))
            surplus += counts[j] * chance
            spread += counts[j] * chance * (1 - chance)
        if abs(surplus) < 0.02:
            break
        low, high = (shift, high) if surplus > 0 else (low, shift)
        shift += min(max(surplus / spread, -1e6), 1e6)
        if not low < shift < high:
            shift = (low + high) / 2
    return shift


@compiled
def fitted_odds(groups: Groups, chances: Floats) -> tuple[Floats, float]:
    """The log odds that give these chances, and the logarithm of their normalising constant."""
    edges, drawn, counts, _ = groups
    log_odds, log_norm, q = np.log(chances), 0.0, np.empty(len(chances))
    found, missed, phases = np.empty(len(q)), np.empty(len(q)), np.ones(len(q), np.complex128)
    table = np.empty((_SMALL + 1, _SMALL + 1), np.complex128)
    for i in range(len(drawn)):
        first, last, total, size = edges[i], edges[i + 1], 0.0, 0
        for j in range(first, last):
            total, size = total + counts[j] * chances[j], size + counts[j]
        if drawn[i] == 1:
            log_norm += math.log(total)
            continue
        # Conditioning on the number drawn spreads the logits: by about n / (n - 1), and at most by
        # 2. Each step learns that factor from the one before.
        step, mass = 1 - 1 / size, 1.0
        for j in range(first, last):
            q[j], missed[j] = chances[j], 0.0
        for attempt in range(60):
            for j in range(first, last):
                found[j] = 0.0
            mass = _stratum(groups, i, q, phases, 1e-15, 1 + 0j, found, table).real
            worst = before = overlap = 0.0
            for j in range(first, last):
                got = min(max(found[j] / mass, 1e-14), 1 - 1e-14)
                miss = math.log(chances[j] * (1 - got) / (got * (1 - chances[j])))
                weighted = counts[j] * chances[j] * (1 - chances[j]) * missed[j]
                before, overlap = before + weighted * missed[j], overlap + weighted * miss
                worst, missed[j] = max(worst, abs(got - chances[j])), miss
            if worst <= 1e-11 or attempt == 59:
                break
            if before > overlap:
                step = min(max(step * before / (before - overlap), 0.5), 1.0)
            for j in range(first, last):
                entered = q[j] * math.exp(step * missed[j])
                q[j] = min(entered / (1 - q[j] + entered), 1 - 1e-15)
        log_norm += math.log(mass)
        for j in range(first, last):
            rest = math.log1p(-q[j])
            log_odds[j], log_norm = math.log(q[j]) - rest, log_norm - counts[j] * rest
    return log_odds, log_norm


@compiled
def transform(
    groups: Groups, q: Floats, spacing: float, weights: Complexes, floor: float, shares: Floats
) -> tuple[Complexes, float]:
    """The characteristic function at each ``k spacing`` whose weight is not 0, or 0 below `floor`.

    Also returns the log chance of drawing the right numbers. With ``g(T)`` the sum over ``k`` of
    ``weights[k] exp(i k spacing T)``, adds ``E[g(T); j is drawn]`` to any `shares`.
    """
    edges, drawn, counts, x = groups
    phases, turns = np.empty(len(x), np.complex128), np.empty(len(x), np.complex128)
    factors, masses = np.empty(len(drawn), np.complex128), np.empty(len(drawn))
    values, reached = np.zeros(len(weights), np.complex128), np.zeros(len(drawn), np.intp)
    log_mass, sizes, members = 0.0, counts * q, np.zeros(len(drawn), np.intp)
    table = np.empty((_SMALL + 1, _SMALL + 1), np.complex128)
    for i in range(len(drawn)):
        for j in range(edges[i], edges[i + 1]):
            phases[j], turns[j] = 1.0, complex(math.cos(spacing * x[j]), math.sin(spacing * x[j]))
            members[i] += counts[j]
        masses[i] = 1.0
        if drawn[i] > 1:
            masses[i] = _stratum(groups, i, q, phases, floor, 0j, shares, table).real
        log_mass += math.log(masses[i])

    for k in range(len(weights)):
        if weights[k] == 0:
            continue
        product = 1 + 0j
        for i in range(len(drawn)):
            first, last, factor = edges[i], edges[i + 1], 0j
            if reached[i] == k - 1 and last - first > _SMALL:
                factor = _turn(phases[first:last], turns[first:last], sizes[first:last])
            else:
                for j in range(first, last):
                    if reached[i] == k - 1:
                        phases[j] *= turns[j]
                    elif k:
                        angle = k * spacing * x[j]
                        phases[j] = complex(math.cos(angle), math.sin(angle))
                    factor += sizes[j] * phases[j]
            if drawn[i] > 1 and members[i] <= _SMALL:  # To go through `_stratum` costs half again.
                factor = (1 / masses[i]) * _by_recursion(
                    first, last, counts, members[i], drawn[i], q, phases, 0j, shares, table
                )
            elif drawn[i] > 1:
                # The smaller the product is already, the less this factor's digits matter.
                needed = floor * masses[i] / math.sqrt(product.real**2 + product.imag**2)
                factor = _stratum(groups, i, q, phases, needed, 0j, shares, table) * (1 / masses[i])
            reached[i], factors[i] = k, factor
            product *= factor
            # No factor exceeds 1, so most frequencies are finished after a few sets.
            if product.real**2 + product.imag**2 < floor**2:
                product = 0j
                break
        values[k] = product
        if product == 0 or not len(shares):
            continue
        for i in range(len(drawn)):
            others = weights[k] * product / factors[i]
            if drawn[i] > 1:
                others *= 1 / masses[i]
                _stratum(groups, i, q, phases, floor * masses[i], others, shares, table)
            else:
                for j in range(edges[i], edges[i + 1]):
                    shares[j] += q[j] * (others * phases[j]).real
    return values, log_mass


@vectorised
def _turn(phases: Complexes, turns: Complexes, sizes: Floats) -> complex:
    """Go on to the next frequency in a large set, and give the weighted sum of its phases."""
    real = imaginary = 0.0
    for j in range(len(phases)):
        phases[j] = phase = phases[j] * turns[j]
        real += sizes[j] * phase.real
        imaginary += sizes[j] * phase.imag
    return complex(real, imaginary)


@compiled
def _stratum(
    groups: Groups,
    i: int,
    q: Floats,
    phases: Complexes,
    floor: float,
    others: complex,
    shares: Floats,
    table: Complexes,
) -> complex:
    """The coefficient of ``s^drawn`` in the product over members of ``1 - q + q s phase``.

    Each member's part in it, times `others`, is added to its share.
    """
    edges, drawn, counts, _ = groups
    size, spread, resultant = 0, 0.0, 0j
    for j in range(edges[i], edges[i + 1]):
        size += counts[j]
    if size <= _SMALL:
        return _by_recursion(
            edges[i], edges[i + 1], counts, size, drawn[i], q, phases, others, shares, table
        )
    for j in range(edges[i], edges[i + 1]):
        spread += counts[j] * q[j] * (1 - q[j])
        resultant += counts[j] * q[j] * (1 - q[j]) * phases[j]
    depth = -math.log(floor)
    if spread - math.sqrt(resultant.real**2 + resultant.imag**2) > depth:
        return 0j
    # Numbers that differ by `angles` are confused, and Bernstein's inequality makes that rare.
    angles = min(size + 1, int(2 + 2 * depth / 3 + math.sqrt(2 * depth * spread)))
    turn = complex(math.cos(2 * math.pi / angles), math.sin(2 * math.pi / angles))
    unwind = 2 * math.pi * (drawn[i] % angles) / angles
    back = complex(math.cos(unwind), -math.sin(unwind))
    total, s, start = 0j, 1 + 0j, 1 / angles + 0j
    for _angle in range(angles):
        if spread - (s * resultant).real <= depth:  # Otherwise the product is below the floor.
            product = start
            for j in range(edges[i], edges[i + 1]):
                factor, power = 1 - q[j] + q[j] * s * phases[j], counts[j]
                while power > 1:
                    if power % 2:
                        product *= factor
                    factor, power = factor * factor, power // 2
                product *= factor
            total += product
            if others != 0 and product != 0:
                for j in range(edges[i], edges[i + 1]):
                    entered = q[j] * s * phases[j]
                    shares[j] += (others * product * entered / (1 - q[j] + entered)).real
        s, start = s * turn, start * back
    return total


@compiled
def _by_recursion(
    first: int,
    last: int,
    counts: Integers,
    size: int,
    drawn: int,
    q: Floats,
    phases: Complexes,
    others: complex,
    shares: Floats,
    table: Complexes,
) -> complex:
    """The same for few members. ``table[n, c]`` is the coefficient of ``s^c`` for ``n`` of them."""
    seen, table[0, 0], table[0, 1] = 0, 1.0, 0.0
    for j in range(first, last):
        rest, entered = 1 - q[j], q[j] * phases[j]
        for _ in range(counts[j]):
            least, most = max(drawn - size + seen + 1, 0), min(seen + 1, drawn)
            fewer = table[seen, least - 1] if least else 0j
            for c in range(least, most + 1):
                same = table[seen, c]
                table[seen + 1, c] = complex(rest * same.real, rest * same.imag) + entered * fewer
                fewer = same
            seen += 1
            table[seen, most + 1] = 0.0
    total = table[size, drawn]
    if others == 0:
        return total
    # On the way back, the last row holds what the later members make of each number so far.
    for c in range(drawn + 2):
        table[size, c] = others if c == drawn else 0j
    for j in range(last - 1, first - 1, -1):
        rest, entered, share = 1 - q[j], q[j] * phases[j], 0j
        for _ in range(counts[j]):
            seen, share = seen - 1, 0j
            for c in range(max(drawn - size + seen, 0), min(seen, drawn) + 1):
                same, more = table[size, c], entered * table[size, c + 1]
                share += table[seen, c] * more
                table[size, c] = complex(rest * same.real, rest * same.imag) + more
        shares[j] += share.real
    return total
