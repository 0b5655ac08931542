"""The models that are built on blocks, against R and plain cvxpy programs."""

import math

import attrs
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

from tests.designs import matched_frame, study_of
from toolkit import Analysis, DataError, NeymanNull, SharpNull, Study, UnsupportedError
from toolkit_balance import Bonferroni, Univariate
from toolkit_models import (
    BiasQuantile,
    CovariateAdaptive,
    Divergence,
    FogartyHasegawa,
    OddsBounds,
    Rosenbaum,
    quantile_limits,
)

R_LIKE = pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")


def plain_deviate(frame, restrict, level=None):
    """The least deviate, from a program written set by set with none of the toolkit."""
    groups = [group for _, group in frame.groupby("set")]
    chances = [cp.Variable(len(group), nonneg=True) for group in groups]

    def moments(column):
        excess = variance = 0
        for group, p in zip(groups, chances, strict=True):
            sign = 1 if group["z"].sum() == 1 else -1
            x = sign * (group[column] - group[column].mean()).to_numpy()
            excess += x[group["z"] == (sign > 0)][0] - x @ p
            variance += x**2 @ p - cp.square(x @ p)
        return excess, variance

    constraints = [cp.sum(p) == 1 for p in chances] + restrict(chances)
    if level:
        excess, variance = moments("x")
        constraints.append(cp.abs(excess) <= norm.isf(level / 2) * cp.sqrt(variance))
    problem = cp.Problem(cp.Minimize(cp.quad_over_lin(*moments("y"))), constraints)
    return math.sqrt(problem.solve("CLARABEL"))


def kl(radius):
    return lambda ps: [sum(np.log(p.size) - cp.sum(cp.entr(p)) for p in ps) <= radius * len(ps)]


def chi2(radius):
    return lambda ps: [sum(p.size * cp.sum_squares(p - 1 / p.size) for p in ps) <= radius * len(ps)]


def ratios(gamma):
    return lambda ps: [cp.max(p) <= gamma * cp.min(p) for p in ps]


@pytest.mark.parametrize("level", [None, 0.5])
@pytest.mark.parametrize(
    ("model", "restrict"),
    [
        (Divergence(0.1), kl(0.1)),
        (Divergence(0.25, kind="chi2"), chi2(0.25)),
        (Divergence(0.1) & Rosenbaum(3), lambda ps: kl(0.1)(ps) + ratios(3)(ps)),
        (Divergence(0.1) & Divergence(0.19, "chi2"), lambda ps: kl(0.1)(ps) + chi2(0.19)(ps)),
    ],
    ids=["kl", "chi2", "kl and ratios", "kl and chi2"],
)
def test_divergences_and_intersections_match_a_plain_program(model, restrict, level):
    frame = matched_frame(30, effect=2)
    options = {"balance": level and Univariate("x", level), "null": SharpNull()}
    expected = plain_deviate(frame, restrict, level)
    for solver in ("auto", "conic"):
        result = Analysis(study_of(frame), model, solver=solver, **options).test()
        assert result.deviate == approx(expected, rel=2e-5)
        assert [test.binding for test in result.constraints] == ([True] if level else [])


@pytest.mark.parametrize("kind", ["kl", "chi2"])
def test_a_divergence_runs_from_randomization_to_certainty(study, kind):
    analysis = Analysis(study, Divergence(0, kind))
    assert analysis.test().deviate == approx(Analysis(study, Rosenbaum(1)).test().deviate)
    assert analysis.at(radius=1e-14).test().deviate == approx(analysis.test().deviate)
    assert analysis.at(radius=100).test().pvalue == 1
    assert analysis.at(radius=analysis.sensitivity_value()).test().pvalue == approx(0.05, abs=1e-5)


def test_covariate_adaptive_matches_an_independent_program(shared):
    for case in shared.ours("covariate_adaptive"):
        model = CovariateAdaptive(case["gamma"], propensity=case["propensity"])
        balance = Bonferroni(case["balance"], case["level"]) if case["balance"] else None
        result = Analysis(shared.study(case["data"]), model, balance=balance).test()
        assert result.squared_deviate == approx(case["squared_deviate"], rel=1e-3)


@pytest.mark.parametrize("null", [SharpNull(), NeymanNull()], ids=repr)
def test_equal_propensities_give_rosenbaums_model(frame, null):
    study = study_of(frame.assign(e=0.1 + frame["set"] / 100))
    first, second = (
        Analysis(study, model, balance=Univariate("x"), null=null).test()
        for model in (CovariateAdaptive(2.5, "e"), Rosenbaum(2.5))
    )
    assert (first.pvalue, first.status) == (approx(second.pvalue), second.status)


def test_bad_propensities_are_refused(study):
    for column, message in [("x", "between 0 and 1"), ("z", "is the treatment")]:
        with pytest.raises(DataError, match=message):
            Analysis(study, CovariateAdaptive(2, column)).test()


def r_null(options):
    if options["trim"] is None:
        return SharpNull(options.get("tau", 0), tail="normal")
    shape = {"inner": options["inner"], "trim": options["trim"]}
    return SharpNull(options.get("tau", 0), "huber", tail="normal", **shape)


@R_LIKE
def test_bias_quantile_matches_senmk(shared):
    for case in shared.peers("senmk"):
        study, options = shared.peer_study(case), case["options"]
        null = r_null(options)
        if options["TonT"]:  # R then divides a set's scores by n - 1 in place of n.
            weights = (study.sets.sizes / (study.sets.sizes - 1))[study.sets.index]
            null = attrs.evolve(null, scores=lambda y, weights=weights: y * weights)
        model = BiasQuantile(options["gamma"], unbounded=len(study.sets) - options["k"])
        side = options["alternative"]
        result = Analysis(study, model, null=null, alternative=side, solver="separable").test()
        assert result.deviate == approx(case["results"]["deviate"], rel=1e-8), options


@R_LIKE
def test_quantile_limits_match_gamma_seq(shared):
    for case in shared.peers("Gamma_seq"):
        options = {"null": r_null(case["options"]), "alternative": "greater", "solver": "separable"}
        analysis = Analysis(shared.peer_study(case), BiasQuantile(1), **options)
        table = quantile_limits(analysis, ranks=case["options"]["ks"]).to_frame()
        expected = case["results"]["lower_limits"][::-1]
        assert table["lower_limit"].tolist() == approx(expected, rel=2e-4)


@pytest.mark.parametrize("gamma", [1, 2])
@pytest.mark.parametrize("balance", [None, Univariate("w", 0.02)], ids=repr)
def test_bias_quantile_is_at_most_the_worst_choice_of_a_free_set(gamma, balance):
    @attrs.frozen
    class OneFree(Rosenbaum):
        free: int

        def oracle(self, weights, study):
            loose, tight = (Rosenbaum(g).oracle(weights, study) for g in (1e9, self.gamma))
            return np.where(study.sets.index == self.free, loose, tight)

    analysis = Analysis(study_of(matched_frame(40)), BiasQuantile(gamma, 1), balance=balance)
    each = [attrs.evolve(analysis, model=OneFree(gamma, i)).test().deviate for i in range(40)]
    hull = analysis.test().deviate
    assert np.nanmin(each) - 0.1 < hull <= np.nanmin(each) + 1e-6
    assert hull == approx(attrs.evolve(analysis, solver="conic").test().deviate, rel=1e-4)


def test_every_quantile_has_a_limit_and_they_are_plotted():
    analysis = Analysis(study_of(matched_frame(24)), BiasQuantile(1))
    limits = quantile_limits(analysis, 0.1)
    table = limits.to_frame()
    assert table["rank"].tolist() == list(range(1, 25))
    assert table["lower_limit"].is_monotonic_increasing
    assert table["lower_limit"].iloc[0] == 1
    rosenbaum = attrs.evolve(analysis, model=Rosenbaum(1)).sensitivity_value(0.1)
    assert table["lower_limit"].iloc[-1] == approx(rosenbaum, rel=1e-4)
    assert limits.plot().lines[0].get_xydata() == approx(table.iloc[:, 1:].to_numpy())
    plt.close("all")
    with pytest.raises(ValueError, match="ranks must be whole numbers from 1 to 24"):
        quantile_limits(analysis, ranks=[0.9])
    with pytest.raises(TypeError, match="must be of BiasQuantile"):
        quantile_limits(attrs.evolve(analysis, model=Rosenbaum(1)))
    with pytest.raises(TypeError, match=r"as in Analysis\(study"):
        quantile_limits(analysis.study)
    assert quantile_limits(analysis, 0.1, ranks=23).to_frame().iloc[0].equals(table.iloc[22])


def test_the_advice_for_a_weak_null_keeps_the_free_sets_free_in_a_search(pairs):
    analysis = Analysis(pairs, BiasQuantile(1, unbounded=1), null=NeymanNull())
    with pytest.raises(UnsupportedError, match='parameter="gamma_1"'):
        analysis.test()
    bounded = attrs.evolve(analysis, model=analysis.model & Rosenbaum(10))
    assert bounded.at(gamma_1=1.5).test().pvalue > bounded.at(gamma=1.5).test().pvalue


@pytest.mark.parametrize("model", [BiasQuantile(2, 3), Divergence(0.1)], ids=repr)
def test_the_weak_null_needs_the_bias_bounded(study, model):
    analysis = Analysis(study, model, null=NeymanNull())
    with pytest.raises(UnsupportedError, match=r"model & Rosenbaum\(10\)"):
        analysis.test()
    bounded = attrs.evolve(analysis, model=model & Rosenbaum(2.5)).test()
    assert bounded.deviate == approx(attrs.evolve(analysis, model=Rosenbaum(2.5)).test().deviate)


def with_propensities(frame):
    return pd.concat([frame, (1 / (1 + np.exp(-0.3 * frame["w"]))).rename("e")], axis=1)


UNBOUNDED = [BiasQuantile(2, 2), Divergence(0.2, "chi2")]  # They let a chance reach 0.


@R_LIKE
@pytest.mark.parametrize("null", [SharpNull(), SharpNull(0.2, "huber"), NeymanNull()], ids=repr)
@pytest.mark.parametrize(
    "model",
    [
        CovariateAdaptive(2.5, "e"),
        BiasQuantile(2, 0),
        Divergence(0.002),
        *UNBOUNDED,
        FogartyHasegawa(4, 2) & CovariateAdaptive(3, "e"),
    ],
    ids=lambda model: repr(model)[:34],
)
def test_a_constraint_can_only_sharpen_any_model(model, null):
    compared, is_unbounded = 0, model in UNBOUNDED
    for seed in range(3):
        frame = with_propensities(matched_frame(40, largest=2, seed=seed))
        plain = Analysis(study_of(frame.assign(rare=frame["w"] > 1.5)), model, null=null)
        if isinstance(null, NeymanNull) and is_unbounded:
            with pytest.raises(UnsupportedError, match=r"model & Rosenbaum\(10\)"):
                plain.test()
            plain = attrs.evolve(plain, model=model & Rosenbaum(3))
        least = plain.test().deviate
        for balance in (Univariate("w", 0.3), Bonferroni(["x", "rare"], 0.02)):
            result = attrs.evolve(plain, balance=balance).test()
            if result.status != "falsified":
                assert result.deviate >= least - 1e-4 * least
                compared += least > 0
    assert compared


def test_lopsided_propensities_get_an_accurate_tail():
    # The larger outcome of each pair had little chance of treatment, which skews the total.
    rng = np.random.default_rng(0)
    sizes = rng.uniform(1, 2, 200)
    y = np.outer(sizes * np.where(np.arange(200) < 8, 1, -1), [0.5, -0.5]).ravel()
    frame = {"z": np.tile([1, 0], 200), "y": y, "set": np.arange(400) // 2}
    study = Study.from_frame(frame | {"e": np.where(y > 0, 0.015, 0.5)}, "z", "y", "set")
    analysis = Analysis(study, CovariateAdaptive(1, "e"), alternative="greater")
    totals = sum(size * (rng.random(400_000) < 0.015) for size in sizes)
    result = analysis.test()
    assert result.pvalue == approx(np.mean(totals >= sizes[:8].sum()), rel=0.05)
    assert result.pvalue > 2 * norm.sf(result.deviate)
    assert analysis.decide(1.01 * result.pvalue)
    assert not analysis.decide(0.99 * result.pvalue)


def test_odds_bounds_are_computed_once_for_a_region_even_with_another_oracle(study):
    calls = []

    @attrs.frozen
    class Counted(OddsBounds):
        def bounds(self, study):
            calls.append(study)
            return 1, 2

        def oracle(self, weights, study):
            return super().oracle(weights, study)

    Counted().region(study, study.outcome[None])  # The first on a study also probes the override.
    calls.clear()
    region, known = (
        model.region(study, study.outcome[None]) for model in (Counted(), Rosenbaum(2))
    )
    for a in ([1.0], [-1.0]):
        found, expected = (r.support(np.array(a), np.ones(1), 1e-9)[1] for r in (region, known))
        assert found == approx(expected)
    assert calls == [study]


def test_bad_propensities_are_blamed_under_the_conic_solver_too(study):
    model = CovariateAdaptive(2, np.full((len(study), 2), 0.5))
    with pytest.raises(DataError, match="must be one-dimensional"):
        Analysis(study, model, solver="conic").test()
