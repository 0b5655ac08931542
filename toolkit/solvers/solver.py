"""The interface of a solver."""

from abc import ABC, abstractmethod
from typing import ClassVar

from toolkit.errors import UnsupportedError
from toolkit.program.program import Program, Solution


class Solver(ABC):
    """An algorithm that bounds a program's least deviate.

    Examples
    --------
    A solver that hands the work on, and counts the programs:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study, Decomposition, Solver
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> class Counting(Solver):
    ...     programs = 0
    ...     def solve(self, program, *, critical=None, restart=None):
    ...         self.programs += 1
    ...         return Decomposition().solve(program, critical=critical, restart=restart)
    >>> solver = Counting()
    >>> result = Analysis(study, Rosenbaum(2), solver=solver).test()
    >>> solver.programs
    1
    """

    one_sided_tests: ClassVar[bool] = False
    """Whether it respects `Program.sides`. If not, a one-sided balance test is refused."""

    joint_tests: ClassVar[bool] = True
    """Whether its bound holds for any scores, as the search of a joint balance test needs."""

    solves_tail_steps: ClassVar[bool] = False
    """Whether the search for an accurate tail should use it too, and not the default solver."""

    needs_constraints: ClassVar[bool] = False
    """Whether it works only from `Region.formulate`, and so cannot use an oracle."""

    @abstractmethod
    def solve(
        self, program: Program, *, critical: float | None = None, restart: object = None
    ) -> Solution:
        """Bound the least deviate, find the program infeasible, or raise `SolverError`.

        Parameters
        ----------
        program : Program
            The region of allocations, and the balance tests on it.
        critical : float, optional
            The caller asks only whether the least deviate exceeds this value, which is not
            negative. The solver may stop as soon as its bounds settle that.
        restart : object, optional
            `Solution.restart` from a neighbouring program.
        """


def require_oracle(program: Program, solver: str) -> None:
    if not program.region.has_oracle:
        raise UnsupportedError(
            f"The {solver} solver needs a model with an oracle, and this one has none. "
            'Use solver="conic" or "dinkelbach", or add an oracle to the model.'
        )


def require_constraints(program: Program, solver: str) -> None:
    if not program.region.has_constraints:
        raise UnsupportedError(
            f"The {solver} solver needs cvxpy constraints, and the model has none for this "
            'study. Use solver="decomposition".'
        )


def require_sides(program: Program, solver: Solver) -> None:
    """To impose both sides of a one-sided test would make the p-value too small."""
    if not solver.one_sided_tests and program.sides.any():
        raise UnsupportedError(
            f"{type(solver).__name__} does not say that it can impose a one-sided balance test. "
            'Use solver="auto"; or make it respect Program.sides, and set one_sided_tests = True.'
        )
