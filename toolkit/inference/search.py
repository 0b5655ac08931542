"""Searches for the point at which a decision changes."""

import math
from collections.abc import Callable

from toolkit.errors import NonFiniteError

LARGEST_GAMMA = 1e6

Predicate = Callable[[float], bool]


def bisect(holds: Predicate, inside: float, outside: float, width: float) -> tuple[float, float]:
    """Narrow a bracket whose first end satisfies `holds` and whose second does not."""
    while abs(outside - inside) > width:
        middle = (inside + outside) / 2
        if middle in (inside, outside):
            break
        if holds(middle):
            inside = middle
        else:
            outside = middle
    return inside, outside


def last_gamma(holds: Predicate) -> tuple[float, float]:
    """Bracket the gamma up to which `holds`: (nan, 1) if never, and (inf, inf) if always."""
    if not holds(1.0):
        return math.nan, 1.0
    inside = 1.0
    for outside in (2.0, 4.0, 8.0, 16.0, 64.0, 1e3, LARGEST_GAMMA):
        if not holds(outside):
            logs = bisect(lambda x: holds(math.exp(x)), math.log(inside), math.log(outside), 2e-7)
            # An end that never moved is returned as it was tested, not through exp(log).
            ends = {math.log(inside): inside, math.log(outside): outside}
            return ends.get(logs[0], math.exp(logs[0])), ends.get(logs[1], math.exp(logs[1]))
        inside = outside
    return math.inf, math.inf


def interval_end(excluded: Predicate, centre: float, step: float) -> float:
    """The outermost effect that is not `excluded`, in the direction of `step`.

    The search comes in from far away. Should the excluded effects not form a half-line, it
    therefore errs towards a longer interval.
    """
    ladder = [4.0**power for power in range(9, -2, -1)]
    last_excluded = None
    for rung in [*ladder, 0.0, *(-rung for rung in reversed(ladder))]:
        effect = centre + rung * step
        try:
            if excluded(effect):
                last_excluded = effect
                continue
        except NonFiniteError:
            # An effect model may be undefined this far out; start where it is defined.
            if last_excluded is None and rung > 0:
                continue
            raise
        if last_excluded is None:
            return math.copysign(math.inf, step)
        return bisect(excluded, last_excluded, effect, 1e-7 * abs(step))[0]
    return -math.copysign(math.inf, step)
