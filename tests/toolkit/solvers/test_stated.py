"""Models stated by constraints alone: their searches and their curved constraints."""

import math

import attrs
import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import norm

from tests.designs import matched_frame, study_of
from tests.stated_models import Ball, EntropyBall, StatedRosenbaum
from toolkit import Analysis, NullHypothesis, SharpNull, SolverError, Study
from toolkit.interfaces.parameters import Range
from toolkit.roots import Reading, RootFinder
from toolkit.search.last_value import last_value
from toolkit.solvers.backend import ConicForm
from toolkit_balance import Split, Univariate
from toolkit_models import Rosenbaum

FRAME = matched_frame(60)
SMALL = study_of(FRAME)

MARGINS = {
    "smooth": lambda gap: math.tanh(gap),
    "unknown": lambda gap: math.nan,
    "flat beyond": lambda gap: gap if gap > 0 else math.nan,
    "a jump": lambda gap: gap + math.copysign(1, gap),
    "a triple root": lambda gap: gap**3,
    "noisy": lambda gap: gap + 1e-5 * math.sin(1e9 * gap),
    "misleading": lambda gap: 0.3 - gap,
}


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda *a, **k: calls.append(1) or solve(*a, **k))
    return calls


@pytest.mark.parametrize("name", MARGINS)
@pytest.mark.parametrize(
    ("allowed", "root"),
    [(Range(), 3.7), (Range(), 1e4), (Range(0), 1e-4), (Range(0), 1e-11), (Range(0, 0.5), 0.4)],
)
def test_margins_never_change_the_bracket(name, allowed, root):
    trials = []

    def read(value):
        trials.append(value)
        return Reading(value <= root, MARGINS[name](math.log(root / value) if value else 50.0))

    inside, outside = last_value(read, allowed)
    assert inside <= root < outside <= inside * (1 + 1.1e-6)
    assert {inside, outside} <= set(trials)
    assert len(trials) < 70


@pytest.mark.parametrize("allowed", [Range(), Range(0), Range(-2, 0.5), Range(0, 40, True)])
@pytest.mark.parametrize("last", [-5, 1e9])
def test_a_decision_that_never_changes_ends_at_the_edge_of_the_range(allowed, last):
    found = last_value(lambda x: Reading(x <= last, last - x), allowed)
    assert found == approx(
        (allowed.high, math.inf) if last > 0 else (math.nan, allowed.low), nan_ok=True
    )


def test_a_whole_number_stays_whole():
    assert last_value(lambda n: Reading(n < 7.5, 7.5 - n), Range(0, 40, True)) == (7, 8)


def test_narrowing_stops_at_the_spacing_of_floats():
    root = 1e15 + 100
    holds = RootFinder(lambda x: Reading(x <= root, root - x))
    assert holds.narrow(1e15, 2e15, 1e-6) == approx((root, root), abs=1)


CASES = {
    "plain": (SMALL, {}),
    "falsified at first": (
        study_of(FRAME.assign(x=FRAME.x + FRAME.z / 2)),
        {"balance": Univariate("x")},
    ),
    "a split": (
        study_of(FRAME.assign(e=1 / (1 + np.exp(-FRAME.x)), fold=FRAME["set"] % 2)),
        {"balance": Split(predictions="e", folds="fold")},
    ),
    "one-sided": (SMALL, {"alternative": "greater"}),
    "ranks": (SMALL, {"null": SharpNull(scores="rank")}),
    "huber": (SMALL, {"null": SharpNull(scores="huber")}),
}


@pytest.mark.parametrize(
    ("case", "solver"), [*((case, "auto") for case in CASES), ("plain", "dinkelbach")]
)
def test_searches_agree_with_bisection_on_an_oracle(case, solver):
    study, options = CASES[case]
    stated = Analysis(study, StatedRosenbaum(5), solver=solver, **options)
    known = Analysis(study, Rosenbaum(5), **options)
    value = stated.sensitivity_value()
    assert value == approx(known.sensitivity_value(), rel=5e-6)
    assert stated.at(gamma=value).test().pvalue < 0.05
    assert stated.confidence_interval() == approx(known.confidence_interval(), abs=5e-6)


def test_searches_take_few_solves(solves):
    analysis = Analysis(study_of(matched_frame(100)), StatedRosenbaum(3))
    analysis.sensitivity_value()
    assert len(solves) <= 10
    solves.clear()
    analysis.confidence_interval()
    assert len(solves) <= 20


def test_an_exact_tail_guides_the_search_too():
    study = Study.from_differences(np.repeat([1, -1], [17, 3]))
    options = {"null": SharpNull(tail="accurate"), "alternative": "greater"}
    value = Analysis(study, StatedRosenbaum(1), **options).sensitivity_value()
    assert value == approx(Analysis(study, Rosenbaum(1), **options).sensitivity_value(), rel=1e-5)


@attrs.frozen
class Echo(NullHypothesis):
    """Effects near -64 steps are retained again, far from the rest of the interval."""

    effect: float = 0.0

    def statistic(self, study):
        effect = 1.5 if -100 < self.effect < -30 else self.effect
        return study.outcome - effect * study.treatment


def test_an_interval_reaches_a_far_stretch_that_is_retained():
    low = Analysis(SMALL, StatedRosenbaum(2), null=Echo()).confidence_interval().low
    assert low == approx(-100, abs=1e-5)
    assert low <= -100


@pytest.mark.parametrize("model", [Ball, EntropyBall])
def test_a_ball_on_equal_pairs_has_a_known_sensitivity_value(model):
    """By symmetry, every pair gives its larger unit the same chance."""
    study = Study.from_differences(np.repeat([1.0, -1.0], [45, 15]))
    q = brentq(lambda q: (45 - 60 * q) / math.sqrt(60 * q * (1 - q)) - norm.isf(0.025), 0.5, 0.75)
    radius = q * math.log(2 * q) + (1 - q) * math.log(2 - 2 * q)
    analysis = Analysis(study, model(0.1), null=SharpNull(tail="normal"))
    with pytest.warns(UserWarning, match="normal"):
        assert analysis.sensitivity_value() == approx(radius, rel=1e-5)


@pytest.mark.parametrize("model", [Ball, EntropyBall])
@pytest.mark.parametrize("solver", ["conic", "dinkelbach"])
@pytest.mark.parametrize("balance", [None, Univariate("w")])
def test_a_ball_of_radius_zero_is_randomization_or_a_little_safer(model, solver, balance):
    exact = Analysis(SMALL, Rosenbaum(1)).test().deviate
    result = Analysis(SMALL, model(0), balance=balance, solver=solver).test()
    shortfall = 1e-2 if result.status == "approximate" else 3e-4
    assert exact * (1 - shortfall) < result.deviate <= exact * (1 + 1e-7)


def test_a_loosened_model_is_the_last_resort_and_says_so(monkeypatch):
    analysis, answers = Analysis(SMALL, EntropyBall(0.01)), ConicForm._answers
    exact = analysis.test()
    monkeypatch.setattr(
        ConicForm,
        "_answers",
        lambda form, *rest: answers(form, *rest) if form._loosened else iter(()),
    )
    monkeypatch.setattr(ConicForm, "_failure", lambda *_: SolverError("Stalled."))
    result = analysis.test()
    assert (exact.status, result.status) == ("optimal", "approximate")
    assert "slightly larger model" in result.notes[0]
    assert exact.deviate - 1e-3 < result.deviate < exact.deviate


def test_a_large_deviate_is_rescaled_at_once(solves):
    study = study_of(matched_frame(1500, effect=6))
    result = Analysis(study, StatedRosenbaum(2), solver="conic").test()
    assert len(solves) <= 2
    assert result.deviate == approx(Analysis(study, Rosenbaum(2)).test().deviate, rel=1e-6)
