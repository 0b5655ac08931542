"""The decomposition's master problem: the best mixture of a few allocations.

Over shares that sum to one, with ``e = shares @ excess`` and ``V = shares @ variance``::

    minimise t  subject to  sign[r] e[k] - limit[k] sqrt(V[k]) - margin[k] <= elastic[r] t

with one row ``r`` for each sign of each balance statistic ``k``. To seek a feasible mixture every
row is elastic. To optimise, only one more row, the outcome's, is. The rows are nearly linear
whatever the size of the deviate, which keeps a plain primal-dual interior-point method accurate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled
from toolkit.program.elimination import solve_in_place

_MOST_STEPS = 80
_LARGE = 30  # From this many statistics on, LAPACK repays the trips through Python.


class Master(NamedTuple):
    """The problem. `sign` orients the outcome's row, and is 0 to seek feasibility alone."""

    excess: Floats
    variance: Floats
    limits: Floats
    margins: Floats
    sign: float
    slack: float
    tolerance: float


class _Iterate(NamedTuple):
    """The rows, and the method's state.

    `x` holds the shares, the rows' multipliers, ``t`` and the simplex's multiplier. `z` pairs with
    the first two: reduced costs, then the rows' slacks. `root` is each ``sqrt(V)``.
    """

    statistic: Integers
    signs: Floats
    elastic: Floats
    spread: float
    x: Floats
    z: Floats
    root: Floats
    system: Floats


def solve_master(master: Master) -> tuple[Floats, Floats, Floats]:
    """Return the shares, and the weights ``a`` and ``b`` that price a new allocation.

    The caller checks the answer, so an inaccurate one costs time but never validity.
    """
    if len(master.limits) < _LARGE:
        return _solve_small(*master)  # numba is slow to recognise a named tuple.
    state, centring = _start(master), 0.2
    for _ in range(_MOST_STEPS):
        if not (centring and (target := _newton_system(master, state, centring))):
            break
        try:
            state.system[:, -1] = np.linalg.solve(state.system[:, :-1], state.system[:, -1])
        except np.linalg.LinAlgError:
            break
        centring = _step(master, state, target)
    return _answer(master, state)


@compiled
def _solve_small(*fields: Any) -> tuple[Floats, Floats, Floats]:
    master = Master(*fields)
    state, centring = _start(master), 0.2
    for _ in range(_MOST_STEPS):
        target = _newton_system(master, state, centring) if centring else 0.0
        if not target:
            break
        solve_in_place(state.system, len(state.x))
        centring = _step(master, state, target)
    return _answer(master, state)


@compiled
def _start(master: Master) -> _Iterate:
    excess, variance, limits, _, sign, _, _ = master
    columns, statistics = excess.shape
    rows = 2 * (statistics - 1) + (sign != 0)
    statistic, signs, elastic = np.zeros(rows, np.intp), np.zeros(rows), np.zeros(rows)
    spread = 1e-6
    for r in range(rows):
        k = statistic[r] = (r // 2 + 1) % statistics
        signs[r] = sign if k == 0 else 1 - 2 * (r % 2)
        elastic[r] = k == 0 or sign == 0
        for c in range(columns):
            spread = max(spread, abs(excess[c, k]) + limits[k] * math.sqrt(variance[c, k]))
    size = columns + rows + 2
    x, z = np.zeros(size), np.zeros(size - 2)
    for j in range(size - 2):
        x[j], z[j] = 1 / columns if j < columns else 1 / rows, spread
    system = np.zeros((size, size + 1))
    return _Iterate(statistic, signs, elastic, spread, x, z, np.zeros(statistics), system)


@compiled
def _newton_system(master: Master, state: _Iterate, centring: float) -> float:
    """Write the equations of the next step. Return its target for each ``x z``, or 0 if done."""
    x, z, system = state.x, state.z, state.system
    columns, size = len(master.excess), len(x)
    for i in range(size):
        for j in range(size + 1):
            system[i, j] = 0.0
    system[size - 2, size], system[size - 1, size] = -1.0, 1.0
    for c in range(columns):
        system[c, size - 1] = system[size - 1, c] = 1.0
        system[c, size] = -x[size - 1]
        system[size - 1, size] -= x[c]
    infeasibility = _add_rows(master, state)

    gap, residual = 0.0, abs(system[size - 2, size]) * state.spread
    for j in range(size - 2):
        gap += x[j] * z[j]
    for c in range(columns):
        residual = max(residual, abs(system[c, size] + z[c]))
    if max(gap, residual) <= master.tolerance and infeasibility <= master.slack / 4:
        return 0.0

    target = max(centring * gap, 0.05 * master.tolerance) / (size - 2)
    for j in range(size - 2):
        side = 1.0 if j < columns else -1.0
        system[j, j] += side * z[j] / x[j]
        system[j, size] += side * target / x[j]
    return target


@compiled
def _add_rows(master: Master, state: _Iterate) -> float:
    """Add each row's value, slopes and curvature to the system. Return the largest violation."""
    excess, variance, limits, margins, _, slack, _ = master
    statistic, signs, elastic, _, x, _, root, system = state
    columns, size = len(excess), len(x)
    infeasibility, extra = 0.0, np.empty(columns)
    for r in range(len(statistic)):
        k, i = statistic[r], columns + r
        mean, root[k] = _mixed(excess, k, x), math.sqrt(max(_mixed(variance, k, x), 1e-30))
        value = signs[r] * mean - limits[k] * root[k] - margins[k] - (slack if k else 0.0)
        value -= elastic[r] * x[size - 2]
        infeasibility = max(infeasibility, value)
        system[i, size] = -value
        system[i, size - 2] = system[size - 2, i] = -elastic[r]
        system[size - 2, size] += elastic[r] * x[i]
        for c in range(columns):
            # Measured from the mixture, so that nearly equal columns stay distinguishable.
            extra[c] = variance[c, k] - root[k] ** 2
            slope = signs[r] * (excess[c, k] - mean) - limits[k] * extra[c] / (2 * root[k])
            system[i, c] = system[c, i] = slope
            system[c, size] -= slope * x[i]
        if r % 2 == 0:  # The two rows of a statistic share their curvature.
            weight = (x[i] + (x[i + 1] if k else 0.0)) * limits[k] / (4 * root[k] ** 3)
            for c in range(columns):
                row, left = system[c], weight * extra[c]
                for d in range(columns):
                    row[d] += left * extra[d]
    return infeasibility


@compiled
def _step(master: Master, state: _Iterate, target: float) -> float:
    """Go along the solved direction. Return the next step's centring, or 0 on a breakdown."""
    x, z, system = state.x, state.z, state.system
    size, dz = len(x), np.empty(len(z))
    longest, check = 1.0, 0.0
    for j in range(len(z)):
        dz[j] = (target - z[j] * system[j, size]) / x[j] - z[j]
        longest = max(longest, -system[j, size] / (0.99 * x[j]), -dz[j] / (0.99 * z[j]))
        check += dz[j]
    for k in state.statistic:
        # The tangent to a square root is a poor guide once its argument falls steeply.
        change = 0.0
        for c in range(len(master.variance)):
            change += system[c, size] * master.variance[c, k]
        longest = max(longest, -change / (0.6 * state.root[k] ** 2))
    if not math.isfinite(check):
        return 0.0
    for j in range(size):
        x[j] += system[j, size] / longest
    for j in range(len(z)):
        z[j] += dz[j] / longest
    return min(0.5, max(0.02, (1 - 1 / longest) ** 2))


@compiled
def _answer(master: Master, state: _Iterate) -> tuple[Floats, Floats, Floats]:
    columns, statistics = master.excess.shape
    shares, a, b = np.zeros(columns), np.zeros(statistics), np.zeros(statistics)
    x, total, scale = state.x, 0.0, 0.0
    for c in range(columns):
        total += x[c]
    for c in range(columns):
        shares[c] = x[c] / total
    for r in range(len(state.signs)):
        scale += state.elastic[r] * x[columns + r]
    for r in range(len(state.signs)):
        a[state.statistic[r]] += state.signs[r] * x[columns + r] / scale
    for k in range(statistics):
        root = math.sqrt(max(_mixed(master.variance, k, x), 1e-30))
        b[k] = abs(a[k]) * master.limits[k] / (2 * root)
    return shares, a, b


@compiled
def _mixed(moments: Floats, k: int, shares: Floats) -> float:
    total = 0.0
    for c in range(len(moments)):
        total += shares[c] * moments[c, k]
    return total
