"""Calling a cvxpy back end, and trusting only what survives a check."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from toolkit.errors import PluginError, SolverError
from toolkit.program.program import Program
from toolkit.program.region import Allocation

FEASIBILITY = 1e-6
"""The largest violation of any constraint that an answer may show."""

# Relative errors in the objective: above the first we try again, above the second we give up.
_NOTICEABLE, _TOLERABLE = 1e-6, 1e-4

# Settings to try in turn. Clarabel can stall within sight of the optimum, and a shorter step or
# another scaling then gets through. SCS's default accuracy is too low for a p-value.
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
    "SCS": [{"eps": 1e-8}, {"eps": 1e-7}],
}


class ConicForm:
    """A program stated for cvxpy, over which several objectives can be minimised."""

    def __init__(self, program: Program, backend: str, options: Mapping[str, Any]) -> None:
        import cvxpy as cp

        if backend not in _installed():
            extra = ' Install the "mosek" extra and a licence.' if backend == "MOSEK" else ""
            raise SolverError(
                f"The back end {backend} is not installed; cvxpy has {_installed()}.{extra}"
            )
        self.program, self._backend, self._options = program, backend, options
        self._form = form = program.region.formulate()
        self.excess, self.variance = form.excess[0], form.variance[0]
        self._imbalances = [
            cp.abs(form.excess[k]) - (limit - margin) * cp.sqrt(form.variance[k]) - margin
            for k, (limit, margin) in enumerate(
                zip(program.limits, program.margins, strict=True), 1
            )
        ]

    def problem(self, objective: Any) -> Any:
        """The problem of minimising `objective` over the allocations that pass the tests."""
        import cvxpy as cp

        balance = [imbalance <= 0 for imbalance in self._imbalances]
        return cp.Problem(cp.Minimize(objective), [*self._form.constraints, *balance])

    def minimize(
        self, problem: Any, error: Callable[[Allocation], float] = lambda _: 0.0
    ) -> Allocation:
        """Solve a problem from `problem`, and check the answer against the constraints.

        `error` estimates an answer's relative error. Attempts go on while that is noticeable.
        """
        best, least = None, _TOLERABLE
        for found in self._answers(problem):
            if self.program.violation(found.excess, found.variance) <= FEASIBILITY and (
                (estimate := error(found)) <= least
            ):
                best, least = found, estimate
                if least <= _NOTICEABLE:
                    break
        if best is None:
            raise self._failure(problem)
        return best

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

        worst = cp.Variable()
        balance = [worst >= -1, *(imbalance <= worst for imbalance in self._imbalances)]
        problem = cp.Problem(cp.Minimize(worst), [*self._form.constraints, *balance])
        for found in self._answers(problem):
            return None if worst.value > FEASIBILITY / 10 else found
        if problem.status == cp.INFEASIBLE:
            raise PluginError("The model's constraints contradict each other: no p satisfies them.")
        raise self._failure(problem)

    def _answers(self, problem: Any) -> Iterator[Allocation]:
        """Yield each attempt's answer, if it is optimal and lies in the model."""
        import cvxpy as cp

        self._complaint = None
        for settings in _ATTEMPTS.get(self._backend, [{}]):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # Inaccuracy is dealt with below.
                    # A warm start would carry one attempt's settings over to the next.
                    problem.solve(self._backend, warm_start=False, **{**settings, **self._options})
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
            if problem.status == cp.OPTIMAL and all(
                np.max(constraint.violation()) <= FEASIBILITY for constraint in form.constraints
            ):
                variance = np.maximum([float(v.value) for v in form.variance], 0.0)
                yield Allocation(form.point.value.copy(), form.excess.value.copy(), variance)

    def _failure(self, problem: Any) -> SolverError:
        reason = self._complaint or f"its last status was {problem.status!r}"
        return SolverError(
            f"{self._backend} gave no answer that passed the checks ({reason}). "
            'Try another back end, or solver="decomposition" if the model has an oracle.'
        )


@cache
def _installed() -> list[str]:
    import cvxpy as cp

    return cp.installed_solvers()
