"""The two solvers that work from a model's cvxpy constraints."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, ClassVar

import attrs

from toolkit import validators
from toolkit.errors import SolverError
from toolkit.program.program import LARGEST_MEAN, Program, Solution, deviate
from toolkit.program.region import Allocation
from toolkit.solvers.backend import NOTICEABLE, ConicForm
from toolkit.solvers.solver import Solver, require_constraints

# A squared deviate below this is zero to a back end's accuracy.
_NEGLIGIBLE = 1e-7


def _upper(name: str) -> str:
    return name.upper()


@attrs.frozen
class _CvxpySolver(Solver):
    """What both share: the back end, and the treatment of a one-sided deviate near or below 0."""

    _name: ClassVar[str]
    one_sided_tests = solves_tail_steps = needs_constraints = True

    backend: str = attrs.field(default="CLARABEL", converter=_upper)
    options: Mapping[str, Any] = attrs.field(factory=dict, converter=dict, kw_only=True, hash=False)

    def solve(
        self, program: Program, *, critical: float | None = None, restart: object = None
    ) -> Solution:
        return solve_in_turn([self], self._state(program), critical)

    def _state(self, program: Program) -> ConicForm:
        require_constraints(program, self._name)
        return ConicForm(program, self.backend, self.options)

    def _solve(self, form: ConicForm, critical: float | None) -> Solution:
        solution = self._least_square(form, critical)
        solution = attrs.evolve(solution, caveats=solution.caveats or form.caveats(0.0))
        if form.program.two_sided or critical or not solution.upper**2 < 10 * _NEGLIGIBLE:
            return solution
        found = form.minimize(form.problem(form.excess))
        z = deviate(found.excess[0], found.variance[0])
        if z >= 0:
            return solution
        caveats = (*solution.caveats, LARGEST_MEAN)
        return attrs.evolve(solution, allocation=found, lower=z, upper=z, caveats=caveats)

    @abstractmethod
    def _least_square(self, form: ConicForm, critical: float | None) -> Solution:
        """Minimise the squared deviate, counting a negative one as 0 if the test is one-sided."""

    def _solution(self, found: Allocation, lower: float, upper: float, **rest: Any) -> Solution:
        lower = min(lower, upper)
        return Solution(
            solver=self._name,
            allocation=found,
            lower=math.sqrt(lower) if lower > _NEGLIGIBLE else 0.0,
            upper=math.sqrt(upper),
            **rest,
        )


def solve_in_turn(
    solvers: Sequence[_CvxpySolver], form: ConicForm, critical: float | None
) -> Solution:
    """The first answer that any of these gives; as a last resort, for a slightly larger model."""
    for stated in chain([form], form.loosened()):
        for solver in solvers:
            try:
                return solver._solve(stated, critical)
            except SolverError as error:
                failure = error
    raise failure


def _numerator(form: ConicForm) -> Any:
    import cvxpy as cp

    return form.excess if form.program.two_sided else cp.pos(form.excess)


def _ratio(form: ConicForm, found: Allocation) -> float:
    excess = abs(found.excess[0]) if form.program.two_sided else max(found.excess[0], 0.0)
    return deviate(excess, found.variance[0]) ** 2


@attrs.frozen
class Conic(_CvxpySolver):
    """Find the squared deviate in one conic solve, for any model that states its constraints.

    The excess $e$ is linear in the allocation and the variance $V$ concave, so $e^2 / V$ is convex.

    Parameters
    ----------
    backend : str
        Any installed cvxpy solver for second-order cones.
    options : dict
        Passed to the back end.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Conic, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> round(Analysis(study, Rosenbaum(2), solver=Conic("CLARABEL")).test().deviate, 2)
    3.01
    """

    _name = "conic"

    def _least_square(self, form: ConicForm, critical: float | None) -> Solution:
        # A large deviate makes the objective's cone lopsided, and no setting cures that as well
        # as bringing the optimum near 1. So the first answer only finds its size.
        try:
            first, error = self._scaled(form, 1.0, wanted=math.inf)
        except SolverError:
            return self._from_feasible(form)
        if error <= NOTICEABLE:
            return first
        try:
            second, second_error = self._scaled(form, max(first.upper**2, 1.0))
        except SolverError:
            return first
        return second if second_error < error else first

    def _from_feasible(self, form: ConicForm) -> Solution:
        start = form.find_feasible()
        if start is None:
            return Solution(solver=self._name)
        ratio = _ratio(form, start)
        if ratio <= _NEGLIGIBLE:
            return self._solution(start, 0.0, ratio)
        return self._scaled(form, max(ratio, 4.0))[0]

    def _scaled(
        self, form: ConicForm, scale: float, wanted: float = NOTICEABLE
    ) -> tuple[Solution, float]:
        """The answer with the objective divided by `scale`, and its relative error."""
        import cvxpy as cp

        problem = form.problem(cp.quad_over_lin(_numerator(form) / math.sqrt(scale), form.variance))
        values: dict[Allocation, float] = {}
        errors: dict[Allocation, float] = {}

        def error(found: Allocation) -> float:
            value = values[found] = scale * problem.solution.opt_val
            # Near falsification the multipliers are huge, and tiny violations matter.
            gain = scale * form.gain_from_violations(problem)
            errors[found] = (abs(_ratio(form, found) - value) + gain) / max(1.0, value)
            return errors[found]

        found = form.minimize(problem, error, wanted=wanted)
        caveats = form.caveats(errors[found])
        solution = self._solution(found, values[found], _ratio(form, found), caveats=caveats)
        return solution, errors[found]


@attrs.frozen
class Dinkelbach(_CvxpySolver):
    """The paper's Algorithm 1: minimise $e^2 - c V$, set $c$ to $e^2 / V$ there, and repeat.

    Here $e$ and $V$ are the outcome's excess and variance. The values of $c$ are the result's
    `iterates`. They fall to the squared deviate, so the last step's size is taken off the answer
    and reported as the gap.

    Parameters
    ----------
    backend : str
        Any installed cvxpy solver for second-order cones.
    options : dict
        Passed to the back end.
    tolerance : float
        Stop when ``c`` falls by less than ``tolerance * max(1, c)``.
    max_iterations : int
        Raise `SolverError` after this many steps.

    References
    ----------
    Dinkelbach (1967), "On nonlinear fractional programming", Management Science 13.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Dinkelbach, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> result = Analysis(study, Rosenbaum(2), solver=Dinkelbach()).test()
    >>> round(result.iterates[-1], 1), round(result.squared_deviate, 1)
    (9.1, 9.1)
    """

    _name = "dinkelbach"

    tolerance: float = attrs.field(default=1e-6, validator=validators.probability, kw_only=True)
    max_iterations: int = attrs.field(default=100, validator=validators.count, kw_only=True)

    def _least_square(self, form: ConicForm, critical: float | None) -> Solution:
        import cvxpy as cp

        found = form.find_feasible()
        if found is None:
            return Solution(solver=self._name)
        shrink, weight = cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
        problem = form.problem(cp.square(shrink * _numerator(form)) - weight * form.variance)

        def step(c: float, last: Allocation) -> Allocation:
            # Dividing by this puts the objective in the units of the tolerance.
            scale = max(c, 1.0) * max(last.variance[0], 1e-6)
            shrink.value, weight.value = 1 / math.sqrt(scale), c / scale
            return form.minimize(problem)

        c = _ratio(form, found)
        if critical and c > critical**2:
            found = step(critical**2, found)
            c = _ratio(form, found)
            if c > critical**2 * (1 + self.tolerance):
                return self._solution(found, critical**2 * (1 + 1e-12), c)
        iterates, gain = [c], 0.0
        for _ in range(self.max_iterations):
            if c <= max(_NEGLIGIBLE, (critical or 0.0) ** 2):
                return self._solution(found, 0.0, c, iterates=tuple(iterates))
            candidate = step(c, found)
            fall = c - _ratio(form, candidate)
            if fall > 0:
                found, c, gain = candidate, c - fall, form.gain_from_violations(problem)
                iterates.append(c)
            if fall <= self.tolerance * max(1.0, c):
                return self._solution(
                    found, c - abs(fall), c, iterates=tuple(iterates), caveats=form.caveats(gain)
                )
        raise SolverError(
            f"Dinkelbach's iteration did not converge in {self.max_iterations} steps. "
            'Raise max_iterations, or use solver="conic".'
        )
