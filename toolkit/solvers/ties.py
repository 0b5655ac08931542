"""The last steps in a region whose dual function has corners, as the weak null's has.

Near the best prices only a few sets are in doubt. The master must move them all together, one
column at a time. A linear program moves each on its own, and so needs only a few rounds.
"""

from collections.abc import Iterator

import numpy as np

from toolkit.program.region import Allocation
from toolkit.solvers.ascent import NO_VARIANCE
from toolkit.solvers.bracket import Bracket

_MOST_ROUNDS = 12
_TIES = 6  # For each statistic.


def break_ties(bracket: Bracket) -> Iterator[float]:
    """Add each round's answer as a column, try its prices, and pause with its deviate."""
    pricing, sign, near = bracket.pricing, bracket.sign, bracket.best
    assert near is not None
    a, b, sides = bracket.prices.a, bracket.prices.b, pricing.program.sides
    count, z = _TIES * len(a), max(bracket.lower, 0.0)
    roots = np.sqrt(near.variance.clip(min=NO_VARIANCE))
    for _ in range(_MOST_ROUNDS if a[0] == sign else 0):
        ties = pricing.program.region.near_ties(a, b, count)
        if ties is None or bracket.is_settled:
            return
        from scipy.optimize import linprog

        start, moves = ties
        # Each row is side * e - limit * sqrt(V) - margin, with the root's tangent at `roots`.
        side = np.append(sign, np.where(sides, sides, np.sign(start.excess[1:])))
        slopes = np.append(z, pricing.limits[1:]) / (2 * roots)
        rows = (side * moves.excess - slopes * moves.variance).T
        room = slopes * (roots**2 + start.variance) + pricing.margins - side * start.excess
        answer = linprog(rows[0], rows[1:], room[1:], bounds=(0, 1), options={"presolve": False})
        if not answer.success:
            count *= 2
            continue
        shares, prices = answer.x.clip(0, 1), np.append(1.0, -answer.ineqlin.marginals).clip(min=0)
        found = Allocation(
            start.point + shares @ moves.point,
            start.excess + shares @ moves.excess,
            (start.variance + shares @ moves.variance).clip(min=0),
        )
        pricing.columns.add(found)
        roots = np.sqrt(found.variance.clip(min=NO_VARIANCE))
        z = max(sign * found.excess[0] / roots[0], 0.0)
        a, b = side * prices, prices * np.append(z, pricing.limits[1:]) / (2 * roots)
        bracket.ask(a, b, 0.0, z)
        if z - max(bracket.lower, 0.0) <= bracket.precision * max(z, 1.0):
            yield z
