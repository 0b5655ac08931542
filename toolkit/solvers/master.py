"""The decomposition's master problem: the best mixture of a few allocations.

Over shares that sum to one, with ``e = shares @ excess`` and ``V = shares @ variance``::

    minimise t  subject to  sign[r] e[k] - limit[k] sqrt(V[k]) - margin[k] <= elastic[r] t

with one row ``r`` for each sign of each balance statistic ``k``. To seek a feasible mixture every
row is elastic. To optimise, only one more row, the outcome's, is. The rows are nearly linear
whatever the size of the deviate, which keeps a plain primal-dual interior-point method accurate.
"""

import math

import numpy as np

from toolkit.arrays import Floats
from toolkit.compilation import compiled
from toolkit.program.elimination import solve_in_place


@compiled
def solve_master(
    excess: Floats,
    variance: Floats,
    limits: Floats,
    margins: Floats,
    sign: float,
    slack: float,
    tolerance: float,
) -> tuple[Floats, Floats, Floats]:
    """Return the shares, and the weights ``a`` and ``b`` that price a new allocation.

    `sign` orients the outcome's row, and is 0 to seek feasibility alone. The caller checks the
    answer, so an inaccurate one costs time but never validity.
    """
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

    # Unknowns in the Newton system: shares, row multipliers, t, and the simplex's multiplier.
    size = columns + rows + 2
    positive = columns + rows
    x, z = np.zeros(size), np.zeros(positive)  # z pairs with x: reduced costs, then row slacks.
    for j in range(positive):
        x[j] = 1 / columns if j < columns else 1 / rows
        z[j] = spread
    system, dz = np.zeros((size, size + 1)), np.zeros(positive)
    mean_excess, root = np.zeros(statistics), np.zeros(statistics)
    centring = 0.2

    for iteration in range(81):
        for k in range(statistics):
            e = v = 0.0
            for c in range(columns):
                e += x[c] * excess[c, k]
                v += x[c] * variance[c, k]
            mean_excess[k], root[k] = e, math.sqrt(max(v, 1e-30))
        for i in range(size):
            for j in range(size + 1):
                system[i, j] = 0.0

        gap = infeasibility = 0.0
        for j in range(positive):
            gap += x[j] * z[j]
        system[size - 2, size], system[size - 1, size] = -1.0, 1.0
        for c in range(columns):
            system[c, size - 1] = system[size - 1, c] = 1.0
            system[c, size] = -x[size - 1]
            system[size - 1, size] -= x[c]
        for r in range(rows):
            k, i = statistic[r], columns + r
            value = (
                signs[r] * mean_excess[k] - limits[k] * root[k] - margins[k] - (slack if k else 0.0)
            )
            value -= elastic[r] * x[size - 2]
            infeasibility = max(infeasibility, value)
            system[i, size] = -value
            system[i, size - 2] = system[size - 2, i] = -elastic[r]
            system[size - 2, size] += elastic[r] * x[i]
            for c in range(columns):
                # Measured from the mixture, so that nearly equal columns stay distinguishable.
                slope = signs[r] * (excess[c, k] - mean_excess[k])
                slope -= limits[k] * (variance[c, k] - root[k] ** 2) / (2 * root[k])
                system[i, c] = system[c, i] = slope
                system[c, size] -= slope * x[i]
            if r % 2 == 0:  # The two rows of a statistic share their curvature.
                weight = x[i] + (x[i + 1] if k else 0.0)
                weight *= limits[k] / (4 * root[k] ** 3)
                for c in range(columns):
                    left = weight * (variance[c, k] - root[k] ** 2)
                    for d in range(columns):
                        system[c, d] += left * (variance[d, k] - root[k] ** 2)
        residual = abs(system[size - 2, size]) * spread
        for c in range(columns):
            residual = max(residual, abs(system[c, size] + z[c]))
        if iteration == 80 or (max(gap, residual) <= tolerance and infeasibility <= slack / 4):
            break

        target = max(centring * gap, 0.05 * tolerance) / positive
        for j in range(positive):
            side = 1.0 if j < columns else -1.0
            system[j, j] += side * z[j] / x[j]
            system[j, size] += side * target / x[j]
        solve_in_place(system, size)

        longest, check = 1.0, 0.0
        for j in range(positive):
            dz[j] = (target - z[j] * system[j, size]) / x[j] - z[j]
            longest = max(longest, -system[j, size] / (0.99 * x[j]), -dz[j] / (0.99 * z[j]))
            check += dz[j]
        for k in range(statistics):
            # The tangent to a square root is a poor guide once its argument falls steeply.
            change = 0.0
            for c in range(columns):
                change += system[c, size] * variance[c, k]
            longest = max(longest, -change / (0.6 * root[k] ** 2))
        if not math.isfinite(check):
            break
        for j in range(size):
            x[j] += system[j, size] / longest
        for j in range(positive):
            z[j] += dz[j] / longest
        centring = min(0.5, max(0.02, (1 - 1 / longest) ** 2))

    shares, a, b = np.zeros(columns), np.zeros(statistics), np.zeros(statistics)
    total = scale = 0.0
    for c in range(columns):
        total += x[c]
    for c in range(columns):
        shares[c] = x[c] / total
    for r in range(rows):
        scale += elastic[r] * x[columns + r]
    for r in range(rows):
        a[statistic[r]] += signs[r] * x[columns + r] / scale
    for k in range(statistics):
        b[k] = abs(a[k]) * limits[k] / (2 * root[k])
    return shares, a, b
