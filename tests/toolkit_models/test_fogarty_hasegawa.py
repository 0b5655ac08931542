"""The two-parameter model."""

import math

import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from scipy.stats import binom, norm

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
    assert first.pvalue == approx(second.pvalue, abs=2e-6, nan_ok=first.status == "falsified")


@given(studies("pairs"), gammas(), gammas())
def test_the_fast_solver_agrees_with_conic_and_stays_in_the_model(study, gamma, gamma_bar):
    model = FogartyHasegawa(2 * gamma, math.sqrt(gamma_bar), beta=0)
    fast, conic = (
        Analysis(study, model, balance=Univariate("x1"), solver=s).test()
        for s in ("decomposition", "conic")
    )
    if fast.status == conic.status == "falsified":
        return
    assert fast.squared_deviate == approx(conic.squared_deviate, rel=1e-5, abs=1e-5)
    larger = fast.probabilities.reshape(-1, 2).max(axis=1)
    assert larger.mean() <= model.mean_bound(len(study.sets)) + 1e-9


@pytest.mark.parametrize(
    ("gamma", "gamma_bar", "pairs"),
    [(4, 1.3, 441), (4, 3.9, 5), (2, 1, 30), (2, 5, 30), (9, 6, 10)],
)
def test_the_normal_bound_matches_a_grid_search(gamma, gamma_bar, pairs):
    b = gamma / (1 + gamma)
    u = np.linspace(0.5, min(b, gamma_bar / (1 + gamma_bar)), 100_001)
    expected = min(b, np.max(u + norm.isf(0.01) * np.sqrt((b - u) * (u - 0.5) / pairs)))
    assert FogartyHasegawa(gamma, gamma_bar, 0.01, bound="normal").mean_bound(pairs) == approx(
        expected
    )


@pytest.mark.parametrize("pairs", [1, 5, 30, 441])
@pytest.mark.parametrize(("gamma", "gamma_bar"), [(4, 1.001), (4, 1.3), (10, 1.3), (4, 3.9)])
def test_the_finite_sample_bound_is_the_mean_of_a_binomials_top(gamma, gamma_bar, pairs):
    edge, mean = (g / (1 + g) - 0.5 for g in (gamma, gamma_bar))
    counts = np.arange(pairs, -1, -1)
    taken = np.diff(np.minimum(binom.pmf(counts, pairs, mean / edge).cumsum(), 0.005), prepend=0)
    model = FogartyHasegawa(gamma, gamma_bar)
    assert model.mean_bound(pairs) == approx(0.5 + edge * (taken @ counts) / 0.005 / pairs)
    assert exceedance(model, pairs) <= 0.005


def test_the_normal_bound_fails_where_few_pairs_are_biased():
    assert exceedance(FogartyHasegawa(10, 1.3, bound="normal"), 30) > 0.014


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
