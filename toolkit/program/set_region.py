"""The region of a model that gives probabilities to the alternatives in each set."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import PluginError
from toolkit.program.region import Allocation, Formulation, Region
from toolkit.program.statistics import one_per_unit
from toolkit.study.designs.draws import Draws
from toolkit.study.sets import Sets

if TYPE_CHECKING:
    from toolkit.program.hulls import Hulls, Step

MOST_PASSES = 60


class SetRegion(Region):
    """Independent sets, each of which draws one of its alternatives with probability ``p``.

    In a matched set the alternatives are the units that could have been singled out.

    Parameters
    ----------
    sets : Sets
        The grouping of the alternatives.
    scores : ndarray of shape (statistics, alternatives)
        What each alternative would add to each statistic.
    observed : ndarray
        The statistics' observed values.
    probabilities : callable
        From ``p`` to each unit's chance of treatment.
    constraints : callable, optional
        From a cvxpy variable ``p`` to the model's constraints on it.
    oracle : callable, optional
        From weights to the ``p`` in the model that maximises ``weights @ p``.
    name : str
        Whom to blame when one of these callables misbehaves.

    Examples
    --------
    One pair, whose first unit was treated, in a model that allows any chances at all:

    >>> import numpy as np
    >>> from toolkit import SetRegion, Sets
    >>> region = SetRegion(
    ...     Sets([2], ["only"]),
    ...     scores=np.array([[1.0, 5.0]]),
    ...     observed=np.array([1.0]),
    ...     probabilities=lambda p: p,
    ...     oracle=lambda weights: 1.0 * (np.arange(2) == weights.argmax()),
    ... )
    >>> region.support(np.ones(1), np.zeros(1), 0.0)[0].excess.tolist()
    [-4.0]
    """

    lists_assignments = True

    def __init_subclass__(cls) -> None:
        # A subclass may change the model in ways that `with_outcomes` would not copy.
        cls.lists_assignments = vars(cls).get("lists_assignments", False)

    def __init__(
        self,
        sets: Sets,
        scores: Floats,
        observed: Floats,
        *,
        probabilities: Callable[[Floats], Floats],
        constraints: Callable[[Any], Sequence[Any]] | None = None,
        oracle: Callable[[Floats], Floats] | None = None,
        name: str = "model",
    ) -> None:
        self._sets = sets
        self._scores = np.require(scores, float, ["C", "W"])
        self._observed = observed
        self._probabilities = probabilities
        self._constraints = constraints
        self._oracle = oracle
        self._name = name
        self.separate_sets = oracle is not None

    @property
    def has_oracle(self) -> bool:
        return self._oracle is not None

    @property
    def has_constraints(self) -> bool:
        return self._constraints is not None

    def probabilities(self, point: Floats) -> Floats:
        return self._probabilities(point)

    def listed_outcome(self) -> tuple[Draws, float]:
        one_each = np.ones(len(self._sets), dtype=np.intp)
        return Draws(self._sets, one_each, self._scores[0]), float(self._observed[0])

    def with_outcomes(self, rows: Floats) -> Region:
        return SetRegion(
            self._sets,
            np.vstack([rows, self._scores[1:]]),
            np.append(np.zeros(len(rows)), self._observed[1:]),
            probabilities=self._probabilities,
            constraints=self._constraints,
            oracle=self._oracle,
            name=self._name,
        )

    @cached_property
    def _hulls(self) -> Hulls:
        from toolkit.program.hulls import Hulls

        return Hulls(self._sets.edges, self._sets.index, self._scores)

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        """Add the variance terms to the model's linear oracle, by Frank-Wolfe steps in each set.

        A variance is at most the mean square about any fixed centre, which is linear in ``p``.
        So each answer of the oracle gives a rigorous bound, and the bound is tight once the
        centres are the means at the optimum.
        """
        assert self._oracle is not None
        hulls, observed, bound = self._hulls, float(a.dot(self._observed)), -np.inf
        for _ in range(MOST_PASSES):
            weights = read_only(hulls.linearize(a, b))
            vertex = one_per_unit(self._oracle(weights), len(weights), f"{self._name}.oracle")
            step = hulls.absorb(vertex, weights, b)
            check_step(step, self._name)
            excess = self._observed - step.mean
            bound = max(bound, observed - step.maximum)
            if not step.moved or a.dot(excess) - b.dot(step.variance) - bound <= tolerance:
                break
        return Allocation(hulls.point.copy(), excess, step.variance), bound

    def formulate(self) -> Formulation:
        import cvxpy as cp

        p = cp.Variable(self._scores.shape[1], name="p")
        totals = self._sets.matrix
        variance = [x**2 @ p - cp.sum_squares(totals.multiply(x) @ p) for x in self._scores]
        constraints = [p >= 0, totals @ p == 1, *self._checked_constraints(p)]
        return Formulation(p, self._observed - self._scores @ p, variance, constraints)

    def _checked_constraints(self, p: Any) -> Sequence[Any]:
        import cvxpy as cp

        assert self._constraints is not None
        source = f"{self._name}.constraints"
        try:
            constraints = self._constraints(p)
        except ValueError as error:
            if not any(word in str(error).lower() for word in ("shape", "dimension", "broadcast")):
                raise
            raise PluginError(
                f"{source} combined arrays of different shapes. p has one entry for each of the "
                f"{p.size} units; spread a value for each of the {len(self._sets)} sets over "
                "them with value[study.sets.index]."
            ) from error
        if not isinstance(constraints, list | tuple) or not all(
            isinstance(constraint, cp.Constraint) for constraint in constraints
        ):
            raise PluginError(
                f"{source} must return a list of cvxpy constraints on p; got {constraints!r:.80}."
            )
        for position, constraint in enumerate(constraints, start=1):
            discrete = any(
                variable.attributes["boolean"] or variable.attributes["integer"]
                for variable in constraint.variables()
            )
            if discrete or not constraint.is_dcp():
                raise PluginError(
                    f"Constraint {position} of {source} is not convex as written. The allowed "
                    "probabilities must form a convex set: write p[i] <= gamma * p[j], not a "
                    "ratio or product of unknowns, and use no integer variables."
                )
        return constraints


def check_step(step: Step, name: str) -> None:
    """Blame the oracle of the model with this name, if it broke its contract."""
    if step.defect > 1e-8:
        raise PluginError(f"{name}.oracle must return probabilities that sum to 1 in each set.")
    if step.shortfall > 1e-8:
        raise PluginError(
            f"{name}.oracle must maximise weights @ p in every set, but one of its earlier "
            "answers does better. If the model couples the sets, give it the class attribute "
            "couples_sets = True."
        )
