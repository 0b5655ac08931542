"""The paper's non-convex program for pairs, bounded from both sides.

With pair differences ``f``, ``A = sum f``, ``B = 2 gamma / (1 + gamma) sum f^2`` and
``v = w (1 - w)``, where ``w`` is the chance of the assignment not seen, it asks for the least
``sum w d / sqrt(sum v d^2)`` with ``sum d = 2A``, ``sum v d^2 <= B`` and ``w`` balanced. For any
``m``, Cauchy and Schwarz give::

    sum w d  =  2 A m + sum (w - m) d  >=  2 A m - sqrt(B S),    S = sum (w - m)^2 / v

Bounding ``S`` over the balanced ``w`` is a job for the decomposition solver, and the result is
concave in ``m``.
"""

import math

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.nulls.weak.weights import WeightBox
from toolkit.program.program import LARGEST_MEAN, Program, Solution, deviate
from toolkit.program.region import Allocation, Region
from toolkit.solvers.decomposition import Decomposition
from toolkit.solvers.solver import Solver

_FEW_PAIRS = 60
_OPEN_GAP = (
    "The program is not convex. Its deviate is a certified lower bound, so the p-value is "
    "conservative by at most what the gap allows."
)


@attrs.frozen
class PairedProgram(Solver):
    """Report the dual bound, and its gap to the best feasible point found."""

    one_sided_tests, joint_tests = True, False

    def solve(
        self, program: Program, *, critical: float | None = None, restart: object = None
    ) -> Solution:
        from scipy.optimize import minimize_scalar

        assert isinstance(program.region, WeightBox)
        pairs = _Pairs(program.region, program)
        lower, start = pairs.bound(0.5)
        if start is None:
            return Solution(solver="program")

        def settled(lower: float, w: Floats) -> bool:
            upper = pairs.deviate(w)
            if program.two_sided and upper <= 0:
                return True
            return upper - lower <= 1e-8 or (critical is not None and not lower <= critical < upper)

        w = start if settled(lower, start) else pairs.round(start)
        if not settled(lower, w):
            search = minimize_scalar(lambda m: -pairs.bound(m)[0], bracket=(0.5, 0.51), tol=1e-5)
            bound, relaxed = pairs.bound(search.x)
            assert relaxed is not None
            lower, w = max(lower, bound), min(w, pairs.round(relaxed), key=pairs.deviate)

        if critical is None and not settled(lower, w):
            w = pairs.polish(w)

        upper = pairs.deviate(w)
        if program.two_sided:
            lower, upper = max(lower, 0.0), max(upper, 0.0)
        closed = upper**2 - lower**2 <= 1e-6 * max(1.0, lower**2)
        found = pairs.at(w, 0.5)
        return Solution(
            solver="program",
            allocation=attrs.evolve(found, point=_as_weights(w)),
            lower=min(lower, upper),
            upper=upper,
            caveats=(LARGEST_MEAN,) if lower < 0 else () if closed else (_OPEN_GAP,),
        )


def margin(box: WeightBox, program: Program) -> float:
    """Roughly how far the program's deviate lies below the weighted test's, with no constraint."""
    pairs = _Pairs(box, program)
    sign = -1 if program.two_sided and box.x[0].sum() < 0 else 1
    least = box.least_excess(sign)
    weighted = deviate(sign * least.excess[0], least.variance[0])
    return max(weighted - (pairs.total - math.sqrt(pairs.largest_spread(0.5))), 0.0)


class _Pairs:
    """The program's data, and what can be computed from them."""

    def __init__(self, box: WeightBox, program: Program) -> None:
        self.program, self.count = program, box.x.shape[1]
        self.edge = 1 / (1 + box.pair_gamma)
        norms = np.linalg.norm(box.x, axis=1, keepdims=True)
        differences = box.x / np.where(norms > 0, norms, 1)
        f, self.balance = differences[0], differences[1:]
        # In units that make B equal to 1.
        total = f.sum() / math.sqrt(2 * (1 - self.edge))
        self.total, self.varies = abs(total) if program.two_sided else total, f.any()
        self._restart: object = None

    def at(self, w: Floats, m: float) -> Allocation:
        """The balance moments at `w`, after a statistic whose deviate is ``-S / sqrt(I)``."""
        v = w * (1 - w)
        excess = np.append(-np.sum((w - m) ** 2 / v) / math.sqrt(self.count), self.balance @ w)
        return Allocation(w, excess, np.append(1.0, self.balance**2 @ v))

    def bound(self, m: float) -> tuple[float, Floats | None]:
        """The lower bound for this `m`, and a balanced ``w`` if there is any."""
        inner = attrs.evolve(self.program, region=_Spread(self, m), two_sided=False)
        solution = Decomposition().solve(inner, restart=self._restart)
        if solution.allocation is None:
            return math.nan, None
        self._restart = solution.restart
        # The second term ignores balance, but has no solver's tolerance in it.
        spread = min(max(-solution.lower, 0.0) * math.sqrt(self.count), self.largest_spread(m))
        return (2 * self.total * m - math.sqrt(spread)) * self.varies, solution.allocation.point

    def largest_spread(self, m: float) -> float:
        """The largest ``S`` if balance is ignored."""
        return self.count * (abs(m - 0.5) + 0.5 - self.edge) ** 2 / (self.edge * (1 - self.edge))

    def deviate(self, w: Floats) -> float:
        return self._deviate(np.sum(w / (1 - w)), np.sum((1 - w) / w)) * self.varies

    def _deviate(self, odds: Floats | float, inverse: Floats | float) -> Floats:
        """The least deviate over ``d``, from the sums of ``w / (1 - w)`` and of its inverse."""
        h = 2 * self.count + odds + inverse
        room, spread = h - 4 * self.total**2, odds * inverse - self.count**2
        return (2 * self.total * (self.count + odds) - np.sqrt(np.maximum(room * spread, 0))) / h

    def round(self, balanced: Floats) -> Floats:
        """A balanced ``w`` with nearly all entries at an end, and the best number at the top."""
        low, high = self.edge, 1 - self.edge
        on_top = np.arange(self.count + 1)
        odds = on_top * high / low + (self.count - on_top) * low / high
        best = int(np.argmin(self._deviate(odds, odds[::-1])))
        w = np.where(np.arange(self.count) < best, high, low)
        if not len(self.balance):
            return w
        w = self._vertex(balanced, w.sum())
        for share in (0.0, *(2.0 ** np.arange(-12, 0))):
            blend = w + share * (balanced - w)
            if self._is_balanced(blend):
                return min(blend, balanced, key=self.deviate)
        return balanced

    def polish(self, w: Floats) -> Floats:
        """Search locally, where the pairs are so few that rounding them costs much."""
        from scipy.optimize import minimize

        if self.count > _FEW_PAIRS:
            return w

        def slacks(w: Floats) -> Floats:
            return self.program.limits**2 * (self.balance**2 @ (w - w**2)) - (self.balance @ w) ** 2

        box = [(self.edge, 1 - self.edge)] * self.count
        constraints = [{"type": "ineq", "fun": slacks}] * bool(len(self.balance))
        found = minimize(
            self.deviate, w, method="SLSQP", bounds=box, constraints=constraints, tol=1e-10
        ).x
        return min(w, found, key=self.deviate) if self._is_balanced(found) else w

    def _is_balanced(self, w: Floats) -> bool:
        found = self.at(w, 0.5)
        return self.program.violation(found.excess, found.variance) <= 1e-8

    def _vertex(self, balanced: Floats, total: float) -> Floats:
        """A vertex of the ``w`` that are about as well balanced, with a sum near `total`."""
        from scipy.optimize import linprog

        least_variance = (self.balance**2).sum(axis=1) * self.edge * (1 - self.edge)
        room = np.maximum(
            self.program.limits * np.sqrt(least_variance), np.abs(self.balance @ balanced)
        )
        # The last variable is the distance of the sum from its aim.
        rows = np.vstack([self.balance, np.ones(self.count)])
        distance = np.append(np.zeros(len(room)), -1.0)[:, None]
        answer = linprog(
            np.append(np.zeros(self.count), 1.0),
            A_ub=np.block([[rows, distance], [-rows, distance]]),
            b_ub=np.concatenate([room, [total], room, [-total]]),
            bounds=[(self.edge, 1 - self.edge)] * self.count + [(0, None)],
            method="highs-ds",
            options={"presolve": False},
        )
        return answer.x[:-1].clip(self.edge, 1 - self.edge) if answer.success else balanced


class _Spread(Region):
    """The convex hull of the moments that `_Pairs.at` gives, for one ``m``."""

    def __init__(self, pairs: _Pairs, m: float) -> None:
        self._pairs, self._m = pairs, m

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        from toolkit.nulls.weak.pair_minima import minimize_each

        pairs, m = self._pairs, self._m
        # (w - m)^2 / v = m^2 / w + (1 - m)^2 / (1 - w) - 1
        weight, square = a[0] / math.sqrt(pairs.count), b[1:] @ pairs.balance**2
        linear = a[1:] @ pairs.balance - square
        w = minimize_each(weight * m**2, weight * (1 - m) ** 2, linear, square, pairs.edge)
        found = pairs.at(w, m)
        return found, found.value(a, b)

    def probabilities(self, point: Floats) -> Floats:
        return self._pairs.program.region.probabilities(_as_weights(point))


def _as_weights(w: Floats) -> Floats:
    """From the chance of the assignment not seen to the coordinates of a `WeightBox`."""
    return 1 / (2 * (1 - w))
