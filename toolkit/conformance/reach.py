"""How far a model's region reaches in a direction, by its oracle or by cvxpy.

Regions are compared so, and not by p-values, which are all alike once the deviate is 0.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import PluginError, SolverError
from toolkit.interfaces.model import SensitivityModel
from toolkit.program.region import Allocation, Region
from toolkit.program.statistics import standardize
from toolkit.solvers.backend import solve_quietly
from toolkit.study.study import Study

# Relative errors: of an exact oracle or solve, and of one that admits to being approximate.
_EXACT, _APPROXIMATE = 3e-5, 1e-2
_ATTEMPTS: list[dict[str, Any]] = [{}, {"max_step_fraction": 0.8}, {"equilibrate_enable": False}]


class Direction(NamedTuple):
    """The weights of two statistics' means and variances."""

    a: Floats
    b: Floats


LINEAR = Direction(np.array([1.0, 0.0]), np.zeros(2))
CURVED = Direction(np.array([-1.0, 0.5]), np.array([0.8, 0.3]))


class Reach(NamedTuple):
    """Bounds on the greatest ``a @ mean + b @ variance``, and where it is. None if nowhere."""

    low: float
    high: float
    allocation: Allocation | None = None
    chances: Floats | None = None

    def exceeds(self, other: Reach) -> bool:
        return self.low > other.high

    def differs(self, other: Reach) -> bool:
        return self.exceeds(other) or other.exceeds(self)


class Probe(NamedTuple):
    """A study, and the scores of two statistics with which to measure models on it."""

    study: Study
    scores: Floats

    @classmethod
    def of(cls, study: Study) -> Probe:
        """With random scores, which vary in every set however tied the outcomes are."""
        return cls.along(study, *np.random.default_rng(0).standard_normal((2, len(study))))

    @classmethod
    def along(cls, study: Study, first: Floats, second: Floats) -> Probe:
        return cls(study, np.array([standardize(study, x) for x in (first, second)]))

    def region(self, model: SensitivityModel) -> Region:
        region = model.region(self.study, read_only(self.scores.copy()))
        if not isinstance(region, Region):
            name = type(model).__name__
            raise PluginError(f"{name}.region must return a Region; got {region!r:.80}.")
        return region

    def reaches(self, model: SensitivityModel) -> list[Reach]:
        return [self.reach(model, direction) for direction in (LINEAR, CURVED)]

    def reach(
        self, model: SensitivityModel, direction: Direction = LINEAR, *, stated: bool = False
    ) -> Reach:
        """By the oracle, unless there is none or the `stated` constraints are asked for."""
        return self.reach_of(self.region(model), direction, stated=stated)

    def reach_of(self, region: Region, direction: Direction, *, stated: bool = False) -> Reach:
        a, b = direction
        error = _APPROXIMATE if region.caveat else _EXACT
        if region.has_oracle and not stated:
            found, least = region.support(a.copy(), b.copy(), 1e-7)
            attained = found.value(a, b)
        else:
            form = region.formulate()
            spread = sum(w * variance for w, variance in zip(b, form.variance, strict=True) if w)
            least, accurate = minimum(a @ form.excess - spread, form.constraints)
            if least == math.inf:
                return Reach(-math.inf, -math.inf)
            attained, error = least, error if accurate else _APPROXIMATE
            variance = np.array([getattr(each, "value", each) for each in form.variance], float)
            found = Allocation(form.point.value, form.excess.value, variance)
        # The excess holds the observed totals, which are no part of the model.
        observed = float(a @ self.scores @ self.study.exposure)
        low, high = sorted([observed - attained, observed - least])
        slack = error * (1 + abs(low))
        return Reach(low - slack, high + slack, found, region.probabilities(found.point))


def minimum(objective: Any, constraints: Any) -> tuple[float, bool]:
    """The least value, which is infinite if nothing is feasible, and whether it is accurate."""
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(objective), constraints)
    for settings in _ATTEMPTS:
        try:
            solve_quietly(problem, "CLARABEL", **settings)
        except cp.SolverError:
            continue
        if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
            return float(problem.value), True
        if problem.status == cp.OPTIMAL_INACCURATE:
            return float(problem.value), False
    raise SolverError("CLARABEL could not solve the model's constraints, so they are unchecked.")
