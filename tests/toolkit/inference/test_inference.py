"""P-values, sensitivity values, intervals and curves."""

import math

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import binom, norm

from tests.designs import study_of
from toolkit import Analysis, NeymanNull, SharpNull, Study, UnsupportedError
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum

SOLVERS = ["auto", "conic", "dinkelbach"]


@pytest.fixture
def analysis(study):
    return Analysis(study, Rosenbaum(2.5), balance=Univariate("x", 0.02))


def test_the_pvalue_pays_for_the_level_unless_told_not_to(analysis):
    result = analysis.at(gamma=6).test()
    conditional = 2 * norm.sf(result.deviate)
    assert result.conditional_pvalue == approx(conditional)
    assert result.pvalue == approx(0.98 * conditional + 0.02)
    assert attrs.evolve(analysis, adjust=False).at(gamma=6).test().pvalue == approx(conditional)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_sensitivity_value_is_where_rejection_ends(analysis, solver):
    value = attrs.evolve(analysis, solver=solver).sensitivity_value(0.04)
    assert analysis.at(gamma=value * 0.9999).test().pvalue < 0.04
    assert analysis.at(gamma=value * 1.0001).test().pvalue > 0.04


@pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
def test_sensitivity_values_match_mcnemars_closed_form():
    signs = np.repeat([1.0, -1.0], [80, 20])
    study = Study.from_differences(signs, covariates={"s": np.repeat([1.0, -1.0], [70, 30])})

    def gamma_at(successes, z):
        return brentq(lambda g: (successes * (1 + g) - 100 * g) / math.sqrt(100 * g) - z, 1, 9)

    plain = Analysis(study, Rosenbaum(1), null=SharpNull(tail="normal"), alternative="greater")
    assert plain.sensitivity_value() == approx(gamma_at(80, norm.isf(0.05)), rel=1e-5)
    exact = brentq(lambda g: binom.sf(79, 100, g / (1 + g)) - 0.05, 1, 9)
    assert plain.at(tail="auto").sensitivity_value() == approx(exact, rel=1e-5)
    assert plain.residual_sensitivity_value() == 1
    balanced = attrs.evolve(plain, balance=Univariate("s", 0.01))
    assert balanced.residual_sensitivity_value() == approx(gamma_at(70, norm.isf(0.005)), rel=1e-5)


def test_no_sensitivity_value_without_a_compatible_gamma_that_rejects(frame):
    assert math.isnan(
        Analysis(study_of(frame.assign(y=frame["w"])), Rosenbaum(1)).sensitivity_value()
    )
    # The outcome less the effect is the imbalanced covariate itself: no gamma rejects.
    confounded = Analysis(
        study_of(frame.assign(x=frame["y"], y=frame["y"] + frame["z"])),
        Rosenbaum(1),
        balance=Univariate("x", 0.04),
    ).at(effect=1)
    assert confounded.test().status == "falsified"
    assert math.isnan(confounded.sensitivity_value())


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_falsified_gamma_never_looks_significant(analysis, solver):
    falsified = attrs.evolve(analysis, solver=solver).at(gamma=1)
    result = falsified.test()
    assert result.status == "falsified"
    assert np.isnan(
        [
            result.pvalue,
            result.deviate,
            *falsified.confidence_interval(),
            *falsified.point_estimates(),
        ]
    ).all()
    assert falsified.decide() == "falsified"
    assert not falsified.decide()


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    "null",
    [
        SharpNull(),
        SharpNull(scores="huber"),
        SharpNull(scores="aligned_rank"),
        SharpNull(covariates=["x"]),
        NeymanNull(),
    ],
    ids=repr,
)
def test_an_interval_holds_the_effects_that_are_not_rejected(analysis, alternative, null):
    analysis = attrs.evolve(analysis, alternative=alternative, null=null)
    interval = analysis.confidence_interval(0.9)
    assert (interval.low == -math.inf) == (alternative == "less")
    assert (interval.high == math.inf) == (alternative == "greater")
    for end, outwards in [(interval.low, -1e-4), (interval.high, 1e-4)]:
        if not math.isinf(end):
            assert analysis.at(effect=end + outwards).test().pvalue < 0.1
            assert analysis.at(effect=end - outwards).test().pvalue >= 0.1


def test_intervals_agree_between_solvers(analysis):
    conic = attrs.evolve(analysis, solver="conic")
    assert conic.confidence_interval() == approx(analysis.confidence_interval(), abs=1e-5)
    assert conic.point_estimates() == approx(analysis.point_estimates(), abs=1e-3)


def test_point_estimates_of_pairs_are_expectiles(pairs):
    f = (pairs.outcome * (2 * pairs.treatment - 1)).reshape(-1, 2).sum(axis=1)

    def expectile(weight):
        return brentq(lambda t: np.where(f > t, weight, 1) @ (f - t), -10, 10)

    assert Analysis(pairs, Rosenbaum(3)).point_estimates() == approx(
        (expectile(1 / 3), expectile(3)), abs=1e-5
    )
    assert Analysis(pairs, Rosenbaum(1)).point_estimates() == approx((f.mean(), f.mean()), abs=1e-5)


def test_an_interval_is_unbounded_when_no_effect_can_be_rejected(pairs):
    assert Analysis(pairs, Rosenbaum(40)).confidence_interval() == (-math.inf, math.inf)


def test_a_multiplicative_effect_model_matches_a_shift_on_the_log_scale(frame):
    def multiplicative(effect, study):
        with np.errstate(over="ignore"):
            return study.outcome * (1 - np.exp(-effect))

    on_logs = Analysis(study_of(frame), Rosenbaum(2), null=SharpNull(scores="rank"))
    null = SharpNull(scores="rank", effect_model=multiplicative)
    direct = Analysis(study_of(frame.assign(y=np.exp(frame["y"]))), Rosenbaum(2), null=null)
    assert direct.confidence_interval() == approx(on_logs.confidence_interval(), abs=1e-5)


def test_a_curve_tabulates_the_tests(analysis):
    gammas = [1, 2.5, 6]
    table = analysis.curve(gammas, confidence_level=0.9).to_frame()
    assert table["status"].tolist() == ["falsified", "optimal", "optimal"]
    plain = attrs.evolve(analysis, balance=None)
    for gamma, row in zip(gammas, table.itertuples(), strict=True):
        assert row.pvalue == approx(analysis.at(gamma=gamma).test().pvalue, rel=1e-4, nan_ok=True)
        assert row.unconstrained_pvalue == approx(plain.at(gamma=gamma).test().pvalue, rel=1e-4)
        assert (row.low, row.high) == approx(
            analysis.at(gamma=gamma).confidence_interval(0.9), abs=1e-5, nan_ok=True
        )


@pytest.mark.parametrize("solver", [*SOLVERS, "separable"])
@pytest.mark.parametrize("null", [SharpNull(), NeymanNull()], ids=repr)
def test_an_opposite_effect_has_a_large_pvalue_at_every_gamma(study, solver, null):
    analysis = Analysis(study, Rosenbaum(1), null=null, alternative="less", solver=solver)
    for gamma in (1, 2, 10, 1000):
        result = analysis.at(gamma=gamma).test()
        assert result.pvalue > 0.99
        assert result.status == "approximate"


@pytest.mark.parametrize("search", ["sensitivity_value", "confidence_interval", "decide"])
def test_a_level_at_alpha_is_refused_in_a_search(study, search):
    analysis = Analysis(study, Rosenbaum(3), balance=Univariate("x", 0.05))
    with pytest.raises(ValueError, match=r"No p-value can fall below alpha=0\.05"):
        getattr(analysis, search)()


def test_an_unknown_field_cannot_be_varied(analysis):
    with pytest.raises(UnsupportedError, match="Did you mean 'gamma'"):
        analysis.at(gama=2)
