"""Many statistics at once, by adding directions.

A combination of scores is an ordinary score. So a joint balance test, and a joint test of several
outcomes, each enter an ordinary program along one direction, and any solver's answer to that is a
valid lower bound. The allocations found so far are then blended into the best that passes the whole
of every test, which is an upper bound. The worst directions at that blend make the next program,
unless there is one outcome and `Steering` has better ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.program.balance_tests import Imposed, ImposedCone
from toolkit.program.cones import Cone
from toolkit.program.merged import Merged
from toolkit.program.program import Program, Solution
from toolkit.program.region import Allocation, Region
from toolkit.program.statistics import set_variances
from toolkit.solvers.blends import Criterion, best_blend, importances, largest
from toolkit.solvers.solver import Solver
from toolkit.solvers.steering import Steering
from toolkit.study.designs.moments import Moments
from toolkit.study.study import Study

_MOST_ROUNDS, _PATIENCE = 200, 4
_TOLERANCE, _COARSE = 1e-5, 1e-3  # Relative, in a squared deviate.
_OPEN_GAP = (
    "The search for the worst combination of scores did not close its gap. The deviate is a lower "
    "bound, so the p-value is conservative."
)


class Witness(NamedTuple):
    """An allocation, in terms that do not depend on the directions with which it was found.

    `moments` has those of each cone of outcomes, and then those of each balance test.
    """

    chances: Floats
    moments: Sequence[Moments]


class _Bearing(NamedTuple):
    """A direction in each cone, and how much each cone of outcomes counts.

    The solver's `restart` and the `strides` of `Steering` go with them to a neighbouring problem.
    """

    directions: list[Floats]
    weights: Floats
    restart: object = None
    strides: Floats | None = None


@attrs.frozen(eq=False)
class Directions:
    """Minimise the largest deviate in some cones of outcomes, subject to balance tests.

    Attributes
    ----------
    compose : callable
        From rows of scores, the tests of the last of them, and whether the first is two-sided, to
        a program.
    """

    study: Study
    outcomes: Sequence[Cone]
    tests: Sequence[Imposed | ImposedCone]
    compose: Callable[[Floats, Sequence[Imposed], bool], Program]

    @property
    def _has_one_outcome(self) -> bool:
        return len(self.outcomes) == len(self.outcomes[0].rows) == 1

    def first(self) -> tuple[Program, Floats]:
        """The program along the directions that are worst under randomization, and its scores."""
        return self._along(self._first_bearing())

    def solve(
        self, solver: Solver, critical: float | None, restart: object
    ) -> tuple[Program, Floats, Solution, Witness | None]:
        """Give the program that proves the bound, its scores and solution, and the worst blend."""
        bearing = restart if isinstance(restart, _Bearing) else self._first_bearing()
        blend, best, lower, idle = _Blend(self), None, -math.inf, 0
        # The directions of several outcomes come from the blend, and the tests' must match them.
        joint = [k for k, test in enumerate(self.tests, start=1) if isinstance(test, ImposedCone)]
        cones = [t.cone for t in self.tests if isinstance(t, ImposedCone) and self._has_one_outcome]
        steering = Steering(cones, bearing.strides)
        for done in range(_MOST_ROUNDS):
            program, scores = self._along(bearing)
            # A solve that stops early gives a poor column, so only the first may.
            early = None if done else critical
            solution = solver.solve(program, critical=early, restart=bearing.restart)
            if solution.allocation is None:
                return program, scores, solution, None
            witness = self._witness(program.region, solution.allocation)
            helped = blend.add(witness)
            idle = 0 if helped or solution.lower > lower + 1e-7 else idle + 1
            if best is None or solution.lower > lower:
                best, lower = (program, scores, solution), solution.lower
            moments = [witness.moments[k] for k in joint]
            if cones and (turned := steering.turn(bearing.directions[1:], moments)):
                bearing, idle = bearing._replace(directions=[bearing.directions[0], *turned]), 0
            else:
                bearing = blend.bearing(bearing)
            bearing = bearing._replace(restart=solution.restart, strides=steering.strides)
            if idle >= _PATIENCE or blend.settles(lower, critical, _TOLERANCE):
                break
        assert best is not None
        program, scores, solution = best
        upper = max(blend.upper, lower) if lower > 0 or blend.upper else solution.upper
        caveats = () if blend.settles(lower, critical, _COARSE) else (_OPEN_GAP,)
        solution = attrs.evolve(
            solution,
            upper=upper,
            caveats=solution.caveats + caveats,
            restart=bearing,
            estimate=math.nan,
        )
        return program, scores, solution, blend.witness()

    def _witness(self, region: Region, found: Allocation) -> Witness:
        def own(k: int) -> Moments:
            return Moments(found.excess[k : k + 1], found.variance[k : k + 1, None])

        def of(cone: Cone) -> Moments:
            return region.joint_moments(self.study, found.point, cone.rows, bool(cone.shifts.size))

        moments = [own(0)] if self._has_one_outcome else [of(cone) for cone in self.outcomes]
        for k, test in enumerate(self.tests, start=1):
            moments.append(of(test.cone) if isinstance(test, ImposedCone) else own(k))
        return Witness(region.probabilities(found.point), moments)

    def _first_bearing(self) -> _Bearing:
        def at_random(cone: Cone) -> Floats:
            return cone.worst(self.study.assignment_design.moments(self.study, cone.rows))

        directions = [np.ones(len(cone.rows)) for cone in self.outcomes]
        if len(self.outcomes) == 1 and not self._has_one_outcome:
            directions = [at_random(self.outcomes[0])]
        directions += [at_random(t.cone) for t in self.tests if isinstance(t, ImposedCone)]
        return _Bearing(directions, np.ones(len(self.outcomes)))

    def _along(self, bearing: _Bearing) -> tuple[Program, Floats]:
        directions = iter(bearing.directions)
        outcomes = [self._combined(cone, next(directions)) for cone in self.outcomes]
        tests = []
        for test in self.tests:
            if isinstance(test, ImposedCone):
                direction = next(directions)
                values, size = self._combined(test.cone, direction)
                margin = test.cone.margin(direction) / size
                test = Imposed(test.name, test.level, values, test.limit, margin)
            tests.append(test)
        counted = np.flatnonzero(bearing.weights)
        scores = read_only(
            np.array([*(outcomes[k][0] for k in counted), *(t.values for t in tests)])
        )
        two_sided = self._has_one_outcome and not self.outcomes[0].positive
        program = self.compose(scores, tests, two_sided)
        if len(counted) > 1:
            # A weighted mean of the cones' terms in D is at most the largest.
            weights = bearing.weights[counted] / bearing.weights.sum()
            sizes = np.array([outcomes[k][1] for k in counted]) + 1e-150
            sizes /= math.sqrt(weights @ sizes**2)
            merged = Merged(program.region, weights * sizes, weights * sizes**2)
            program = attrs.evolve(program, region=merged)
        return program, scores

    def _combined(self, cone: Cone, direction: Floats) -> tuple[Floats, float]:
        """The standardized score in this direction, and its standard deviation before that."""
        if len(direction) == 1:
            return np.sign(direction[0]) * cone.rows[0], abs(direction[0])
        values = direction @ cone.rows
        size = math.sqrt(set_variances(self.study, values).sum())
        return values / (size or 1.0), size


def _is_direction(direction: Floats) -> bool:
    return bool(np.abs(direction).max() > 1e-6)


class _Blend:
    """The allocations found so far, and the best blend of them."""

    def __init__(self, problem: Directions) -> None:
        self._problem = problem
        self._witnesses: list[Witness] = []
        self._shares = np.zeros(0)
        self._imbalance = self.upper = math.inf

    def add(self, witness: Witness) -> bool:
        """Blend in another allocation, and say whether that helped."""
        self._witnesses.append(witness)
        aims, tests = self._criteria()
        shares = np.append(self._shares, 0.0 if len(self._shares) else 1.0)
        before = self._imbalance, self.upper
        if largest(tests, shares) > 1 + _TOLERANCE:
            shares = best_blend(tests, [], shares)
        self._imbalance = max(largest(tests, shares), 1.0)
        if self._imbalance <= 1 + _TOLERANCE:
            shares = best_blend(aims, tests, shares)
        self._shares, self.upper = shares, math.sqrt(max(largest(aims, shares), 0.0))
        return self._imbalance < before[0] - 1e-7 or self.upper < before[1] - 1e-7

    def settles(self, lower: float, critical: float | None, tolerance: float) -> bool:
        if self._imbalance > 1 + tolerance:
            return False
        if critical is not None and not lower <= critical < self.upper:
            return True
        return self.upper**2 - max(lower, 0.0) ** 2 <= tolerance * max(self.upper**2, 1.0)

    def bearing(self, previous: _Bearing) -> _Bearing:
        """The worst directions at the blend. A cone in which nothing is amiss keeps its last."""
        aims, tests = self._criteria()
        found = [each.direction(self._shares) for each in (*aims, *tests)]
        if self._problem._has_one_outcome:
            found[0] = np.ones(1)
        is_amiss = np.array([_is_direction(direction) for direction in found])
        directions = [
            new if amiss else old
            for new, old, amiss in zip(found, previous.directions, is_amiss, strict=True)
        ]
        weights = importances(aims, tests, self._shares) * is_amiss[: len(aims)]
        return _Bearing(directions, weights if weights.any() else previous.weights)

    def witness(self) -> Witness:
        chances = self._shares @ np.array([each.chances for each in self._witnesses])
        by_statistic = zip(*(each.moments for each in self._witnesses), strict=True)
        return Witness(
            chances, [Moments.stacked(each).blend(self._shares) for each in by_statistic]
        )

    def _criteria(self) -> tuple[list[Criterion], list[Criterion]]:
        """Those of the outcomes, and of the joint tests. Every allocation passes the others."""
        outcomes, tests = self._problem.outcomes, self._problem.tests
        stacks = map(Moments.stacked, zip(*(w.moments for w in self._witnesses), strict=True))
        aims = [Criterion(cone, next(stacks)) for cone in outcomes]
        return aims, [
            Criterion(test.cone, stack, test.limit**2)
            for test, stack in zip(tests, stacks, strict=True)
            if isinstance(test, ImposedCone)
        ]
