"""Joint nulls against R's answers and an independent program's, on public data."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import chi2

from toolkit import Analysis, JointNull, SharpNull, Study
from toolkit.references.cone_tails import maximum_tail
from toolkit.scores import Huber, WeightedRank
from toolkit_balance import Bonferroni
from toolkit_models import Rosenbaum

# R takes the normal tail whatever the scores.
pytestmark = pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
_TRIPLES = {"wilc": (1, 1, 1), "quade": (2, 2, 2), "u868": (8, 6, 8), "u878": (8, 7, 8)}


def read(shared, case):
    return pd.read_csv(shared.FOLDER / case["data"])


def run(frame, outcome, null, gamma, alternative="greater", **options):
    study = Study.from_frame(frame, "z", outcome, "mset")
    if getattr(null, "combine", None) == "any":  # It has no sides.
        alternative = "two-sided"
    return Analysis(study, Rosenbaum(gamma), null=null, alternative=alternative, **options).test()


def huber_nulls(case):
    options = case["options"]
    scores = Huber(inner=options["inner"], trim=options["trim"] or math.inf)
    return [SharpNull(scores=scores, outcome=y, tail="normal") for y in case["columns"]["outcome"]]


def test_the_deviates_match_an_independent_program(shared):
    for case in shared.ours("joint"):
        null = JointNull([SharpNull(outcome=y) for y in case["outcomes"]], case["combine"])
        balance = Bonferroni(case["balance"], case["level"]) if case["balance"] else None
        result = run(read(shared, case), case["outcomes"][0], null, case["gamma"], balance=balance)
        assert result.squared_deviate == approx(case["squared_deviate"], rel=1e-4), case


def test_the_deviates_match_the_chi_bar_method(shared):
    for case in shared.peers("chibar"):
        frame, outcomes = read(shared, case), case["columns"]["outcome"]
        frame[outcomes] *= case["options"]["signs"]
        result = run(frame, outcomes[0], JointNull(huber_nulls(case)), case["options"]["gamma"])
        assert result.deviate == approx(case["results"]["deviate"], rel=case["tolerance"]), case
        if "critical" in case["results"]:  # The bound is no smaller than their search's answer.
            assert result.joint.correlation[0, 1] >= case["results"]["least_correlation"]
            d = result.squared_deviate
            assert result.pvalue == approx((chi2.sf(d, 1) + chi2.sf(d, 2)) / 2)


def with_moments(correlation, squared_deviate):
    """Pairs whose outcomes have just this correlation, and this deviate in a positive direction."""
    correlation = np.array(correlation, dtype=float)
    count, pairs = len(correlation), 400
    noise = np.random.default_rng(0).standard_normal((pairs, count))
    rest = np.linalg.qr(noise - noise.mean(axis=0))[0]
    excess = correlation.sum(axis=1) * math.sqrt(squared_deviate / correlation.sum())
    root = np.linalg.cholesky(correlation - np.outer(excess, excess) / pairs)
    d = excess / pairs + rest @ root.T
    study = Study.from_differences(d[:, 0], covariates={f"y{k}": d[:, k] for k in range(1, count)})
    return study, [SharpNull(), *(SharpNull(outcome=f"y{k}") for k in range(1, count))]


def test_the_chi_bar_distribution_matches(shared):
    for case in shared.peers("chibar_distribution"):
        study, nulls = with_moments(case["options"]["correlation"], case["options"]["x"])
        result = Analysis(study, Rosenbaum(1), null=JointNull(nulls), alternative="greater").test()
        assert result.pvalue == approx(case["results"]["tail"], abs=case["tolerance"]), case
        assert result.status == "optimal"


def test_fixed_weights_match_comparison_and_any_direction_is_never_weaker(shared):
    for case in shared.peers("comparison"):
        frame, options, expected = read(shared, case), case["options"], case["results"]
        arguments = frame, case["columns"]["outcome"][0]
        null = JointNull(huber_nulls(case), combine=options["w"])
        fixed = run(*arguments, null, options["gamma"], solver="separable")
        assert fixed.deviate == approx(expected["deviate"], abs=1e-8), case
        assert fixed.pvalue == approx(expected["apriori_pvalue"], abs=1e-8)
        assert chi2.sf(fixed.squared_deviate, len(null.nulls)) == approx(expected["scheffe_pvalue"])
        scheffe = run(*arguments, JointNull(null.nulls, "any"), options["gamma"])
        assert scheffe.deviate >= run(*arguments, null, options["gamma"]).deviate - 1e-5
        assert scheffe.pvalue == approx(
            chi2.sf(scheffe.squared_deviate, len(null.nulls)), rel=1e-6, abs=0
        )


def test_the_better_of_two_scores_matches_r(shared):
    for case in shared.peers("wgtRanktt"):
        options, expected = case["options"], case["results"]
        scores = (WeightedRank(*_TRIPLES[options[name]]) for name in ("phi1", "phi2"))
        null = JointNull([SharpNull(scores=each, tail="normal") for each in scores], "best")
        arguments = read(shared, case), case["columns"]["outcome"], null, options["gamma"]
        result = run(*arguments, solver="separable")
        assert list(result.joint.deviates.values()) == approx(expected["deviates"], abs=1e-7), case
        assert result.joint.correlation[0, 1] == approx(expected["correlation"], abs=1e-7)
        assert result.pvalue == approx(expected["pvalue"], abs=1e-7)


def test_the_best_subgroup_matches_submax(shared):
    for case in shared.peers("submax"):
        frame, options, expected = (
            read(shared, case).assign(All=1),
            case["options"],
            case["results"],
        )
        members = [frame[name] == 1 for name in options["groups"]]
        if options["expand"]:
            members = [frame.All == 1, *members, *(~member for member in members)]
        groups = {f"g{k}": m.groupby(frame.mset).transform("all") for k, m in enumerate(members)}
        scores = "mean" if options["scores"] == "raw" else "huber"
        nulls = [SharpNull(scores=scores, subgroup=name, tail="normal") for name in groups]
        frame, outcome = frame.assign(**groups), case["columns"]["outcome"]
        null, alternative = JointNull(nulls, "best"), options["alternative"]
        result = run(frame, outcome, null, options["gamma"], alternative, solver="separable")
        assert list(result.joint.deviates.values()) == approx(expected["deviates"], abs=1e-7), case
        assert result.joint.correlation == approx(np.array(expected["correlation"]), abs=1e-7)
        assert result.deviate == approx(max(expected["deviates"]), abs=1e-7)
        tail = maximum_tail(result.joint.correlation)
        assert result.pvalue == approx(tail(result.deviate))
        critical = brentq(lambda z, tail=tail: tail(z) - 0.05, NormalDist().inv_cdf(0.95), 4)
        assert critical == approx(
            case["monte_carlo"]["critical"], abs=case["tolerance_monte_carlo"]
        )
