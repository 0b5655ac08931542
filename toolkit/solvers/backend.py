"""Calling a cvxpy back end, and trusting only what survives a check."""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any

import attrs
import numpy as np

from toolkit.errors import PluginError, SolverError
from toolkit.program.program import Program
from toolkit.program.region import Allocation

FEASIBILITY = 1e-6
"""The largest violation of any constraint that an answer may show."""

# Relative errors in the objective: above the first we try again, above the second we give up.
NOTICEABLE, _TOLERABLE = 1e-6, 1e-4
# A curved constraint is often a sum over the coordinates, and so is its violation.
_PER_COORDINATE = 1e-7
# With no interior, a violation of 1e-8 moves the optimum by its square root. That enlarges the
# model, which is the safe side, so we bear this much and say so. More attempts do not help.
_TOLERABLE_IF_CURVED, _ANSWERS_IF_CURVED = 1e-2, 3
_SLACKS = (1e-6, 1e-4)
_SCS_INTERRUPTED = -5

_OVERSTEPPED = (
    "The back end could not keep closely to the model's curved constraints, which may leave almost "
    "no room. The answer is that of a slightly larger model, so the p-value errs upwards."
)

# Settings to try in turn. Clarabel can stall within sight of the optimum, and a shorter step or
# another scaling then gets through. SCS's default accuracy is too low for a p-value. Its
# two tolerances are named, because cvxpy lets the shorthand "eps" overwrite a user's own.
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [
        {},
        {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
        {"max_step_fraction": 0.9},
        {"equilibrate_enable": False},
        {"max_step_fraction": 0.7, "static_regularization_constant": 1e-10},
        {"max_step_fraction": 0.8, "tol_gap_abs": 2e-7, "tol_gap_rel": 2e-7, "tol_feas": 1e-7},
        {"max_step_fraction": 0.5, "tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7},
    ],
    "SCS": [{"eps_abs": 1e-8, "eps_rel": 1e-8}, {"eps_abs": 1e-7, "eps_rel": 1e-7}],
}
# On exponential cones Clarabel's own settings often stall.
_ATTEMPTS_IF_CURVED: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [
        {"max_step_fraction": 0.95, "equilibrate_enable": False},
        {"max_step_fraction": 0.8},
        {"max_step_fraction": 0.9, "min_switch_step_length": 1e-3},
        {},
        *_ATTEMPTS["CLARABEL"][-2:],
    ]
}
# What a stalled solve must still have reached. By default Clarabel asks only for about 1e-4.
_IF_STALLED = {
    "CLARABEL": {"reduced_tol_gap_abs": 2e-7, "reduced_tol_gap_rel": 2e-7, "reduced_tol_feas": 1e-7}
}


def solve_quietly(problem: Any, backend: str, **settings: Any) -> None:
    """Solve a cvxpy problem without the warning that its answer "may be inaccurate".

    The caller must judge ``problem.status``. A filter would hide the warning from every thread, so
    the one step of cvxpy that issues it is replaced, for this problem alone.
    """
    problem.unpack_results = partial(_unpack, problem)
    try:
        # cvxpy evaluates the objective at an answer that may lie just outside its domain.
        with np.errstate(all="ignore"):
            # A warm start would carry one attempt's settings over to the next.
            problem.solve(backend, warm_start=False, **settings)
    finally:
        del problem.unpack_results


def _unpack(problem: Any, raw: Any, chain: Any, inverse_data: Any) -> None:
    import cvxpy as cp

    # SCS takes Ctrl-C for itself, and cvxpy would report that as a failure to be tried again.
    if chain.solver.name() == "SCS" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt
    solution = chain.invert(raw, inverse_data)
    if solution.status in cp.settings.ERROR:
        raise cp.SolverError(f"Solver {chain.solver.name()!r} failed.")
    problem.unpack(solution)


class ConicForm:
    """A program stated for cvxpy, over which several objectives can be minimised."""

    def __init__(self, program: Program, backend: str, options: Mapping[str, Any]) -> None:
        import cvxpy as cp

        if backend not in _installed():
            extra = ' Install the "mosek" extra and a licence.' if backend == "MOSEK" else ""
            raise SolverError(
                f"The back end {backend} is not installed; cvxpy has {_installed()}.{extra}"
            )
        if backend == "SCS" and "eps" in options:
            options = dict.fromkeys(["eps_abs", "eps_rel"], options["eps"]) | dict(options)
            del options["eps"]
        self.program, self._backend, self._options = program, backend, options
        self._form = form = program.region.formulate()
        self.excess, self.variance = form.excess[0], form.variance[0]
        self._curved = [not _is_polyhedral(constraint) for constraint in form.constraints]
        self._loosened = False
        self._imbalances = [
            (side * form.excess[k] if side else cp.abs(form.excess[k]))
            - limit * cp.sqrt(form.variance[k])
            - margin
            for k, (limit, margin, side) in enumerate(program._tests, 1)
        ]

    def loosened(self) -> Iterator["ConicForm"]:
        """Copies whose curved inequalities are ever looser, which gives the model an interior."""
        from cvxpy.constraints import Inequality

        stated = list(zip(self._form.constraints, self._curved, strict=True))
        loose = [curved and isinstance(each, Inequality) for each, curved in stated]
        for slack in _SLACKS if any(loose) else ():
            pairs = zip(self._form.constraints, loose, strict=True)
            constraints = [each.expr <= slack if loosen else each for each, loosen in pairs]
            other = copy.copy(self)
            other._form, other._loosened = attrs.evolve(self._form, constraints=constraints), True
            yield other

    def problem(self, objective: Any) -> Any:
        """The problem of minimising `objective` over the allocations that pass the tests."""
        import cvxpy as cp

        balance = [imbalance <= 0 for imbalance in self._imbalances]
        return cp.Problem(cp.Minimize(objective), [*self._form.constraints, *balance])

    def minimize(
        self,
        problem: Any,
        error: Callable[[Allocation], float] = lambda _: 0.0,
        *,
        wanted: float = NOTICEABLE,
    ) -> Allocation:
        """Solve a problem from `problem`, and check the answer against the constraints.

        `error` estimates an answer's relative error. Attempts go on while that is above `wanted`.
        """
        best, least = None, _TOLERABLE_IF_CURVED if any(self._curved) else _TOLERABLE
        for count, found in enumerate(self._answers(problem), start=1):
            if self.program.violation(found.excess, found.variance) <= FEASIBILITY and (
                (estimate := error(found)) <= least
            ):
                best, least = found, estimate
            enough = any(self._curved) and count >= _ANSWERS_IF_CURVED
            if best is not None and (least <= wanted or enough):
                break
        if best is None:
            raise self._failure(problem)
        return best

    def caveats(self, error: float) -> tuple[str, ...]:
        """What a result must say of an answer with this relative error."""
        overstepped = self._loosened or (any(self._curved) and error > _TOLERABLE)
        return (_OVERSTEPPED,) if overstepped else ()

    def gain_from_violations(self, problem: Any) -> float:
        """To first order, how much the last answer's objective owes to broken constraints."""
        return sum(
            float(np.sum(np.abs(constraint.dual_value) * constraint.violation()))
            for constraint in problem.constraints
            if np.shape(constraint.dual_value) == np.shape(constraint.violation())
        )

    def find_feasible(self) -> Allocation | None:
        """The best balanced allocation, or None if even that fails a test.

        This problem is feasible for any model that is not empty, so falsification rests on an
        optimal solve and never on a back end's report of infeasibility.
        """
        import cvxpy as cp
        from cvxpy.constraints import Inequality

        worst = cp.Variable()
        balance = [worst >= -1, *(imbalance <= worst for imbalance in self._imbalances)]
        stated, may_be_empty = self._form.constraints, self.program.region.may_be_empty
        if may_be_empty:  # Its inequalities give way too, or the back end would stall at the edge.
            stated = [c.expr <= worst if isinstance(c, Inequality) else c for c in stated]
        problem = cp.Problem(cp.Minimize(worst), [*stated, *balance])
        for found in self._answers(problem, lambda: may_be_empty and worst.value > 0):
            return None if worst.value > FEASIBILITY / 10 else found
        if problem.status == cp.INFEASIBLE:
            if may_be_empty:
                return None
            raise PluginError("The model's constraints contradict each other: no p satisfies them.")
        raise self._failure(problem)

    def _answers(self, problem: Any, excused: Callable[[], bool] = bool) -> Iterator[Allocation]:
        """Yield each attempt's answer, if it is optimal and lies in the model or is `excused`."""
        import cvxpy as cp

        self._complaint = None
        if_stalled = _IF_STALLED.get(self._backend, {})
        solved = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) if if_stalled else (cp.OPTIMAL,)
        attempts = _ATTEMPTS | _ATTEMPTS_IF_CURVED if any(self._curved) else _ATTEMPTS
        for attempt in attempts.get(self._backend, [{}]):
            settings = {**if_stalled, **attempt, **self._options}
            try:
                solve_quietly(problem, self._backend, **settings)
            except cp.SolverError as error:
                self._complaint = str(error)
                continue
            except Exception as error:
                if self._backend != "MOSEK" or "license" not in str(error).lower():
                    raise
                raise SolverError(
                    "MOSEK is installed but has no valid licence. Get one from MOSEK, or use the "
                    'default back end, "CLARABEL".'
                ) from error
            if problem.status == cp.INFEASIBLE:
                return
            form = self._form
            if problem.status in solved and (excused() or self._lies_in_model()):
                variance = np.maximum([float(v.value) for v in form.variance], 0.0)
                yield Allocation(form.point.value.copy(), form.excess.value.copy(), variance)

    def _lies_in_model(self) -> bool:
        import cvxpy as cp

        point = self._form.point
        if any(self._curved) and isinstance(point, cp.Variable):
            # An entropy is infinite a rounding error below 0.
            barely_negative = (point.value < 0) & (point.value > -FEASIBILITY / 10)
            point.value = np.where(barely_negative, 0.0, point.value)
        return all(
            np.max(constraint.violation()) <= FEASIBILITY + curved * _PER_COORDINATE * point.size
            for constraint, curved in zip(self._form.constraints, self._curved, strict=True)
        )

    def _failure(self, problem: Any) -> SolverError:
        reason = self._complaint or f"its last status was {problem.status!r}"
        return SolverError(
            f"{self._backend} gave no answer that passed the checks ({reason}). "
            'Try another back end, or solver="decomposition" if the model has an oracle.'
        )


def _is_polyhedral(constraint: Any) -> bool:
    from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

    is_comparison = isinstance(constraint, Equality | Inequality | NonNeg | Zero)
    return is_comparison and all(side.is_pwl() for side in constraint.args)


@cache
def _installed() -> list[str]:
    import cvxpy as cp

    return cp.installed_solvers()
