"""Tails and balance tests keep their level where the model's own chances are far from equal."""

import attrs
import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import binom

from tests.tail_reference import searched_over_best
from toolkit import Analysis, NeymanNull, SensitivityModel, SharpNull, Study
from toolkit_balance import Hotelling, Univariate
from toolkit_models import CovariateAdaptive, Rosenbaum


@attrs.frozen
class Known(SensitivityModel):
    """A user's model of pairs, which knows the chances."""

    def oracle(self, weights, study):
        odds = study.column("e") / (1 - study.column("e"))
        return odds / study.sets.sum(odds)[study.sets.index]


MODELS = [CovariateAdaptive(1, "e"), Known()]


def pairs(first_is_treated, y, **columns):
    z = np.column_stack([first_is_treated, ~first_is_treated]).ravel()
    return Study.from_arrays(z, y, np.arange(len(z)) // 2, covariates=columns)


@pytest.mark.parametrize("model", MODELS, ids=type)
@pytest.mark.parametrize(("count", "lean"), [(100, 1.5), (100, 2.5), (400, 3.0)])
def test_the_automatic_tail_sees_a_lattice_that_unequal_chances_make_coarse(model, count, lean):
    """Half of the pairs lean each way, so the total has no skewness."""
    chance, logits = expit(2 * lean), np.repeat([lean, -lean], count)
    law = np.convolve(*(binom.pmf(range(count + 1), count, p) for p in (chance, 1 - chance)))
    tails = law[::-1].cumsum()[::-1]
    totals = np.flatnonzero((tails > 0.001) & (tails < 0.1))
    assert len(totals) > 1
    for total in totals:
        e = expit(np.column_stack([logits, -logits]).ravel())
        study = pairs(np.arange(2 * count) < total, np.tile([1, 0], 2 * count), e=e)
        assert Analysis(study, model, alternative="greater").test().pvalue > tails[total] / 1.25


@pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
@pytest.mark.parametrize("model", MODELS, ids=type)
@pytest.mark.parametrize("null", [SharpNull(), NeymanNull()], ids=["sharp", "weak"])
@pytest.mark.parametrize(
    "balance", [Univariate("x"), Univariate("x", alternative="less"), Hotelling(["x"])], ids=repr
)
@pytest.mark.parametrize("odds", [20, 100, 600])
def test_a_balance_test_keeps_its_level_when_a_covariate_multiplies_the_odds(
    model, null, balance, odds
):
    x = np.tile([1.0, 0.0], 100) * (np.arange(200) < 120)
    columns, y = {"x": x, "e": expit(np.log(odds) * (x - 0.5))}, np.cos(np.arange(200) ** 2)
    level = binom.sf(14, 60, 1 / (1 + odds))
    for against in range(15):
        study = pairs(np.arange(100) >= against, y, **columns)
        result = Analysis(study, model, balance=balance, null=null).test()
        level += (result.status == "falsified") * binom.pmf(against, 60, 1 / (1 + odds))
    assert level <= 0.005
    refuted = pairs(np.arange(100) >= 60, y, **columns)
    if null == SharpNull():  # A test that never failed would keep its level too.
        assert Analysis(refuted, model, balance=balance).test().status == "falsified"


def test_a_dense_score_keeps_the_normal_limit_under_moderate_bias():
    x, y = np.random.default_rng(0).normal(size=(2, 1000))
    study = pairs(np.arange(500) % 2 == 0, y, x=x)
    result = Analysis(study, Rosenbaum(3), balance=Univariate("x")).test()
    assert result.constraints[0].limit == pytest.approx(2.807, abs=1e-3)


# Like sets put a saddle in the way of the search in these studies.
@pytest.mark.parametrize("seed", [181, 381, 435, 521, 530, 601, *range(10)])
def test_the_search_finds_the_worst_tail_of_lumpy_outcomes_under_much_bias(seed):
    ratio, best = searched_over_best(seed)
    assert ratio > 0.96 or best > 0.5
