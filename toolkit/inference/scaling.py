"""A balance level that shrinks with alpha, and so puts no floor under the p-value."""

import math
from collections.abc import Callable
from functools import cache

import attrs

from toolkit.references.evidence import Evidence
from toolkit.roots import Reading, RootFinder

FULL_ALPHA = 0.05
"""A test at a smaller alpha multiplies every balance level by ``alpha / FULL_ALPHA``."""

_SMALLEST, _DIGITS = 1e-280, 1e-5


def least_alpha(full: Evidence, bound_for: Callable[[float], Evidence]) -> Evidence:
    """Find the least alpha that rejects, given the evidence at the full level, which does.

    With ``c`` the p-value less its balance level and ``k`` that level's share of alpha, a test
    rejects if ``alpha > c / (1 - k)``. As ``c`` falls when alpha rises, the answer lies between any
    alpha and the quotient that its test gives.
    """
    share = full.rule.parts * full.rule.level / FULL_ALPHA

    def quotient(found: Evidence) -> float:
        rest = found.pvalue - found.rule.parts * found.rule.level
        return math.log(max(rest / (1 - share), _SMALLEST))

    top = math.log(FULL_ALPHA)
    bound = cache(lambda x: full if x == top else bound_for(math.exp(x)))

    def read(x: float) -> Reading:
        shortfall = quotient(bound(x)) - x
        return Reading(not shortfall <= 0, shortfall)

    retained, low = RootFinder(read), quotient(full)
    high = low
    if retained(low):
        high = min(top, quotient(bound(low)))
        if high - low > _DIGITS:
            high = retained.narrow(low, top if retained(high) else high, _DIGITS)[1]
    return attrs.evolve(bound(high), least_alpha=math.exp(high))
