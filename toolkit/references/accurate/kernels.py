"""Transforms of a total over independent sets.

Set ``i`` holds the groups from ``edges[i]`` up to ``edges[i + 1]``, and draws ``drawn[i]`` members.
Group ``j`` has ``counts[j]`` members, each worth ``x[j]``. Where one member is drawn, ``q[j]`` is
its chance. Where several are, members enter independently with chances ``q``, on condition that the
right number do; a sum over angles on the unit circle picks that number out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled

Complexes = NDArray[np.complex128]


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
            # Any shift of the logits gives the same law. This one makes `drawn` a likely number.
            low, high, shift = low - 30, high + 30, 0.0
            for _ in range(200):
                shift, surplus = (low + high) / 2, -float(drawn[i])
                for j in range(first, last):
                    q[j] = 1 / (1 + math.exp(shift - log_odds[j] - t * x[j]))
                    surplus += counts[j] * q[j]
                if abs(surplus) < 0.02:
                    break
                low, high = (shift, high) if surplus > 0 else (low, shift)
            log_norm += drawn[i] * shift
            for j in range(first, last):
                logit = log_odds[j] + t * x[j] - shift
                log_norm += counts[j] * (max(logit, 0.0) + math.log1p(math.exp(-abs(logit))))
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
    log_mass = 0.0
    for i in range(len(drawn)):
        for j in range(edges[i], edges[i + 1]):
            phases[j], turns[j] = 1.0, complex(math.cos(spacing * x[j]), math.sin(spacing * x[j]))
        masses[i] = 1.0 if drawn[i] == 1 else _stratum(groups, i, q, phases, floor, 0j, shares).real
        log_mass += math.log(masses[i])

    for k in range(len(weights)):
        if weights[k] == 0:
            continue
        product = 1 + 0j
        for i in range(len(drawn)):
            factor = 0j
            for j in range(edges[i], edges[i + 1]):
                if reached[i] == k - 1:
                    phases[j] *= turns[j]
                elif k:
                    phases[j] = complex(math.cos(k * spacing * x[j]), math.sin(k * spacing * x[j]))
                factor += counts[j] * q[j] * phases[j]
            if drawn[i] > 1:
                # The smaller the product is already, the less this factor's digits matter.
                needed = floor * masses[i] / math.sqrt(product.real**2 + product.imag**2)
                factor = _stratum(groups, i, q, phases, needed, 0j, shares) * (1 / masses[i])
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
                _stratum(groups, i, q, phases, floor * masses[i], others * (1 / masses[i]), shares)
            else:
                for j in range(edges[i], edges[i + 1]):
                    shares[j] += q[j] * (others * phases[j]).real
    return values, log_mass


@compiled
def _stratum(
    groups: Groups,
    i: int,
    q: Floats,
    phases: Complexes,
    floor: float,
    others: complex,
    shares: Floats,
) -> complex:
    """The coefficient of ``s^drawn`` in the product over members of ``1 - q + q s phase``.

    Each member's part in it, times `others`, is added to its share.
    """
    edges, drawn, counts, _ = groups
    size, spread, resultant = 0, 0.0, 0j
    for j in range(edges[i], edges[i + 1]):
        size += counts[j]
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
