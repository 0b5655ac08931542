"""The certified solver: column generation over a region's support oracle.

docs/solver.md derives the bounds.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.program.program import Program, Solution
from toolkit.progress_bars import progress
from toolkit.solvers.ascent import ascend, falsified_by_ascent
from toolkit.solvers.bracket import Bracket
from toolkit.solvers.columns import Mixture
from toolkit.solvers.pricing import SLACK, Pricing
from toolkit.solvers.separable import TIE_BREAK
from toolkit.solvers.solver import Solver, require_oracle
from toolkit.solvers.ties import break_ties

# The master problem and the oracle are solved to these fractions of the current gap.
_MASTER = 0.05
_ORACLE = 0.3
# From this many balance tests on, the master is so slow that scipy's optimisers repay their cost.
_MANY_TESTS = 8


@attrs.frozen(kw_only=True)
class Decomposition(Solver):
    r"""Bound the deviate from below by duality and from above by a feasible allocation.

    It needs only the model's oracle, takes time linear in the number of units, and certifies
    falsification as well. If prices on the balance tests prove that every feasible allocation has
    $e - b V \ge f$, with $e$ and $V$ the outcome's excess and variance, then the deviate is at
    least $2 \sqrt{b f}$.

    Parameters
    ----------
    tolerance : float
        Stop when the bounds on the squared deviate $d$ are within `tolerance` times $\max(1, d)$.
        An oracle that couples the sets may not get so close, and `Result.gap` is then wider.
    max_iterations : int
        Raise `SolverError` after this many calls to the oracle.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Decomposition, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> result = Analysis(study, Rosenbaum(2), solver=Decomposition(tolerance=1e-8)).test()
    >>> round(result.deviate, 4), bool(result.gap < 1e-6)
    (3.0113, True)
    """

    one_sided_tests = True

    tolerance: float = attrs.field(default=1e-6, validator=validators.probability)
    max_iterations: int = attrs.field(default=3000, validator=validators.count)

    def solve(
        self, program: Program, *, critical: float | None = None, restart: object = None
    ) -> Solution:
        require_oracle(program, "decomposition")
        with progress("Solving") as advance:
            pricing = Pricing(program, self.max_iterations, advance)
            return self._solve(pricing, critical, restart)

    def _solve(self, pricing: Pricing, critical: float | None, restart: object) -> Solution:
        from toolkit.solvers.newton import Newton

        program, tests = pricing.program, len(pricing.program.limits)
        known = restart if isinstance(restart, _Restart) and restart.suits(program) else None
        a, b, curvature = known or _cold_start(program)
        bracket = Bracket(pricing, self.tolerance, critical, a, b)
        newton = Newton(pricing, curvature)
        bracket.ask(a, b, 1e-2 if tests or b[0] > TIE_BREAK else 0.0)
        if not known and program.lean and a[0] * (pricing.latest.excess[0] - program.lean) > 1e-3:
            # No bias at all does better, which is odd. If the oracle works backwards, its answer
            # for the other side lets the region notice.
            program.region.support(-a, b, 1.0)
        steps = ascend(bracket, newton)
        estimate = next(steps, None)
        if bracket.best is None:
            is_falsified = tests >= _MANY_TESTS and falsified_by_ascent(pricing)
            if is_falsified or (feasible := _find_feasible(pricing)) is None:
                return Solution(solver="decomposition", restart=restart)
            bracket.offer(feasible)
        if tests >= _MANY_TESTS:
            steps = chain(steps, break_ties(bracket))
        _close_gap(bracket, estimate, steps)
        if not (program.two_sided and bracket.upper <= 0):  # Such prices are of either side.
            restart = _Restart(bracket.prices.a, bracket.prices.b, newton.curvature)
        return bracket.solution(restart)


class _Restart(NamedTuple):
    """What one solve learned of the dual function: where its top is, and its shape there."""

    a: Floats
    b: Floats
    curvature: Floats

    def suits(self, program: Program) -> bool:
        sides = (1, -1) if program.two_sided else (1,)
        return len(self.curvature) == len(program.limits) and self.a[0] in sides


def _cold_start(program: Program) -> _Restart:
    """The prices of the largest mean; or none, if it is unknown on which side the outcome lies."""
    tests = len(program.limits)
    a, b = np.zeros((2, tests + 1))
    if side := np.sign(program.lean) if program.two_sided else 1.0:
        a[0], b[0] = side, TIE_BREAK
    return _Restart(a, b, np.zeros((tests, tests)))


def _mix(pricing: Pricing, sign: float, tolerance: float) -> tuple[Mixture, float, Floats, Floats]:
    """Solve the master problem, and give its mixture, that one's violation, and its prices."""
    from toolkit.solvers.master import Master, solve_master

    columns, sides = pricing.columns, pricing.sides
    excess, margins = columns.excess, pricing.margins
    if sides is not None:  # Move the band of a one-sided test until only its one edge is near.
        shift = sides * (np.abs(excess).max(axis=0) + 1)
        excess, margins = excess + shift, margins + np.abs(shift)
    master = Master(excess, columns.variance, pricing.limits, margins, sign, SLACK, tolerance)
    columns.shares, a, b = solve_master(master)
    mixture = columns.snapshot()
    return mixture, pricing.program.violation(mixture.excess, mixture.variance), a, b


def _find_feasible(pricing: Pricing) -> Mixture | None:
    """Find a mixture that passes the balance tests, or prove that there is none."""
    pricing.columns.choose_latest()
    mixture, violation = pricing.columns.latest(), pricing.violation
    while violation > SLACK / 2:
        tolerance = max(_MASTER * min(violation, 1.0), SLACK / 50)
        mixture, violation, a, b = _mix(pricing, 0.0, tolerance)
        if violation > SLACK / 2:
            if pricing.price(a, b, violation / 10).falsify:
                return None
            if pricing.shortfall > violation:  # The oracle is too coarse to decide.
                pricing.relax(2 * violation)
                break
    return mixture


def _close_gap(bracket: Bracket, estimate: float | None, steps: Iterator[float]) -> None:
    """Let the master and the oracle take turns. While `steps` last, they choose the prices."""
    pricing, gap, smoothing = bracket.pricing, 1.0, 0.0
    while not bracket.is_settled:
        assert bracket.best is not None
        # Dinkelbach's step is surest at the deviate to beat, but a good estimate saves a round.
        previous = bracket.upper
        pricing.limits[0] = bracket.target
        if estimate is not None:
            pricing.limits[0] = min(max(estimate, 0.0), bracket.target)
            gap = bracket.precision * max(abs(estimate), 1.0)
        tolerance = _MASTER * gap * math.sqrt(bracket.best.variance[0])
        mixture, violation, a, b = _mix(pricing, bracket.sign, tolerance)
        if violation <= 2 * SLACK:
            bracket.offer(mixture)
        if bracket.is_settled:
            return
        was_estimate, estimate = estimate is not None, next(steps, None)
        # Until a positive deviate has a bound, its own size says how finely to work.
        upper, best = bracket.upper, bracket.prices
        gap = min(upper - bracket.lower, upper if upper > bracket.precision else 1.0, 1.0)
        if was_estimate or estimate is not None or bracket.is_settled:
            continue
        # Querying between the master's prices and the best so far damps their swings. If that
        # finds nothing new, the master's own prices are sure to.
        helped = not smoothing or upper < previous - 0.01 * gap
        smoothing = min(0.25 * (len(a) - 1), 0.7) if helped and best.a[0] == bracket.sign else 0.0
        a[1:] += smoothing * (best.a[1:] - a[1:])
        b[1:] += smoothing * (best.b[1:] - b[1:])
        b[0] = max(bracket.target / (2 * math.sqrt(mixture.variance[0]) or 1.0), 1e-12)
        bracket.ask(a, b, _ORACLE * gap * math.sqrt(bracket.best.variance[0]), upper)
