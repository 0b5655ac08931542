"""Calls to a region's oracle: the columns that they give, and the bounds that they prove."""

import math
from collections.abc import Callable
from itertools import islice

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import SolverError
from toolkit.program.program import Program
from toolkit.program.region import Allocation
from toolkit.solvers.columns import Columns

SLACK = 1e-9
"""Balance constraints are relaxed by this much, in standard deviations under randomization, so
that a program on the edge of feasibility still has an interior. Relaxing is conservative."""


@attrs.frozen(eq=False)
class Prices:
    """Weights on the excesses and variances, and what they prove.

    Every feasible allocation has ``a[0] e[0] - b[0] V[0] >= floor``.
    """

    a: Floats
    b: Floats
    floor: float

    def least_deviate(self, sign: float) -> float:
        """As ``sign e >= floor + b V >= 2 sqrt(floor b V)``, a bound on the deviate."""
        if self.a[0] != sign or self.floor < 0:
            return -math.inf
        return 2 * math.sqrt(self.floor * self.b[0])

    @property
    def falsify(self) -> bool:
        """Whether they prove that nothing is feasible."""
        return not (self.a[0] or self.b[0]) and self.floor > SLACK / 10


class Pricing:
    """The oracle of one solve. `limits` multiply ``sqrt(V)``, and start with the outcome's."""

    latest: Allocation
    violation: float
    """How far the latest allocation is from passing the balance tests."""
    shortfall: float
    """The gap that the latest call left, if it could not reach its tolerance."""

    def __init__(self, program: Program, most_calls: int, on_call: Callable[[], object]) -> None:
        self._on_call = on_call
        self.program, self._most_calls, self._calls = program, most_calls, 0
        self.limits = np.concatenate([[0.0], program.limits - program.margins])
        self.margins = np.concatenate([[0.0], program.margins])
        self.sides = np.append(0, program.sides) if program.sides.any() else None
        self.columns = Columns(len(self.limits))

    def price(self, a: Floats, b: Floats, tolerance: float) -> Prices:
        """Call the oracle, keep its allocation as a column, and return what the call proves."""
        self._calls += 1
        if self._calls > self._most_calls:
            remedy = ', or use solver="conic"' if self.program.region.has_constraints else ""
            raise SolverError(
                f"The decomposition solver did not converge in {self._most_calls} iterations. "
                f"Raise max_iterations or tolerance{remedy}."
            )
        if self.sides is not None:  # A one-sided test proves nothing of its other side.
            a = np.where(self.sides * a < 0, 0.0, a)
        self.latest, floor = self.program.region.support(a, b, tolerance)
        self.columns.add(self.latest)
        self.violation = self.program.violation(self.latest.excess, self.latest.variance)
        self._on_call()
        left = a.dot(self.latest.excess) - b.dot(self.latest.variance) - floor
        self.shortfall = left if left > tolerance else 0.0
        # Under constraint k, a e - b V is at most (a limit)^2 / 4b + |a| margin.
        tests = zip(
            a.tolist(), b.tolist(), self.limits.tolist(), self.margins.tolist(), strict=True
        )
        for weight, curvature, limit, margin in islice(tests, 1, None):
            if weight:
                floor -= (weight * limit) ** 2 / (4 * curvature) if curvature else math.inf
                floor -= abs(weight) * margin
        return Prices(a, b, floor)

    def relax(self, allowance: float) -> None:
        """Widen every balance test, which can only lower the deviate."""
        limits, margins = self.program.limits + allowance, self.program.margins + allowance
        self.program = attrs.evolve(self.program, limits=limits, margins=margins)
        self.margins[1:] = margins
