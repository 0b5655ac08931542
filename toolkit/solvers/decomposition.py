"""The certified solver: column generation over a region's support oracle.

docs/solver.md derives the bounds.
"""

import math

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import SolverError
from toolkit.program.program import LARGEST_MEAN, Program, Solution, deviate
from toolkit.solvers.columns import Columns, Mixture
from toolkit.solvers.separable import TIE_BREAK, at_zero_excess
from toolkit.solvers.solver import Solver, require_oracle

# Balance constraints are relaxed by this much, in standard deviations under randomization, so
# that a program on the edge of feasibility still has an interior. Relaxing is conservative.
_SLACK = 1e-9
# The master problem and the oracle are solved to these fractions of the current gap.
_MASTER = 0.05
_ORACLE = 0.3
# Stands in for the infinite deviate of an allocation with no variance.
_LARGEST_TARGET = 1e6


@attrs.frozen(kw_only=True)
class Decomposition(Solver):
    """Bound the deviate from below by duality and from above by a feasible allocation.

    It needs only the model's oracle, takes time linear in the number of units, and certifies
    falsification as well.

    Parameters
    ----------
    tolerance : float
        Stop when the bounds on the squared deviate ``d`` are within ``tolerance * max(1, d)``.
    max_iterations : int
        Raise `SolverError` after this many calls to the oracle.
    """

    tolerance: float = attrs.field(default=1e-6, validator=validators.probability)
    max_iterations: int = attrs.field(default=3000, validator=validators.count)

    def solve(
        self, program: Program, *, critical: float | None = None, restart: object = None
    ) -> Solution:
        require_oracle(program, "decomposition")
        return _Search(self, program, critical).run(restart)


@attrs.frozen(eq=False)
class _Prices:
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


class _Search:
    """The state of one solve."""

    def __init__(self, settings: Decomposition, program: Program, critical: float | None) -> None:
        self.settings, self.program, self.critical = settings, program, critical
        self.limits = np.concatenate([[0.0], program.limits - program.margins])
        self.margins = np.concatenate([[0.0], program.margins])
        self.columns = Columns(len(self.limits))
        self.calls = 0
        self.sign = 1.0
        self.damping = min(0.25 * len(program.limits), 0.7)
        # In units of the deviate z: the gap in z^2 is about 2 z times as large.
        self.precision = 0.45 * settings.tolerance

    def run(self, restart: object) -> Solution:
        a, b = np.zeros_like(self.limits), np.zeros_like(self.limits)
        if isinstance(restart, _Prices) and len(restart.a) == len(a):
            a, b = restart.a, restart.b
        elif not self.program.two_sided:
            a[0], b[0] = 1.0, TIE_BREAK
        first = self.price(a, b, 1e-2 if b[0] > TIE_BREAK else 0.0)
        feasible = self.find_feasible()
        if feasible is None:
            return Solution(solver="decomposition", restart=restart)
        return self.minimize(feasible, first)

    def price(self, a: Floats, b: Floats, tolerance: float) -> _Prices:
        """Call the oracle, keep its allocation as a column, and return what the call proves."""
        self.calls += 1
        if self.calls > self.settings.max_iterations:
            raise SolverError(
                f"The decomposition solver did not converge in {self.settings.max_iterations} "
                'iterations. Raise max_iterations or tolerance, or use solver="conic".'
            )
        allocation, floor = self.program.region.support(a, b, tolerance)
        self.columns.add(allocation)
        # Under constraint k, a e - b V is at most (a limit)^2 / 4b + |a| margin.
        for k in range(1, len(a)):
            if a[k]:
                floor -= (a[k] * self.limits[k]) ** 2 / (4 * b[k]) + abs(a[k]) * self.margins[k]
        return _Prices(a, b, floor)

    def mix(self, sign: float, tolerance: float) -> tuple[Mixture, Floats, Floats]:
        from toolkit.solvers.master import solve_master

        columns = self.columns
        columns.shares, a, b = solve_master(
            columns.excess, columns.variance, self.limits, self.margins, sign, _SLACK, tolerance
        )
        return columns.snapshot(), a, b

    def violation(self, mixture: Mixture) -> float:
        return self.program.violation(mixture.excess, mixture.variance)

    def find_feasible(self) -> Mixture | None:
        """Find a mixture that passes the balance tests, or prove that there is none."""
        self.columns.shares = np.ones(1)
        mixture = self.columns.snapshot()
        while (violation := self.violation(mixture)) > _SLACK / 2:
            mixture, a, b = self.mix(0.0, max(_MASTER * min(violation, 1.0), _SLACK / 50))
            violation = self.violation(mixture)
            if violation > _SLACK / 2 and self.price(a, b, violation / 10).floor > _SLACK / 10:
                return None
        return mixture

    def minimize(self, start: Mixture, prices: _Prices) -> Solution:
        """Close the bounds on the deviate, starting from a feasible mixture."""
        self.sign = -1.0 if self.program.two_sided and start.excess[0] < 0 else 1.0
        best, iterates, gap = start, [], 1.0
        least_excess = prices.floor if prices.a[0] == self.sign else -math.inf
        smoothing = 0.0
        while True:
            previous = self.deviate(best)
            best, a, b = self.improve(best, _MASTER * gap * math.sqrt(best.variance[0]))
            lower, upper = self.bounds(best, prices, least_excess)
            iterates.append(max(upper, 0.0) ** 2)
            if self.is_settled(lower, upper):
                break
            # Querying between the master's prices and the best so far damps their swings. If
            # that finds nothing new, the master's own prices are sure to.
            helped = not smoothing or upper < previous - 0.01 * gap
            smoothing = self.damping if helped and prices.a[0] == self.sign else 0.0
            # Until a positive deviate has a bound, its own size says how finely to work.
            gap = min(upper - lower, upper if upper > self.precision else 1.0, 1.0)
            a[1:] += smoothing * (prices.a[1:] - a[1:])
            b[1:] += smoothing * (prices.b[1:] - b[1:])
            latest = self.price(a, b, _ORACLE * gap * math.sqrt(best.variance[0]))
            least_excess = max(least_excess, latest.floor)
            if latest.least_deviate(self.sign) >= prices.least_deviate(self.sign):
                prices = latest
            lower, upper = self.bounds(best, prices, least_excess)
            if self.is_settled(lower, upper):
                break

        allocation = best.allocation()
        if self.program.two_sided and upper < 0:
            allocation, upper = at_zero_excess(start.allocation(), allocation), 0.0
        return Solution(
            solver="decomposition",
            allocation=allocation,
            lower=min(lower, upper),
            upper=upper,
            caveats=(LARGEST_MEAN,) if upper < -self.precision else (),
            iterates=tuple(iterates),
            restart=prices,
        )

    def deviate(self, mixture: Mixture) -> float:
        return deviate(self.sign * mixture.excess[0], mixture.variance[0])

    def target(self, mixture: Mixture) -> float:
        """The deviate to beat; 0 once it can be negative, when the aim is the largest mean."""
        z = self.deviate(mixture)
        return min(z, _LARGEST_TARGET) if z > self.precision else 0.0

    def improve(self, best: Mixture, tolerance: float) -> tuple[Mixture, Floats, Floats]:
        """Take Dinkelbach's step among the columns: lowering ``e - z sqrt(V)`` lowers ``z``."""
        self.limits[0] = target = self.target(best)
        mixture, a, b = self.mix(self.sign, tolerance)
        old, new = (
            self.sign * m.excess[0] - target * math.sqrt(m.variance[0]) for m in (best, mixture)
        )
        if new < old and self.violation(mixture) <= 2 * _SLACK:
            best = mixture
        b[0] = max(self.target(best) / (2 * math.sqrt(mixture.variance[0]) or 1.0), 1e-12)
        return best, a, b

    def bounds(self, best: Mixture, prices: _Prices, least_excess: float) -> tuple[float, float]:
        """The bounds on the deviate or, once it can be negative, on that at the largest mean."""
        lower, upper = prices.least_deviate(self.sign), self.deviate(best)
        if self.program.two_sided or not (upper or best.variance[0]):
            return max(lower, 0.0), upper
        if upper <= self.precision:
            return max(lower, min(deviate(least_excess, best.variance[0]), 0.0)), upper
        return lower, upper

    def is_settled(self, lower: float, upper: float) -> bool:
        if self.critical is not None and not lower <= self.critical < upper:
            return True
        size = max(1.0, min(abs(lower), abs(upper)))
        return upper <= lower or upper - lower <= self.precision * size
