"""Any bounds on the odds, in general strata."""

from itertools import product

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq
from scipy.special import expit, rel_entr
from scipy.stats import nchypergeom_fisher

from tests.benchmarks.strata_error import excess, shortfall
from tests.brute_force import assignments
from tests.designs import frame_of, strata_frame, study_of
from toolkit import Analysis, SharpNull, Study, UnsupportedError, parameter
from toolkit.scores import Targeted, Tilted
from toolkit.testing import gammas, studies
from toolkit_balance import Hotelling, Univariate
from toolkit_models import CovariateAdaptive, OddsBounds, StratifiedAssignments, StratifiedOdds


@attrs.frozen
class Own(OddsBounds):
    gamma: float = parameter(low=1)
    column: str = "w"

    def bounds(self, study):
        w = study.column(self.column)
        return np.exp(0.3 * w), np.exp(0.3 * w) * self.gamma ** (0.5 + 0.5 * (w > 0))


def one_stratum(y, treated, **columns):
    return Study.from_arrays(np.arange(len(y)) < treated, y, 0 * y, covariates=columns)


@pytest.mark.parametrize("seed", range(40))
def test_the_oracle_does_as_well_as_every_corner_and_its_moments_are_attainable(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(4, 10)
    w, *x = rng.normal(size=(3, size))
    study = one_stratum(x[0], rng.integers(2, size - 1), w=3 * w)
    x = study.sets.centre([np.array, np.exp, np.round][seed % 3](x))
    model, a, b = Own(rng.choice([2, 18, 300])), rng.normal(size=2), rng.random(2) * (seed % 4 > 0)
    found, bound = model.region(study, x).support(a, b, 0.0)

    z, corners = assignments(size, study.treated_counts[0]), product([0, 1], repeat=size)
    low, high = np.log(model.odds_range(study))
    p = np.exp(np.where(list(corners), high, low) @ z.T)
    p /= p.sum(axis=1, keepdims=True)
    means = p @ z @ x.T
    values = (x @ study.treatment - means) @ a - (p @ (z @ x.T) ** 2 - means**2) @ b
    assert bound <= values.min() + 1e-9
    if not b.any():  # A linear objective is best at a corner.
        assert found.point == approx(p[values.argmin()] @ z, abs=1e-9) or seed % 3 == 2
        assert bound == approx(values.min())

    fitted = np.zeros(size)
    for _ in range(300):  # The odds that give these chances must give this variance.
        law = np.exp(z @ fitted) / np.exp(z @ fitted).sum()
        fitted += 0.5 * (np.log(found.point / (1 - found.point) * (1 - law @ z) / (law @ z)))
    assert found.variance == approx(law @ (z @ x.T) ** 2 - (law @ z @ x.T) ** 2, rel=1e-5)
    assert (fitted - high).max() <= (fitted - low).min() + 1e-5


@pytest.mark.parametrize("size", [49, 201, 20_000])
@pytest.mark.parametrize("gamma", [2, 30, 1e5])
def test_a_large_stratum_finds_the_better_of_two_peaks(size, gamma):
    """With three values, either the top one or the top two are favoured."""
    counts, treated = np.array([0.1, 0.3, 0.6]) * size, size // 5
    k1, k2 = np.cumsum(counts.astype(int))[:2]
    for middle in (0.1, 0.3, 0.5):
        y = np.select([np.arange(size) < k1, np.arange(size) < k2], [1, middle], 0.0)
        study = one_stratum(y, treated)
        means = []
        for k in (k1, k2):
            inside = nchypergeom_fisher.mean(size, k, treated, gamma)
            means.append(inside * y[:k].mean() + (treated - inside) * y[k:].mean())
        found, _ = StratifiedOdds(gamma).region(study, y[None]).support(np.ones(1), np.zeros(1), 0)
        assert y @ found.point >= max(means) * (1 - 1e-7)
        assert found.point.sum() == approx(treated)


@pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
@pytest.mark.parametrize("unequal", [0, 0.7])
def test_a_constrained_deviate_is_that_of_a_continuous_search(unequal):
    gaps = [excess(seed, (4, 6), unequal, "x") for seed in range(10)]
    assert np.isfinite(gaps).sum() >= 3
    assert -0.1 < np.nanmin(gaps) <= np.nanmax(gaps) < 0.005


def test_an_accurate_tail_is_that_of_enumeration():
    frame = frame_of([5, 6, 4], [2, 3, 2], effect=2.5)
    study, model = study_of(frame.assign(y=frame["y"].round())), Own(2)
    low, high = np.log(model.odds_range(study))
    totals, laws = [], []
    for i, (n, m) in enumerate(zip(study.sets.sizes, study.treated_counts, strict=True)):
        z, units = assignments(n, m), study.sets.index == i
        p = np.exp(np.where(list(product([0, 1], repeat=n)), high[units], low[units]) @ z.T)
        totals.append(z @ study.outcome[units])
        laws.append(p / p.sum(axis=1, keepdims=True))
    reaches = sum(np.ix_(*totals)) >= study.outcome @ study.treatment
    worst = np.einsum("ia,jb,kc,abc->ijk", *laws, reaches, optimize=True).max()
    assert Analysis(study, model, alternative="greater").test().pvalue == approx(worst, rel=0.02)


@pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
@given(
    studies("strata"),
    gammas(),
    st.sampled_from([StratifiedOdds, lambda gamma: Own(gamma, "x2")]),
    st.sampled_from([Univariate("x1", 0.2), Hotelling(["x1", "x3"], 0.2)]),
    st.sampled_from(["mean", Targeted("rank")]),
)
def test_a_constraint_can_only_sharpen(study, gamma, model, balance, scores):
    plain = Analysis(study, model(gamma), null=SharpNull(scores=scores, tail="normal"))
    constrained = attrs.evolve(plain, balance=balance).test()
    assert constrained.status == "falsified" or constrained.deviate >= plain.test().deviate - 1e-4


@pytest.mark.parametrize("scores", ["mean", Targeted("rank")], ids=repr)
def test_searches_and_checks_work_with_unequal_bounds(scores):
    frame = frame_of([10] * 30, [4] * 30)
    study = study_of(frame.assign(e=expit(0.3 * frame["w"])))
    null = SharpNull(scores=scores)
    analysis = Analysis(study, CovariateAdaptive(2, "e"), null=null, balance=Univariate("x"))
    analysis.check()
    result = analysis.at(gamma=analysis.sensitivity_value()).test()
    assert result.pvalue == approx(0.05, abs=1e-3)
    assert "not certified" in result.notes[0]
    interval, estimates = analysis.confidence_interval(), analysis.point_estimates()
    assert interval.low < estimates.low < estimates.high < interval.high


@pytest.mark.parametrize("model", [StratifiedOdds(4), Own(4)], ids=repr)
def test_targeted_scores_follow_their_formula(model):
    study = study_of(frame_of([9, 12, 6, 2] * 10, [4, 3, 3, 1] * 10))
    low, high = np.log(model.odds_range(study))

    def at(tilt):
        a, q = np.empty((2, len(study)))
        for i, m in enumerate(study.treated_counts):
            j = study.sets.index == i
            lean = (low[j] + high[j]) / 2 + tilt * study.outcome[j]
            a[j] = lean + brentq(lambda b, lean=lean, m=m: expit(lean + b).sum() - m, -99, 99)

            def clipped(f, j=j):
                return a[j].clip(f + low[j], f + high[j])

            q[j] = clipped(brentq(lambda f, m=m: expit(clipped(f)).sum() - m, -99, 99))
        return a - q, (rel_entr(expit(a), expit(q)) + rel_entr(expit(-a), expit(-q))).sum()

    expected = at(brentq(lambda tilt: at(tilt)[1] - 5, 0.01, 5))[0]
    scores = Targeted(information=5).aim(study.outcome, study, model, 1)
    assert scores == approx(expected, abs=1e-6)
    assert 0.3 < np.mean(scores == 0) < 0.9


@pytest.mark.parametrize("model", [StratifiedOdds(1), Own(1)], ids=repr)
@pytest.mark.parametrize("outlier", [0, 1e9])
def test_at_gamma_one_targeting_in_strata_changes_nothing(model, outlier):
    frame = strata_frame(60, largest=9, effect=0.3)
    frame.loc[3, "y"] += outlier
    plain, targeted = (
        Analysis(study_of(frame), model, null=SharpNull(scores=scores)).test().deviate
        for scores in ("mean", Targeted())
    )
    assert targeted == approx(plain, rel=1e-6)


def test_scores_that_strata_cannot_have_are_refused():
    study = study_of(strata_frame())
    for model, scores in [(StratifiedAssignments(2), Targeted()), (StratifiedOdds(2), Tilted())]:
        with pytest.raises(UnsupportedError, match="its base score"):
            Analysis(study, model, null=SharpNull(scores=scores)).test()


@pytest.mark.parametrize("kind", ["five values", "targeted"])
def test_tied_scores_under_unequal_bounds_reach_the_best_corner(kind):
    gaps = [shortfall(seed, kind, 70, spread=2, size=12) for seed in range(5)]
    assert max(gaps) < 0.005


@pytest.mark.parametrize(("size", "count"), [(4, 5000), (16, 1250), (60, 300)])
def test_the_accurate_tail_of_very_many_strata_is_nearly_normal(size, count):
    study = study_of(frame_of([size] * count, [size // 2] * count, effect=1))
    normal = Analysis(
        study, StratifiedOdds(1), null=SharpNull(tail="normal"), alternative="greater"
    )
    edge = normal.at(gamma=normal.sensitivity_value(0.01))
    accurate = attrs.evolve(edge, null=SharpNull(tail="accurate")).test()
    assert accurate.pvalue == approx(0.01, rel=0.06)


@pytest.mark.parametrize("seed", range(12))
def test_a_decision_by_a_bound_is_that_of_the_test(seed):
    rng = np.random.default_rng(seed)
    size = rng.choice([2, 5, 12])
    frame = frame_of([size] * 25, rng.integers(1, size, 25), seed, effect=2)
    outcome = [frame["y"], np.exp(frame["y"]), frame["y"].round()][seed % 3]
    null = SharpNull(scores=["mean", Targeted()][seed % 2], tail="accurate")
    analysis = Analysis(study_of(frame.assign(y=outcome)), Own(rng.choice([2, 6])), null=null)
    pvalue = analysis.test().pvalue
    for alpha in pvalue * np.array([0.5, 0.98, 1.02, 3, 10, 30, 100]):
        assert alpha >= 1 or bool(analysis.decide(alpha)) == (pvalue < alpha)
