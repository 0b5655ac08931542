"""The cvxpy solvers and their back ends."""

import attrs
import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from toolkit import Analysis, Conic, Dinkelbach, SolverError, UnsupportedError
from toolkit.solvers.backend import solve_quietly
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum


@pytest.fixture
def analysis(study):
    return Analysis(study, Rosenbaum(3), balance=Univariate("x"))


def test_dinkelbach_shows_iterates_that_fall_to_the_answer(analysis):
    result = attrs.evolve(analysis, solver="dinkelbach").test()
    assert len(result.iterates) > 2
    assert np.all(np.diff(result.iterates) < 0)
    assert result.iterates[-1] == approx(analysis.test().squared_deviate, rel=1e-5)


def test_dinkelbach_decides_in_one_step_after_feasibility(analysis, monkeypatch):
    solves, solve = [], cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda *a, **k: solves.append(1) or solve(*a, **k))
    assert attrs.evolve(analysis, solver="dinkelbach").decide() == "rejected"
    assert len(solves) == 2


def test_dinkelbach_raises_when_it_runs_out_of_steps(analysis):
    with pytest.raises(SolverError, match="did not converge in 1 steps"):
        attrs.evolve(analysis, solver=Dinkelbach(max_iterations=1)).test()


def test_another_back_end_can_be_named(analysis):
    result = attrs.evolve(analysis, solver=Conic("scs")).test()
    assert result.squared_deviate == approx(analysis.test().squared_deviate, rel=1e-5)


def test_an_unknown_back_end_lists_the_installed_ones(analysis):
    with pytest.raises(SolverError, match=r"NOPE is not installed.*CLARABEL"):
        attrs.evolve(analysis, solver=Conic("nope")).test()


@pytest.mark.parametrize("solver", [Conic, Dinkelbach])
@pytest.mark.parametrize("gamma", [1.01, 3])
def test_a_failing_back_end_raises_and_is_never_read_as_falsified(analysis, solver, gamma):
    starved = attrs.evolve(analysis, solver=solver(options={"max_iter": 1}))
    with pytest.raises(SolverError, match="no answer that passed the checks"):
        starved.at(gamma=gamma).test()


def test_a_sloppy_answer_is_not_accepted(analysis):
    sloppy = Conic("SCS", options={"eps": 0.05})
    with pytest.raises(SolverError):
        attrs.evolve(analysis, solver=sloppy).test()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (1e-8, 1e-8)),
        ({"eps_abs": 3e-9, "eps_rel": 2e-9}, (3e-9, 2e-9)),
        ({"eps_rel": 2e-9}, (1e-8, 2e-9)),
        ({"eps": 4e-9}, (4e-9, 4e-9)),
        ({"eps": 4e-9, "eps_abs": 3e-9}, (3e-9, 4e-9)),
    ],
)
def test_a_users_tolerances_reach_scs(analysis, monkeypatch, options, expected):
    import scs

    received, solve = [], scs.solve
    monkeypatch.setattr(scs, "solve", lambda *a, **k: received.append(k) or solve(*a, **k))
    attrs.evolve(analysis, solver=Conic("SCS", options=options)).test()
    assert (received[0]["eps_abs"], received[0]["eps_rel"]) == expected


@pytest.mark.filterwarnings("error")
def test_an_inaccurate_solve_shows_in_the_status_and_draws_no_warning():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.norm(x - [1, 2, 3])), [cp.sum(x) == 1, x >= 0])
    solve_quietly(problem, "SCS", max_iters=5)
    assert problem.status == cp.OPTIMAL_INACCURATE
    with pytest.raises(UserWarning, match="may be inaccurate"):
        problem.solve("SCS", max_iters=5)


def test_an_interrupt_that_scs_catches_is_raised_and_not_tried_again(analysis, monkeypatch):
    import scs

    solve = scs.solve

    def interrupted(*arguments, **settings):
        answer = solve(*arguments, **settings)
        answer["info"]["status_val"] = scs.SIGINT
        return answer

    monkeypatch.setattr(scs, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        attrs.evolve(analysis, solver=Conic("SCS")).test()


def test_mosek_without_a_licence_gives_a_clear_error(analysis, monkeypatch, tmp_path):
    pytest.importorskip("mosek")
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    assert attrs.evolve(analysis, solver="conic").test().status == "optimal"
    with pytest.raises(SolverError, match="MOSEK is installed but has no valid licence"):
        attrs.evolve(analysis, solver=Conic("MOSEK")).test()


def test_separable_is_no_more_conservative_than_exact(study):
    exact, separable = (
        Analysis(study, Rosenbaum(3), solver=s).test() for s in ("auto", "separable")
    )
    assert exact.deviate <= separable.deviate < exact.deviate + 0.05
    assert "separable approximation" in separable.notes[0]


def test_separable_refuses_constraints(analysis):
    with pytest.raises(UnsupportedError, match='solver="auto"'):
        attrs.evolve(analysis, solver="separable").test()


def test_a_misspelt_solver_suggests_the_nearest(study):
    with pytest.raises(ValueError, match="Did you mean 'dinkelbach'"):
        Analysis(study, Rosenbaum(2), solver="dinkelback")
