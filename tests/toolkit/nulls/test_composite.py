"""The composite nulls against R, against their definitions, and in their exact size."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import binom, norm, poisson

from tests import composite_reference as reference
from tests.simulations import composite as exact
from toolkit import (
    Analysis,
    ApproximationWarning,
    AttributableEffect,
    EffectQuantile,
    RiskDifference,
    RiskRatio,
    Study,
    silenced,
)
from toolkit.references.poisson_guard import poisson_tail
from toolkit_balance import Hotelling, Univariate
from toolkit_models import OddsBounds, Rosenbaum

SIDES = {1: "greater", -1: "less"}


def drawn(seed, sizes, *, events=True, side=1, shift=2.0, order=None):
    """A full match whose covariates predict the outcome. Measurements have ties."""
    rng = np.random.default_rng(seed)
    sets = np.repeat(np.arange(len(sizes)), sizes)
    z = (np.diff(sets, prepend=-1) > 0) == (sets % 3 < 2)
    x, other, noise = rng.normal(size=(3, len(z)))
    y = x + noise / 2 + side * shift * (z - 0.5)
    z, y, sets, x, other = (
        column[slice(None) if order is None else order]
        for column in (z, y > 0 if events else np.round(2 * y) / 2, sets, x, other)
    )
    with silenced():
        return Study.from_arrays(z, y, sets, covariates={"x": x, "other": other})


def nulls(sizes, side):
    """One of each, with whether it needs events, that `drawn` gives evidence against."""
    rank = sum(sizes) - 1 if side > 0 else 2
    yield RiskDifference(0.05 * side), True
    yield RiskRatio(1.2**side), True
    yield EffectQuantile(0.5 * side, rank=rank), False
    yield EffectQuantile(0, rank=rank, stephenson=min(3, max(sizes)), switch=False), False
    if side > 0:
        yield RiskDifference(0.1, monotone=True), True
        yield RiskRatio(1.3, monotone=True), True
        yield AttributableEffect(1), True


def run(study, gamma, null, side=1, **options):
    with silenced():
        return Analysis(
            study, Rosenbaum(gamma), null=null, alternative=SIDES[side], **options
        ).test()


def peer_null(key, options, units):
    if key == "attributable":
        return AttributableEffect(options["a"], tail="normal")
    if key == "effect_quantile":
        c, k, s, switch = (options[name] for name in ("c", "k", "s", "switch"))
        return EffectQuantile(c, rank=k, stephenson=s, switch=switch, tail="normal")
    shared = {"monotone": options["effects"] == "nonnegative", "tail": "normal"}
    if key == "risk_ratio":
        return RiskRatio(options["null"], **shared)
    return RiskDifference(round(options["null"] * units) / units, **shared)


@pytest.mark.parametrize(
    "key", ["attributable", "effect_quantile", "risk_difference", "risk_ratio"]
)
def test_the_normal_tail_gives_the_answers_of_r(shared, key):
    for case in shared.peers(key, "more_peers.json"):
        study, options, results = shared.peer_study(case), case["options"], case["results"]
        analysis = Analysis(
            study,
            Rosenbaum(options["gamma"]),
            null=peer_null(key, options, len(study)),
            alternative=options.get("alternative", "greater").replace(".", "-"),
        )
        with silenced():
            found = analysis.test().pvalue
            assert found >= results["pvalue"] - 1e-8
            if "relaxed_pvalue" in results:
                assert found == approx(results["relaxed_pvalue"], abs=case["tolerance"])
            else:
                separable = attrs.evolve(analysis, solver="separable").test()
                assert separable.pvalue == approx(results["pvalue"], abs=1e-8)


def test_the_limits_of_quantiles_are_those_of_r(shared):
    for case in shared.peers("effect_quantile_limits", "more_peers.json"):
        options = case["options"]
        null = EffectQuantile(switch=options["switch"], tail="normal")
        model = Rosenbaum(options["gamma"])
        analysis = Analysis(shared.peer_study(case), model, null=null, alternative="greater")
        with silenced():
            band = analysis.effect_quantiles(ranks=options["k"])
        expected = [-np.inf if low is None else low for low in case["results"]["lower"]]
        assert band["low"] == approx(expected, abs=case["tolerance"])


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("sizes", [[2] * 30, [2, 3, 3, 4, 3, 2] * 3], ids=["pairs", "full"])
def test_options_and_bias_are_chosen_together_as_a_conic_program_does(sizes, side):
    gains = []
    for null, events in nulls(sizes, side):
        study = drawn(1, sizes, events=events, side=side, shift=2.5)
        # This covariate follows the outcome but is perfectly balanced, so bias would upset it.
        x, z = (study.sets.centre(1.0 * v) for v in (study.outcome, study.treatment))
        x += study.column("other") / 4
        x -= z * (x @ z) / (z @ z)
        study = study.with_columns({"x": study.to_rows(x)})
        sets = list(reference.tables(null, study, side, x))
        total = reference.budget(null, study, side)
        free = run(study, 2, null, side)
        held = run(study, 2, null, side, balance=Univariate("x", level=0.9))
        # So small a study gives the test a margin, which the reference meets at the worst case.
        limit = held.constraints[0].limit
        assert max(free.deviate, 0) == approx(reference.least_deviate(sets, total, 2), abs=1e-4)
        assert max(held.deviate, 0) == approx(
            reference.least_deviate(sets, total, 2, limit), abs=1e-3
        )
        gains.append(held.deviate - free.deviate)
    assert max(gains) > 0.02


def test_no_pure_choice_of_options_and_chances_is_worse_and_one_is_nearly_as_bad():
    study = Study.from_differences([0] * 5, covariates={"x": [1.0, -0.5, 0.8, -1.2, 0.3]})
    study = study.with_outcome([1, 0] * 4 + [1, 1])
    for null in (AttributableEffect(1), RiskDifference(0.2, monotone=True), RiskRatio(1.5)):
        found = run(study, 2, null, balance=Univariate("x", level=0.9))
        sets = list(reference.tables(null, study, 1, study.column("x")))
        total, limit = reference.budget(null, study, 1), found.constraints[0].limit
        brute = reference.least_pure_deviate(sets, total, 2, limit)
        assert 0 < found.deviate <= brute + 1e-6
        assert found.deviate > brute - 0.1


@pytest.mark.parametrize("side", SIDES)
def test_the_short_list_of_a_large_set_loses_no_worst_case(side):
    for null, events in nulls([29], side):
        sizes = [7, 5, 7, 2, 2, 3, 3] if events else [5, 5, 5, 5, 2, 2, 2, 3]
        study = drawn(2, sizes, events=events, side=side, shift=3)
        sets = list(reference.tables(null, study, side, study.column("x")))
        expected = reference.least_deviate(sets, reference.budget(null, study, side), 1.5)
        assert expected > 0
        assert run(study, 1.5, null, side).deviate == approx(expected, abs=1e-4)


@given(
    st.integers(0, 10**6),
    st.lists(st.sampled_from([2, 2, 3, 4, 8]), min_size=8, max_size=20),
    st.sampled_from([1.0, 1.3, 2.5]),
    st.sampled_from([1, -1]),
    st.sampled_from([Univariate("x", level=0.5), Hotelling(["x", "other"], level=0.5)]),
)
def test_a_constraint_only_raises_the_deviate_and_order_is_immaterial(
    seed, sizes, gamma, side, test
):
    choices = list(nulls(sizes, side))
    null, events = choices[seed % len(choices)]
    order = np.random.default_rng(seed).permutation(sum(sizes))
    study, shuffled = (drawn(seed, sizes, events=events, side=side, order=o) for o in (None, order))
    free, held = (run(study, gamma, null, side, balance=each) for each in (None, test))
    assert run(shuffled, gamma, null, side).pvalue == approx(free.pvalue, rel=1e-3)
    if held.status != "falsified":
        assert max(held.deviate, 0) >= free.deviate - 1e-5
        again = run(shuffled, gamma, null, side, balance=test)
        assert max(again.deviate, 0) == approx(max(held.deviate, 0), abs=2e-3)


def test_a_model_that_tells_units_apart_is_solved_over_every_pattern():
    @attrs.frozen
    class OnlyTheFirst(OddsBounds):
        def bounds(self, study):
            return 1, 3 ** study.column("first")

    # Of each set's two treated units, only the first's odds can rise.
    first = np.tile([0, 1, 0], (30, 1))
    study = Study.from_matrix([[0, 1, 1]] * 30, treated_first=False, covariates={"first": first})
    null = AttributableEffect(0, tail="normal")
    with silenced():
        found = Analysis(study, OnlyTheFirst(), null=null, alternative="greater").test()
    control = 1 / (2 + 1 / 3)  # The chance that the unit with no event is the control.
    assert found.deviate == approx(np.sqrt(30 * (1 - control) / control))
    # Which of the two that is cannot matter, though it would to a list that fixed their order.
    mirrored = study.with_columns({"first": first[:, [0, 2, 1]].ravel()})
    deviates = [
        Analysis(each, OnlyTheFirst(), null=RiskDifference(0.3), alternative="greater")
        .test()
        .deviate
        for each in (study, mirrored)
    ]
    assert deviates[0] == approx(deviates[1], rel=1e-5)


def test_the_guard_keeps_the_size_that_the_normal_tail_loses():
    kinds = [exact.rare(10, 1, 1, 3), exact.rare(10, 0, 1, 1), exact.rare(10, 0, 0, 10)]
    found = [
        exact.sizes(kinds, null, gamma, side).max(axis=1)
        for null in (exact.attributable, exact.difference(True), exact.ratio(True))
        for gamma, side in [(1, 1), (2, -1)]
    ]
    guarded, normal = np.max(found, axis=0)
    assert 0 < guarded <= 1.3 < 2 < normal


def test_the_guard_covers_the_tail_of_a_poisson_count_and_meets_it_as_the_mean_grows():
    ratios = [
        poisson_tail((count - mean) / np.sqrt(mean), mean) / poisson.sf(count - 1, mean)
        for mean, count in [(0.3, 2), (2, 6), (50, 65), (10_000, 10_200)]
    ]
    assert ratios == sorted(ratios, reverse=True)
    assert 1 - 1e-9 <= ratios[-1] < 1.001


def test_the_unguarded_tail_warns_and_the_guarded_one_says_so():
    study = Study.from_counts(discordant=(5, 0), concordant=(0, 95))
    analysis = Analysis(study, Rosenbaum(1), null=AttributableEffect(), alternative="greater")
    guarded = analysis.test()
    assert (guarded.tail, guarded.status) == ("poisson", "approximate")
    assert guarded.pvalue >= binom.sf(4, 5, 0.5)
    with pytest.warns(ApproximationWarning, match='Use tail="auto"'):
        assert analysis.at(tail="normal").test().pvalue == approx(norm.sf(np.sqrt(5)))


def test_to_attribute_every_event_to_the_treatment_is_never_rejected_as_too_few():
    study = Study.from_counts(discordant=(30, 0), concordant=(0, 20))
    for tail in ("auto", "normal"):
        assert run(study, 1, AttributableEffect(30, tail=tail)).pvalue >= 0.5


def test_the_two_sides_of_a_quantile_mirror_each_other():
    study = drawn(3, [2, 3, 4] * 15, events=False)
    mirrored = study.with_outcome(study.to_rows(-study.outcome))
    above = run(study, 1.5, EffectQuantile(0.5, rank=130)).pvalue
    assert above == approx(run(mirrored, 1.5, EffectQuantile(-0.5, rank=6), -1).pvalue)
    both = Analysis(mirrored, Rosenbaum(1.5), null=EffectQuantile(-0.5, rank=6)).test()
    assert both.pvalue == approx(2 * above)
    assert above < 0.05


@pytest.mark.parametrize("null", [RiskDifference(), RiskRatio(), AttributableEffect()], ids=repr)
@pytest.mark.parametrize("balance", [None, Univariate("x")], ids=["free", "held"])
def test_searches_end_where_the_decision_changes(null, balance):
    analysis = Analysis(drawn(4, [2, 3] * 40, shift=1), Rosenbaum(1.2), null=null, balance=balance)
    low, high = analysis.confidence_interval()
    step, kind = (1, int) if isinstance(null, AttributableEffect) else (1e-3, float)
    inside = 0 if kind is int else step
    for end, outwards in [(low, -1), (high, 1)]:
        assert analysis.at(effect=kind(end + outwards * step)).test().pvalue < 0.05
        assert analysis.at(effect=kind(end - outwards * inside)).test().pvalue >= 0.05
    first, last = analysis.point_estimates()
    assert low < first < last < high
    value = analysis.sensitivity_value()
    assert analysis.at(gamma=value).test().pvalue == approx(0.05, rel=1e-3)


def test_without_bias_the_estimates_are_the_usual_ones():
    study = Study.from_counts(discordant=(60, 20), concordant=(10, 110))
    for null, usual in [(RiskDifference(), 0.2), (RiskRatio(), 7 / 3), (AttributableEffect(), 40)]:
        low, high = Analysis(study, Rosenbaum(1), null=null).point_estimates()
        assert (low, high) == approx((usual, usual), abs=1e-5)


@pytest.mark.parametrize("both", [0, 40], ids=["no events", "all events"])
def test_an_outcome_that_never_varies_retains_no_effect(both):
    study = Study.from_counts(discordant=(0, 0), concordant=(both, 40 - both))
    risks = [kind(monotone=m) for kind in (RiskDifference, RiskRatio) for m in (False, True)]
    for null in [*risks, AttributableEffect(), EffectQuantile(rank=40)]:
        analysis = Analysis(study, Rosenbaum(1.5), null=null)
        low, high = analysis.confidence_interval()
        assert analysis.test().pvalue == 1
        assert low <= null.effect <= high


def test_an_effect_that_no_outcomes_could_give_has_a_p_value_of_zero():
    # Even if every unseen outcome helps, the difference is at most a half.
    study = Study.from_counts(discordant=(0, 0), concordant=(0, 3))
    assert run(study, 5, RiskDifference(0.5), -1).pvalue > 0.05
    result = run(study, 5, RiskDifference(0.51), -1)
    assert (result.pvalue, result.deviate, result.tail) == (0, np.inf, "exact")
