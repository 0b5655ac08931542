"""The two bounds on a program's least deviate, as calls to the oracle close them."""

import math

from toolkit.arrays import Floats
from toolkit.program.program import LARGEST_MEAN, Solution, deviate
from toolkit.solvers.columns import Mixture
from toolkit.solvers.pricing import SLACK, Prices, Pricing
from toolkit.solvers.separable import at_zero_excess

# Stands in for the infinite deviate of an allocation with no variance.
_LARGEST_TARGET = 1e6
_COARSE = 5e-4  # A precision beyond which the result says so.
_WIDE_GAP = (
    "The model's oracle could not close the gap. The deviate is a certified lower bound, so the "
    "p-value is conservative by at most what the gap allows."
)


class Bracket:
    """The best prices and the best feasible mixture so far, whoever proposed them.

    Attributes
    ----------
    sign : float
        The side of the outcome's excess. In a two-sided program the first feasible mixture decides.
    best : Mixture or None
    upper : float
        The deviate of `best`.
    estimate : float
        A guess at the least deviate from the latest call, if its caller made one.
    prices : Prices
    precision : float
        How close the bounds must come, for a deviate of 1.
    """

    def __init__(
        self, pricing: Pricing, tolerance: float, critical: float | None, a: Floats, b: Floats
    ) -> None:
        self.pricing, self.critical = pricing, critical
        self.sign, self.prices = float(a[0]) or 1.0, Prices(a, b, -math.inf)
        self.best: Mixture | None = None
        self.upper, self.estimate, self._least_excess = math.inf, math.nan, -math.inf
        self._iterates: list[float] = []
        # The gap in z^2 is about 2 z times that in z.
        self.precision, self._is_coarse = 0.45 * tolerance, False

    def ask(self, a: Floats, b: Floats, tolerance: float, z: float = math.inf) -> None:
        """Call the oracle, and improve both bounds if its answer can. `z` is about the deviate."""
        pricing = self.pricing
        latest, self.estimate = pricing.price(a, b, tolerance), math.nan
        if pricing.shortfall > self.precision * max(z, 1.0):
            # An oracle that cannot be so precise gets a wider gap. The bounds still hold.
            self.precision *= 1.5
            self._is_coarse = self.precision > _COARSE
        if pricing.violation <= SLACK / 2 and self.offer(pricing.columns.latest()):
            pricing.columns.choose_latest()
        if latest.a[0] == self.sign:
            self._least_excess = max(self._least_excess, latest.floor)
        if latest.least_deviate(self.sign) >= self.prices.least_deviate(self.sign):
            self.prices = latest

    def offer(self, feasible: Mixture) -> bool:
        """Keep a mixture if it is the best. Lowering ``e - z sqrt(V)`` lowers ``z``."""
        if self.best is None:
            self._first = feasible
            if self.pricing.program.two_sided and self.sign * feasible.excess[0] < 0:
                self.sign, self._least_excess = -self.sign, -math.inf
        else:
            fall = self.sign * (self.best.excess[0] - feasible.excess[0])
            growth = math.sqrt(feasible.variance[0]) - math.sqrt(self.best.variance[0])
            if not fall + self.target * growth > 0:
                return False
        self.best = feasible
        self.upper = deviate(self.sign * feasible.excess[0], feasible.variance[0])
        self._iterates.append(max(self.upper, 0.0) ** 2)
        return True

    @property
    def target(self) -> float:
        """The deviate to beat; 0 once it can be negative, when the aim is the largest mean."""
        return min(self.upper, _LARGEST_TARGET) if self.upper > self.precision else 0.0

    @property
    def lower(self) -> float:
        """The bound on the deviate or, once that can be negative, on it at the largest mean."""
        lower, best = self.prices.least_deviate(self.sign), self.best
        if best is None:
            return lower
        if self.pricing.program.two_sided or not (self.upper or best.variance[0]):
            return max(lower, 0.0)
        if self.upper <= self.precision:
            return max(lower, min(deviate(self._least_excess, best.variance[0]), 0.0))
        return lower

    @property
    def is_settled(self) -> bool:
        if self.best is None:
            return False
        lower, upper = self.lower, self.upper
        if self.critical is not None and not lower <= self.critical < upper:
            return True
        size = max(1.0, min(abs(lower), abs(upper)))
        return upper <= lower or upper - lower <= self.precision * size

    def solution(self, restart: object) -> Solution:
        assert self.best is not None
        upper, allocation = self.upper, self.best.allocation()
        if self.pricing.program.two_sided and upper < 0:
            allocation, upper = at_zero_excess(self._first.allocation(), allocation), 0.0
        lower = min(self.lower, upper)
        caveats = {LARGEST_MEAN: upper < -self.precision, _WIDE_GAP: self._is_coarse}
        return Solution(
            solver="decomposition",
            allocation=allocation,
            lower=lower,
            upper=upper,
            caveats=tuple(text for text, holds in caveats.items() if holds),
            iterates=tuple(self._iterates),
            restart=restart,
            estimate=min(max(self.estimate, lower), upper),
        )
