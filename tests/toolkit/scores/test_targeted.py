"""Targeted scores."""

import math
import warnings
from itertools import product

import attrs
import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import binom

from tests.designs import frame_of, matched_frame, study_of
from tests.stated_models import Ball, GammaBySet, StatedRosenbaum
from toolkit import Analysis, SensitivityModel, SharpNull, Study, parameter
from toolkit.scores import Huber, Mean, Targeted
from toolkit.simulation import NullDraws, WorstCase, simulate
from toolkit_balance import Univariate
from toolkit_models import (
    BiasQuantile,
    CovariateAdaptive,
    Divergence,
    FogartyHasegawa,
    Rosenbaum,
    StratifiedOdds,
)

NULL = SharpNull(scores=Targeted())


def aimed(study, model, score=None, side=1):
    score = score or Targeted()
    return score.aim(score.values(study.outcome, study), study, model, side)


def direction(study, scores):
    centred = study.sets.centre(scores)
    return centred / np.linalg.norm(centred)


def by_definition(study, gammas, information, side=1):
    """The scores from a generic convex program, which knows nothing of clipping."""
    sets, x = study.sets, side * study.signs * study.outcome
    gammas = np.broadcast_to(gammas, len(study))
    j, k = np.nonzero(sets.index[:, None] == sets.index)
    q, weights = cp.Variable(len(study)), cp.Parameter(len(study), nonneg=True)
    allowed = [sets.matrix @ q == 1, q[j] <= cp.multiply(gammas[j], q[k])]
    nearest = cp.Problem(cp.Maximize(weights @ cp.log(q)), allowed)

    def tilted(t):
        odds = np.exp(t * (x - sets.max(x)[sets.index]))
        weights.value = pi = odds / sets.sum(odds)[sets.index]
        with warnings.catch_warnings(action="ignore"):  # Some trials stop short of full accuracy.
            nearest.solve("CLARABEL")
        return pi, np.log(pi / q.value)

    ties = sets.sum(x == sets.max(x)[sets.index])
    favoured = gammas[sets.edges[:-1]] * ties
    wanted = min(information, np.log((favoured + sets.sizes - ties) / favoured).sum() / 2)
    return study.signs * tilted(brentq(lambda t: np.dot(*tilted(t)) - wanted, 0, 8, xtol=1e-6))[1]


@pytest.mark.filterwarnings("ignore:.*the normal tail is doubtful")
def test_the_deviates_match_an_independent_program(shared):
    for case in shared.ours("targeted"):
        null = SharpNull(scores=Targeted(case["scores"]), tail="normal")
        study, model = shared.study(case["data"]), Rosenbaum(case["gamma"])
        result = Analysis(study, model, null=null, alternative=case["alternative"]).test()
        assert abs(result.deviate) == approx(case["deviate"], abs=1e-4)


@pytest.mark.parametrize(("information", "side", "digits"), [(1, 1, 9), (12, -1, 9), (12, 1, 0)])
def test_a_score_is_the_log_ratio_to_the_nearest_member(information, side, digits):
    frame = matched_frame(15, largest=7)
    study = study_of(frame.assign(y=frame["y"].round(digits)))
    found = aimed(study, Rosenbaum(3), Targeted(information=information), side)
    assert found == approx(by_definition(study, 3, information, side), abs=2e-3)


def test_a_model_with_a_gamma_for_each_set_is_aimed_at_exactly():
    study, model = study_of(matched_frame(15, largest=5)), GammaBySet(9)
    assert aimed(study, model) == approx(by_definition(study, model.gammas(study), 12), abs=2e-3)


def test_overt_bias_adds_to_a_pairs_gamma_where_it_favours_the_larger_outcome():
    frame = matched_frame(15, largest=2)
    study = study_of(frame.assign(e=1 / (1 + np.exp(-frame["w"]))))
    w, y = (np.diff(values)[::2] for values in (study.column("w"), study.outcome))
    gammas = np.repeat(3 * np.exp(w * np.sign(y)), 2).clip(1)
    found = aimed(study, CovariateAdaptive(3, propensity="e"))
    assert found == approx(by_definition(study, gammas, 12), abs=2e-3)


@attrs.frozen
class OracleOnly(SensitivityModel):
    strength: float = parameter(low=0)

    def oracle(self, weights, study):
        return Rosenbaum(math.exp(self.strength)).oracle(weights, study)


@pytest.mark.parametrize(
    "model",
    [
        StatedRosenbaum(3),
        OracleOnly(math.log(3)),
        StratifiedOdds(3),
        BiasQuantile(3, unbounded=5),
        FogartyHasegawa(3, gamma_bar=3),
        Rosenbaum(3) & Divergence(5),
    ],
    ids=repr,
)
def test_a_model_that_gives_every_set_gamma_for_free_gets_rosenbaums_scores(model):
    study = study_of(matched_frame(40, largest=2 if isinstance(model, FogartyHasegawa) else 4))
    assert aimed(study, model) == approx(aimed(study, Rosenbaum(3)), abs=1e-3)


@pytest.mark.parametrize(
    "model",
    [Rosenbaum(1), Divergence(0.05), Divergence(0.5, "chi2"), Ball(0.05), FogartyHasegawa(9, 1.5)],
    ids=repr,
)
def test_where_no_bias_is_free_the_scores_are_about_the_bases(model):
    study = study_of(matched_frame(200, largest=2 if isinstance(model, FogartyHasegawa) else 6))
    assert direction(study, aimed(study, model)) @ direction(study, study.outcome) > 0.9999


@attrs.frozen
class Moved(SensitivityModel):
    """Each set may move this much chance. Its oracle breaks ties by position."""

    share: float = parameter(low=0, high=0.2)

    def oracle(self, weights, study):
        p = 1 / study.sets.sizes[study.sets.index]
        for first, last in zip(study.sets.edges[:-1], study.sets.edges[1:], strict=True):
            p[first + weights[first:last].argmax()] += self.share
            p[first + weights[first:last].argmin()] -= self.share
        return p


@pytest.mark.parametrize(
    "model", [Rosenbaum(3), Moved(0.15), Divergence(0.1), BiasQuantile(2, 5), Ball(0.1)], ids=repr
)
def test_the_scores_ignore_who_was_treated_and_the_order_of_the_rows(model):
    frame = matched_frame(30)
    frame = frame.assign(y=frame["y"].round())
    study, rng = study_of(frame), np.random.default_rng(0)
    scores = study.to_rows(aimed(study, model))
    redrawn = study_of(frame.assign(z=frame.groupby("set")["z"].transform(rng.permutation)))
    assert redrawn.to_rows(aimed(redrawn, model)) == approx(scores, abs=1e-6)
    reversed_rows = study_of(frame[::-1])
    assert reversed_rows.to_rows(aimed(reversed_rows, model))[::-1] == approx(scores, abs=1e-4)


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (0.1, 1e4)])
def test_the_outcomes_units_do_not_matter(frame, scale, shift):
    y, model = frame["y"].round(), Rosenbaum(14)
    expected = aimed(study_of(frame.assign(y=y)), model)
    assert aimed(study_of(frame.assign(y=y * scale + shift)), model) == approx(expected, abs=1e-6)


def test_a_tie_that_rounding_broke_is_a_tie():
    tied, broken = (Study.from_matrix([[top, 0.3, 0]] * 9) for top in (0.3, 0.1 + 0.2))
    assert aimed(broken, Rosenbaum(2)) == approx(aimed(tied, Rosenbaum(2)))


def test_an_outlier_leaves_the_other_sets_scores_alone():
    differences = np.random.default_rng(0).normal(1, 1, 50)
    studies = (Study.from_differences([outlier, *differences]) for outlier in (1e3, 1e30))
    large, huge = (aimed(study, Rosenbaum(3))[2:] for study in studies)
    assert large.any()
    assert huge == approx(large)


@pytest.mark.parametrize("gamma", [1, 2, 1e6, 1e12])
def test_binary_pairs_get_mcnemars_test(gamma):
    study = Study.from_differences([1] * 30 + [-1] * 6 + [0] * 20)
    result = Analysis(study, Rosenbaum(gamma), null=NULL, alternative="greater").test()
    assert result.pvalue == approx(binom.sf(29, 36, gamma / (1 + gamma)))


def test_a_binary_outcome_gets_the_bases_test_in_sets_of_any_size(frame):
    study = study_of(frame.assign(y=frame["y"] > 1))
    plain, targeted = (Analysis(study, Rosenbaum(3), null=n).test() for n in (SharpNull(), NULL))
    assert targeted.pvalue == approx(plain.pvalue, rel=1e-4)


def test_an_outcome_that_never_varies_within_sets_is_no_evidence():
    study = Study.from_matrix([[1, 1], [5, 5]] * 10)
    assert not aimed(study, Rosenbaum(2)).any()
    assert Analysis(study, Rosenbaum(2), null=NULL).test().pvalue == 1


def test_a_base_can_be_a_name_a_function_or_a_score_that_is_itself_aimed(study):
    class Cubed(Mean):
        def aim(self, values, study, model, side):
            return side * values**3

    def scores(base):
        return aimed(study, Rosenbaum(3), Targeted(base), side=-1)

    assert scores("huber") == approx(scores(Huber()))
    assert scores(Cubed()) == approx(scores(lambda y: y**3))
    assert scores(Cubed()) != approx(scores("mean"))


def test_two_sides_double_the_smaller_pvalue(study):
    both, *each = (
        Analysis(study, Rosenbaum(5), null=NULL, alternative=alternative).test().pvalue
        for alternative in ("two-sided", "greater", "less")
    )
    assert both == approx(2 * min(each))


def test_the_pvalue_is_no_less_than_the_tail_under_any_allocation():
    frame = frame_of([3] * 5, [1, 1, 1, 2, 2], effect=2.5)
    study, model = study_of(frame), Rosenbaum(2)
    scores = (study.signs * aimed(study, model)).reshape(5, 3)
    picks = np.array(list(product(range(3), repeat=5)))
    reaches = scores[range(5), picks].sum(axis=1) >= scores.ravel() @ study.singled_out - 1e-9
    odds = np.array(list(product((1, 2), repeat=3)))[:-1]
    chances = (odds / odds.sum(axis=1, keepdims=True))[np.array(list(product(range(7), repeat=5)))]
    worst = chances[:, range(5), picks[reaches]].prod(axis=2).sum(axis=1).max()
    pvalue = Analysis(study, model, null=NULL, alternative="greater").test().pvalue
    assert worst * (1 - 1e-6) <= pvalue <= 1.05 * worst


@pytest.mark.parametrize(
    "options",
    [
        {"null": NULL},
        {"null": SharpNull(scores=Targeted("huber"), covariates="x"), "balance": Univariate("x")},
        {"null": SharpNull(scores=Targeted(), tail="accurate")},
    ],
    ids=["default", "adjusted and constrained", "accurate"],
)
def test_every_search_ends_where_the_test_changes_its_decision(options):
    analysis = Analysis(study_of(matched_frame(50)), Rosenbaum(3), **options)
    value, (low, high) = analysis.sensitivity_value(), analysis.confidence_interval()
    assert analysis.at(gamma=0.9999 * value).test().pvalue < 0.05
    assert analysis.at(gamma=1.0001 * value).test().pvalue >= 0.05
    for end, outwards in ((low, -1e-3), (high, 1e-3)):
        assert analysis.at(effect=end + outwards).test().pvalue < 0.05
        assert analysis.at(effect=end - outwards).test().pvalue >= 0.05
    estimates = analysis.point_estimates()
    assert low < estimates.low < 1.5 < estimates.high < high
    row = analysis.curve([2, 5]).to_frame().iloc[1]
    assert row["pvalue"] == approx(analysis.at(gamma=5).test().pvalue, rel=1e-4)


@pytest.mark.parametrize("slope", [2, -2])
def test_a_dose_that_follows_the_treatment_rescales_the_interval(frame, slope):
    study = study_of(frame.assign(d=slope * frame["z"] + frame["set"]))
    plain = Analysis(study, Rosenbaum(2), null=NULL).confidence_interval()
    dosed = Analysis(study, Rosenbaum(2), null=attrs.evolve(NULL, dose="d")).confidence_interval()
    assert sorted(slope * end for end in dosed) == approx(list(plain), abs=1e-3)


def test_it_passes_the_checks_and_can_be_simulated(study):
    model = Rosenbaum(3)
    assert "SharpNull" in Analysis(study, model, null=NULL).check().to_frame()["plug-in"].tolist()
    analyses = {"targeted": lambda drawn: Analysis(drawn, model, null=NULL)}
    table = simulate(NullDraws(study, WorstCase(model)), analyses, runs=40)
    assert table.loc[0, "failed"] == 0
    assert table.loc[0, "rejected"] <= 0.15


def test_an_empty_model_is_falsified(frame):
    study = study_of(frame.assign(e=1 / (1 + np.exp(-frame["w"]))))
    model = Rosenbaum(1.1) & CovariateAdaptive(1.1, propensity="e")
    assert Analysis(study, model, null=NULL).decide() == "falsified"


def test_bad_arguments_are_refused():
    for information in (0, -1, math.inf, math.nan, "12", True):
        with pytest.raises(ValueError, match="information must be a positive"):
            Targeted(information=information)
    with pytest.raises(ValueError, match=r"base must be one of .*'huber'"):
        Targeted("hubber")
    with pytest.raises(TypeError, match=r"write Huber\(\)"):
        Targeted(Huber)
