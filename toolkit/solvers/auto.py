"""Choosing a solver."""

import attrs

from toolkit.errors import SolverError
from toolkit.program.program import Program, Solution
from toolkit.solvers.conic import Conic, Dinkelbach, solve_in_turn
from toolkit.solvers.decomposition import Decomposition
from toolkit.solvers.separable import Separable
from toolkit.solvers.solver import Solver
from toolkit.validators import check_choice


@attrs.frozen
class Auto(Solver):
    """Take the fastest exact route that the region offers, and the next if that one fails."""

    one_sided_tests = True

    def solve(
        self, program: Program, *, critical: float | None = None, restart: object = None
    ) -> Solution:
        region = program.region
        if region.has_oracle:
            try:
                return Decomposition().solve(program, critical=critical, restart=restart)
            except SolverError:
                if not region.has_constraints:
                    raise
        # Conic is the faster at every size measured: see docs/solver.md.
        routes = Conic(), Dinkelbach()
        return solve_in_turn(routes, routes[0]._state(program), critical)


_NAMED: dict[str, Solver] = {
    "auto": Auto(),
    "decomposition": Decomposition(),
    "conic": Conic(),
    "dinkelbach": Dinkelbach(),
    "separable": Separable(),
}


def exact_solver(requested: Solver) -> Solver:
    """The solver for auxiliary programs: `Auto`, which can fall back, unless cvxpy was set up."""
    is_set_up = requested.solves_tail_steps and requested not in _NAMED.values()
    return requested if is_set_up else Auto()


def as_solver(solver: str | Solver) -> Solver:
    if isinstance(solver, Solver):
        return solver
    check_choice("solver", solver, tuple(_NAMED))
    return _NAMED[solver]
