"""The two-parameter model."""

import math

import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from scipy.stats import norm

from tests.simulations.coverage import exceedance
from toolkit import Analysis, UnsupportedError
from toolkit.testing import gammas, studies
from toolkit_balance import Univariate
from toolkit_models import FogartyHasegawa, Rosenbaum

pytestmark = pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")


@given(studies("pairs"), gammas())
def test_it_equals_rosenbaum_when_the_average_is_not_bounded(study, gamma):
    first, second = (
        Analysis(study, model, balance=Univariate("x1", 0.1)).test()
        for model in (FogartyHasegawa(gamma, gamma, beta=0), Rosenbaum(gamma))
    )
    assert first.pvalue == approx(second.pvalue, abs=2e-6, nan_ok=True)


@given(studies("pairs"), gammas(), gammas())
def test_the_fast_solver_agrees_with_conic_and_stays_in_the_model(study, gamma, gamma_bar):
    model = FogartyHasegawa(2 * gamma, math.sqrt(gamma_bar), beta=0)
    fast, conic = (
        Analysis(study, model, balance=Univariate("x1"), solver=s).test()
        for s in ("decomposition", "conic")
    )
    assert fast.squared_deviate == approx(conic.squared_deviate, rel=1e-5, abs=1e-5, nan_ok=True)
    larger = fast.probabilities.reshape(-1, 2).max(axis=1)
    assert not larger.mean() > model.mean_bound(len(study.sets)) + 1e-9


@pytest.mark.parametrize(
    ("gamma", "gamma_bar", "pairs"),
    [(4, 1.3, 441), (4, 3.9, 5), (2, 1, 30), (2, 5, 30), (9, 6, 10)],
)
def test_the_mean_bound_matches_a_grid_search(gamma, gamma_bar, pairs):
    b = gamma / (1 + gamma)
    u = np.linspace(0.5, min(b, gamma_bar / (1 + gamma_bar)), 100_001)
    expected = min(b, np.max(u + norm.isf(0.01) * np.sqrt((b - u) * (u - 0.5) / pairs)))
    assert FogartyHasegawa(gamma, gamma_bar, 0.01).mean_bound(pairs) == approx(expected)


def test_the_bound_covers_a_large_sample_from_the_most_variable_population():
    runs, model = 20_000, FogartyHasegawa(4, 2, beta=0.05)
    assert exceedance(model, 441, runs) == approx(0.05, abs=4 * math.sqrt(0.05 / runs) + 0.005)


def test_beta_is_added_to_the_pvalue(pairs):
    result = Analysis(pairs, FogartyHasegawa(9, 3, beta=0.01), balance=Univariate("x", 0.02)).test()
    assert result.pvalue == approx(0.98 * result.conditional_pvalue + 0.03)


def test_either_parameter_has_a_sensitivity_value_and_they_share_a_frontier(pairs):
    analysis = Analysis(pairs, FogartyHasegawa(12, 1), balance=Univariate("x"))
    frontier = analysis.frontier([2, 12, 20])["gamma_bar"]
    assert frontier[0] == math.inf
    assert frontier[1] == approx(analysis.sensitivity_value(parameter="gamma_bar"), rel=1e-6)
    assert frontier[1] > frontier[2] > 1
    assert analysis.at(gamma_bar=frontier[1]).test().pvalue == approx(0.05, abs=1e-5)
    assert analysis.at(gamma_bar=frontier[1]).sensitivity_value() == approx(12, rel=1e-3)


def test_anything_but_pairs_is_refused(study):
    with pytest.raises(UnsupportedError, match=r"needs pairs, but set \d+ has.*Use Rosenbaum"):
        Analysis(study, FogartyHasegawa(4, 2)).test()
