"""The least value of a sum that is linear in each arm's factors, given the other arm's."""

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled


@compiled
def least_factors(edges: Integers, low: Floats, high: Floats, u: Floats, offsets: Floats) -> Floats:
    """In each stratum, the ``f`` between `low` and `high` that minimises ``S2 P1 + S1 P2``.

    A stratum is two consecutive groups. A group's ``S`` is its total of ``f``, and its ``P`` is its
    total of ``f u`` plus its offset. Given either group, the other raises the units whose ``u`` is
    below a threshold. So each threshold of the first is tried with the best of the second.
    """
    f = low.copy()
    for group in range(0, len(offsets), 2):
        first, middle, last = edges[group], edges[group + 1], edges[group + 2]
        one, two = first + np.argsort(u[first:middle]), middle + np.argsort(u[middle:last])
        s1, p1 = _running(one, low, high, u, offsets[group])
        s2, p2 = _running(two, low, high, u, offsets[group + 1])
        least, best, partner, raised = np.inf, 0, 0, 0
        for count in range(len(s1)):
            # The threshold moves little from one count to the next.
            while raised < len(two) and p1[count] + s1[count] * u[two[raised]] < 0:
                raised += 1
            while raised and p1[count] + s1[count] * u[two[raised - 1]] >= 0:
                raised -= 1
            value = s2[raised] * p1[count] + s1[count] * p2[raised]
            if value < least:
                least, best, partner = value, count, raised
        for j in one[:best]:
            f[j] = high[j]
        for j in two[:partner]:
            f[j] = high[j]
    return f


@compiled
def _running(
    order: Integers, low: Floats, high: Floats, u: Floats, offset: float
) -> tuple[Floats, Floats]:
    """A group's ``S`` and ``P`` when its first 0, 1, 2, ... units are raised."""
    s, p = np.empty(len(order) + 1), np.empty(len(order) + 1)
    s[0], p[0] = 0.0, offset
    for j in order:
        s[0] += low[j]
        p[0] += low[j] * u[j]
    for place, j in enumerate(order):
        s[place + 1] = s[place] + high[j] - low[j]
        p[place + 1] = p[place] + (high[j] - low[j]) * u[j]
    return s, p
