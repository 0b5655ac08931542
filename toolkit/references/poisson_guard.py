"""The reference of a composite null: the normal curve, guarded against rare events."""

import math
from typing import cast

import attrs
import numpy as np

from toolkit.program.option_region import OptionRegion
from toolkit.references.accurate.worst_case import cantelli_tail
from toolkit.references.evidence import Evidence
from toolkit.references.reference import DOUBTFUL, Reference
from toolkit.references.rule import normal_tail
from toolkit.references.sided_test import SidedTest

# Multiples of the worst case's variance, at which other allocations are allowed for.
_MULTIPLES = np.geomspace(1e-3, 1e3, 601)
# The unguarded tail draws a warning if it is this many times too small, where that could matter.
_FACTOR, _SMALLEST_TAIL, _LARGEST_TAIL = 1.3, 0.0005, 0.1
_GUARDED = (
    "The tail is that of a Poisson count with the statistic's variance and jumps, which is larger "
    "than the normal tail and guards it."
)


@attrs.frozen
class PoissonGuard(Reference):
    """The tail of an `OptionRegion`. Unless `is_on`, the guard only warns."""

    name = "normal"
    combine = "positive"  # Each side has options of its own, so the sides are solved apart.

    is_on: bool = True

    def evaluate(self, test: SidedTest, alpha: float | None) -> Evidence:
        if cast(OptionRegion, test.program.region).is_refuted:
            return _refuted(test)
        if alpha:
            # Cantelli's bound settles most of the effects that an interval tries.
            enough = test.rule.largest_tail(alpha)
            quick = test.solve(math.sqrt(max(1 / enough - 1, 0.0)))
            if quick.is_falsified or cantelli_tail(quick.solution.lower) < enough:
                return quick.with_tail(cantelli_tail(quick.solution.lower), "bound")
            if normal_tail(quick.solution.upper) >= enough:
                return quick.with_tail(normal_tail(quick.solution.lower), "normal")
        # With no prices from earlier solves, every search meets the very p-values of `test`.
        found = test.solve(warm=False)
        if (worst := found.solution.allocation) is None:
            return found
        z, jump = found.solution.lower, cast(OptionRegion, found.program.region).jump(worst.point)
        if not (jump and worst.variance[0] > 0):  # No assignment could have changed the statistic.
            return found.with_tail(1.0, "normal")
        normal = normal_tail(z)
        guard = min(poisson_tail(z, worst.variance[0] / jump**2), cantelli_tail(z))
        if self.is_on and guard > normal:
            return found.with_tail(guard, "poisson", (_GUARDED,))
        if normal < _LARGEST_TAIL and guard > max(_FACTOR * normal, _SMALLEST_TAIL):
            test.warn(
                f"{DOUBTFUL}the statistic moves in large jumps, and a one-sided tail taken for "
                f'{normal:.2g} may be {guard:.2g}. Use tail="auto".'
            )
        return found.with_tail(normal, "normal")


def poisson_tail(z: float, events: float) -> float:
    """The chance that a Poisson count exceeds its mean by the excess, in units of the jump.

    At the least deviate `z` the count's mean is `events`. Another allocation may have a heavier
    tail. The region is convex, so none lies below the tangent there, and the largest tail along
    that line counts.
    """
    from scipy.special import gammainc

    multiples = _MULTIPLES if z > 0 else np.ones(1)
    means = events * multiples
    counts = means + z * math.sqrt(events) * (1 + multiples) / 2
    return float(gammainc(counts, means).max()) if counts.min() > 0 else 1.0


def _refuted(test: SidedTest) -> Evidence:
    """The null is false for certain, and it remains to ask whether the model is falsified."""
    found = attrs.evolve(test, scores=np.zeros_like(test.scores)).solve(warm=False)
    if found.is_falsified:
        return found
    solution = attrs.evolve(found.solution, lower=math.inf, upper=math.inf, caveats=())
    return attrs.evolve(found, solution=solution).with_tail(0.0, "exact")
