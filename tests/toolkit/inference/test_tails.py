"""Accurate tails, against R, closed forms and brute force."""

import math

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom, hypergeom, norm, wilcoxon

from tests import brute_force
from tests.benchmarks import tail_error
from tests.designs import frame_of, matched_frame, study_of
from tests.simulations.validity import sharp_cell
from toolkit import (
    Allocation,
    Analysis,
    ApproximationWarning,
    NeymanNull,
    NullHypothesis,
    Region,
    SensitivityModel,
    SharpNull,
    Study,
)
from toolkit_balance import Split, Univariate
from toolkit_models import FogartyHasegawa, Rosenbaum, StratifiedAssignments, StratifiedOdds

ACCURATE = SharpNull(tail="accurate")


def greater(study, model, **options):
    return Analysis(study, model, alternative="greater", **options)


def signs(positive, negative, zero=0):
    return Study.from_differences(np.repeat([1, -1, 0], [positive, negative, zero]))


def skewed(size=6, count=40, seed=0):
    frame = frame_of([size] * count, [1] * count, seed)
    return study_of(frame.assign(y=np.exp(1.3 * frame["y"])))


def from_tables(tables):
    """Strata from 2 x 2 tables, whose rows are the arms and whose first column has the events."""
    counts = np.ravel(tables)
    cell = np.repeat(np.arange(len(counts)), counts)
    return Study.from_arrays(cell % 4 < 2, cell % 2 == 0, cell // 4)


def test_signed_ranks_match_senwilcoxexact(shared):
    for case in shared.peers("senWilcoxExact"):
        options = case["options"]
        if "data" in case:
            study = shared.peer_study(case)
        else:  # R drops a zero before it ranks.
            study = Study.from_differences([d for d in options["differences"] if d])
        # At tau = 0.0935 two differences tie, and R splits them by rounding error. So do we here.
        null = SharpNull(options.get("tau", 0) - 1e-9, "signed_rank", tail="accurate")
        side = options.get("alternative", "greater")
        result = Analysis(study, Rosenbaum(options["gamma"]), null=null, alternative=side).test()
        assert (result.tail, result.pvalue) == ("exact", approx(case["results"]["pvalue"]))


@pytest.mark.parametrize("key", ["mcnemar", "mh"])
def test_binary_outcomes_match_mh_and_its_normal_version(shared, key):
    for case in shared.peers(key):
        options, expected = case["options"], case["results"]
        study = shared.peer_study(case) if "data" in case else from_tables(options["tables"])
        analysis = greater(study, StratifiedOdds(options["gamma"]), null=ACCURATE)
        result = analysis.test()
        assert result.tail == "exact"
        assert result.pvalue == approx(expected["pvalue"], rel=1e-5), case
        normal = attrs.evolve(analysis, solver="separable").test().deviate
        assert norm.sf(normal) == approx(expected["normal_pvalue"], rel=1e-4)


@pytest.mark.parametrize("gamma", [1, 1.7])
def test_discordant_pairs_get_the_binomial_tail_by_default(gamma):
    analysis, chance = greater(signs(14, 6, 100), Rosenbaum(gamma)), gamma / (1 + gamma)
    result = analysis.test()
    assert (result.tail, result.status) == ("exact", "optimal")
    assert result.pvalue == approx(binom.sf(13, 20, chance), rel=1e-10)
    less, both = (attrs.evolve(analysis, alternative=side) for side in ("less", "two-sided"))
    assert less.test().pvalue == approx(binom.cdf(14, 20, 1 - chance), rel=1e-10)
    assert both.test().pvalue == approx(min(2 * result.pvalue, 1))


@pytest.mark.parametrize(("positive", "negative"), [(30_000, 29_000), (900, 100), (40, 0), (0, 9)])
def test_an_exact_tail_keeps_its_digits_however_large_the_study_or_small_the_tail(
    positive, negative
):
    result = greater(signs(positive, negative), Rosenbaum(1.01), null=ACCURATE).test()
    expected = binom.sf(positive - 1, positive + negative, 1.01 / 2.01)
    assert (result.tail, result.pvalue) == ("exact", approx(expected, rel=1e-8, abs=0))


def test_three_events_in_a_stratum_get_fishers_tail():
    result = greater(from_tables([[1, 19], [2, 978]]), StratifiedOdds(1)).test()
    assert (result.tail, result.pvalue) == ("exact", approx(hypergeom.sf(0, 1000, 3, 20)))


def test_signed_ranks_at_gamma_one_match_scipy():
    differences = np.random.default_rng(0).normal(0.3, 1, 150)
    null = SharpNull(scores="signed_rank", tail="accurate")
    result = Analysis(Study.from_differences(differences), Rosenbaum(1), null=null).test()
    assert result.tail == "exact"
    assert result.pvalue == approx(wilcoxon(differences, method="exact").pvalue)


@pytest.mark.parametrize("outcome", tail_error.OUTCOMES)
@pytest.mark.parametrize("design", tail_error.DESIGNS)
def test_small_skewed_designs_are_within_a_tenth_of_brute_force(design, outcome):
    ratios = np.array([tail_error.ratio(*tail_error.case(design, outcome, s)) for s in range(6)])
    assert np.isfinite(ratios).sum() >= 3
    assert ratios[np.isfinite(ratios)] == approx(1, abs=0.1)


@pytest.mark.parametrize("solver", ["auto", "conic"])
def test_a_constraint_lowers_the_tail_to_that_of_brute_force(solver):
    frame = frame_of([3] * 6, [1] * 6, effect=2)
    # To favour large outcomes everywhere would unbalance x, which follows them in some sets only.
    x = np.where(frame["set"] < 2, frame["y"], -frame["y"])
    study = study_of(frame.assign(y=np.exp(frame["y"]), x=x))
    result = greater(study, Rosenbaum(4), balance=Univariate("x", 0.6), solver=solver).test()
    expected = brute_force.worst_balanced_tail(study, 4, "x", norm.isf(0.3))
    assert result.conditional_pvalue == approx(expected, rel=0.05)
    assert result.pvalue == approx(result.conditional_pvalue + 0.6)
    assert expected < 0.9 * brute_force.worst_tail(study, 4)


@pytest.mark.parametrize("seed", range(8))
def test_a_tail_is_called_exact_only_if_it_is(seed):
    frame = frame_of([2, 3, 4, 4, 3, 5], [1, 2, 1, 3, 1, 1], seed)
    study = study_of(frame.assign(y=frame["y"] > 1 if seed % 2 else frame["y"].round()))
    for gamma in (1, 3):
        result = greater(study, Rosenbaum(gamma)).test()
        if gamma == 1 or seed % 2:
            assert result.tail == "exact"
        if result.tail == "exact":
            assert result.pvalue == approx(brute_force.worst_tail(study, gamma), rel=1e-9)
        else:
            assert (result.tail, result.status) == ("convolution", "approximate")
            assert "local search" in result.notes[-1]


@pytest.mark.parametrize("outlier", [1e3, 1e9, -1e9])
@pytest.mark.parametrize("row", [0, 1])
def test_an_outlier_does_not_blur_the_other_sets(outlier, row):
    frame = frame_of([3] * 8, [1] * 8, effect=2).sort_values(["set", "z"], ascending=False)
    frame.iloc[row, frame.columns.get_loc("y")] = outlier
    study = study_of(frame)
    expected = brute_force.worst_tail(study, 1.5)
    assert greater(study, Rosenbaum(1.5)).test().pvalue == approx(expected, rel=0.02)


def test_ties_count_in_full_off_a_lattice():
    differences = np.append(np.repeat([1.0, -1.0], [9, 3]), [math.pi, -math.e, math.sqrt(2)])
    study = Study.from_differences(differences)
    expected = brute_force.worst_tail(study, 1.2)
    assert (
        expected <= greater(study, Rosenbaum(1.2), null=ACCURATE).test().pvalue <= 1.001 * expected
    )


def test_a_large_skewed_study_matches_simulated_assignments():
    frame = frame_of([11] * 150, [1] * 150, effect=0.35)
    study = study_of(frame.assign(y=np.exp(1.3 * frame["y"])))
    y, rng = study.outcome.reshape(150, 11), np.random.default_rng(0)
    totals = sum(rng.choice(row, 400_000) for row in y)
    simulated = np.mean(totals >= study.outcome @ study.treatment)
    result = greater(study, Rosenbaum(1)).test()
    assert result.pvalue == approx(simulated, abs=4 * math.sqrt(simulated / 400_000))
    assert norm.sf(result.deviate) < 0.7 * simulated


def test_auto_keeps_the_normal_tail_on_smooth_studies(study, pairs, shared):
    public = ("college.csv", "simulated_full.csv", "hdl.csv", "periodontal.csv")
    for each in (study, pairs, *map(shared.study, public)):
        result = Analysis(each, Rosenbaum(1.5)).test()
        assert (result.tail, result.pvalue) == (
            "normal",
            approx(2 * norm.sf(result.deviate), rel=1e-6, abs=0),
        )


def test_the_choice_of_tail_ignores_who_was_treated_and_gamma():
    frame = frame_of([6] * 40, [1] * 40)
    for y, normal in [(frame["w"], True), (np.exp(2 * frame["w"]), False)]:
        for shift, gamma in [(0, 1), (1, 1), (2, 5)]:
            z = np.roll(frame["z"].to_numpy().reshape(40, 6), shift, axis=1).ravel()
            result = Analysis(study_of(frame.assign(y=y, z=z)), Rosenbaum(gamma)).test()
            assert (result.tail == "normal") == normal


def test_a_lattice_is_seen_through_slight_noise():
    differences = np.repeat([1.0, -1.0], [25, 15]) + np.random.default_rng(0).normal(0, 1e-3, 40)
    result = greater(Study.from_differences(differences), Rosenbaum(1)).test()
    assert result.tail == "convolution"
    assert binom.sf(25, 40, 0.5) < result.pvalue < 1.001 * binom.sf(24, 40, 0.5)


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        (signs(14, 6), "takes few values"),
        (skewed(), "is skewed"),
        (study_of(matched_frame(6)), "too few sets"),
        (Study.from_differences([1000, *np.linspace(-1, 2, 30)]), "set 0 gives 100%"),
    ],
)
def test_the_normal_tail_warns_at_the_callers_line_where_auto_would_switch(study, cause):
    analysis = Analysis(study, Rosenbaum(1.2), null=SharpNull(tail="normal"))
    with pytest.warns(ApproximationWarning, match=f'{cause}.*tail="auto"') as caught:
        result = analysis.test()
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.tail, result.pvalue) == (
        "normal",
        approx(2 * norm.sf(result.deviate), rel=1e-6, abs=0),
    )
    assert analysis.at(tail="auto").test().tail != "normal"
    with pytest.warns(ApproximationWarning, match=cause):
        analysis.sensitivity_value()


def test_a_normal_tail_that_fails_only_far_out_warns_there():
    y = np.tile(np.exp(np.linspace(0, 3, 11)), 110) + np.random.default_rng(0).normal(0, 0.1, 1210)
    chosen = np.append(np.full(11, 10), np.arange(99) % 11)
    study = Study.from_arrays((np.arange(11) == chosen[:, None]).ravel(), y, np.arange(1210) // 11)
    analysis = greater(study, Rosenbaum(1))
    with pytest.warns(ApproximationWarning, match='is skewed.*tail="accurate"'):
        result = analysis.at(effect=-0.25).test()
    assert result.tail == "normal"
    assert analysis.at(effect=-0.25, tail="accurate").test().pvalue > 1.25 * result.pvalue
    with pytest.warns(ApproximationWarning, match="is skewed"):
        analysis.confidence_interval(0.999)
    analysis.confidence_interval(0.95)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("balance", [None, Univariate("w", 0.01)], ids=repr)
@pytest.mark.parametrize("counts", [False, True])
def test_decisions_searches_and_curves_agree_with_the_test(alternative, balance, counts):
    study = skewed()
    study = study.with_outcome(study.to_rows(study.outcome // 10)) if counts else study
    analysis = Analysis(study, Rosenbaum(1.5), balance=balance, alternative=alternative)
    result = analysis.test()
    assert result.tail != "normal"
    assert analysis.curve([1.5])["pvalue"][0] == result.pvalue

    value = analysis.sensitivity_value()
    assert analysis.at(gamma=value).test().pvalue < 0.05
    assert analysis.at(gamma=value * 1.01).test().pvalue > 0.05
    near = analysis.at(gamma=0.9 * value)
    assert near.decide(near.test().pvalue * 1.0001)
    assert not near.decide(near.test().pvalue * 0.9999)

    low = analysis.confidence_interval().low
    assert analysis.at(effect=low - 0.01).test().pvalue < 0.05
    assert analysis.at(effect=low + 0.01).test().pvalue > 0.05


def test_an_interval_holds_zero_when_the_exact_test_retains_it():
    analysis = greater(Study.from_differences(np.repeat([2, -2, 0], [14, 6, 100])), Rosenbaum(1))
    assert analysis.test().pvalue > 0.05
    assert analysis.confidence_interval().low <= 0


@attrs.frozen
class Stated(SensitivityModel):
    gamma: float

    def constraints(self, p, study):
        return Rosenbaum(self.gamma).constraints(p, study)


@attrs.frozen
class Shifted(NullHypothesis):
    effect: float = 0.0

    def statistic(self, study):
        return study.outcome - self.effect * study.treatment


@pytest.mark.parametrize(
    "options",
    [
        {"model": Stated(2)},
        {"model": FogartyHasegawa(2, 2, beta=0)},
        {"model": StratifiedAssignments(2)},
        {"null": Shifted()},
        *({"solver": name} for name in ("conic", "dinkelbach", "separable")),
    ],
    ids=repr,
)
def test_every_model_null_and_solver_gets_the_accurate_tail(options):
    result = attrs.evolve(greater(signs(24, 4, 9), Rosenbaum(2)), **options).test()
    assert result.tail != "normal"
    assert result.pvalue == approx(binom.sf(23, 28, 2 / 3), rel=5e-3)


def test_a_budget_of_bias_is_spread_evenly_over_equal_pairs():
    # Beyond the mean, Hoeffding (1956) showed equal chances to give the largest tail.
    result = greater(signs(24, 4), FogartyHasegawa(9, 1.5, beta=0)).test()
    assert result.pvalue == approx(binom.sf(23, 28, 0.6), rel=0.01)


@pytest.mark.parametrize("design", ["strata, odds", "strata, assignments"])
def test_a_constraint_in_strata_is_within_a_tenth_of_brute_force(design):
    cases = [tail_error.case(design, "mostly zero", seed) for seed in range(4)]
    ratios = np.array([tail_error.ratio(*case, level=0.3) for case in cases])
    assert np.isfinite(ratios).sum() >= 2
    assert ratios[np.isfinite(ratios)] == approx(1, abs=0.1)


def test_each_part_of_a_split_gets_its_own_tail():
    result = greater(skewed(), Rosenbaum(2), balance=Split(["w"], constrained=False)).test()
    assert [part.tail for part in result.parts] == ["convolution"] * 2


class Moments(Region):
    """Gives another region's moments, with the variances multiplied, and nothing more."""

    def __init__(self, inner, factor):
        self.inner, self.factor = inner, factor

    def support(self, a, b, tolerance):
        found, bound = self.inner.support(a, self.factor * b, tolerance)
        return Allocation(found.point, found.excess, self.factor * found.variance), bound

    def probabilities(self, point):
        return self.inner.probabilities(point)


@attrs.frozen
class Opaque(SensitivityModel):
    factor: float

    def region(self, study, scores):
        return Moments(StratifiedOdds(1.2).region(study, scores), self.factor)


@attrs.frozen
class OwnTail(SharpNull):
    def tail(self, program):
        normal = super().tail(program)
        return lambda z: normal(z - 0.1)


@pytest.mark.parametrize(
    ("study", "model", "null", "message"),
    [
        (from_tables([[2, 18], [1, 979]]), Opaque(1), SharpNull(), "region of Opaque does not fix"),
        (signs(14, 6), Opaque(2), SharpNull(), "region of Opaque does not fix"),
        (signs(14, 6), Rosenbaum(1), OwnTail(), "OwnTail defines its own region or tail"),
    ],
)
def test_what_cannot_have_an_accurate_tail_warns(study, model, null, message):
    with pytest.warns(ApproximationWarning, match=message):
        result = greater(study, model, null=null).test()
    own = isinstance(null, OwnTail)
    assert result.tail == ("custom" if own else "normal")
    assert result.pvalue == approx(norm.sf(result.deviate - 0.1 * own), rel=1e-6, abs=0)


@pytest.mark.parametrize("null", [SharpNull(), SharpNull(scores="aligned_rank"), Shifted()])
def test_an_interval_for_a_binary_outcome_points_to_the_weak_null(null):
    analysis = Analysis(signs(30, 10, 110), Rosenbaum(1), null=null)
    with pytest.warns(ApproximationWarning, match="constant shift.*NeymanNull"):
        analysis.confidence_interval()
    low, high = attrs.evolve(analysis, null=NeymanNull()).confidence_interval()
    assert 0.02 < low < 20 / 150 < high < 0.25


def test_an_unknown_tail_is_refused():
    with pytest.raises(ValueError, match=r"^tail must be one of .*Did you mean 'accurate'"):
        SharpNull(tail="acurate")


@pytest.mark.parametrize(
    "cell", [("1:10", "0/1 at 0.05", 50, 1, 1), ("small strata", "mostly zero", 20, 2, 1)]
)
def test_size_on_a_slice_of_the_validity_study(cell):
    assert [0 < row["size"] <= row["alpha"] for row in sharp_cell(*cell)] == [True] * 3
    normal = sharp_cell(*cell, null=SharpNull(tail="normal"))
    assert [row["warned"] > 0.5 for row in normal] == [True] * 3


@pytest.mark.parametrize("model", [Rosenbaum(1e6), Stated(1e6)], ids=repr)
def test_cvxpy_finds_the_tail_at_a_huge_gamma(model):
    analysis = Analysis(skewed(4, 12), model, balance=Univariate("w"), solver="conic")
    expected = attrs.evolve(analysis, model=Rosenbaum(1e6), solver="auto").test()
    assert expected.tail == "convolution"
    # So much bias explains anything. The point is that cvxpy's steps get there, and do not fail.
    assert (analysis.test().tail, analysis.test().pvalue, expected.pvalue) == ("convolution", 1, 1)
