"""Scores for censored times."""

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import CensoredData, logrank

from tests.designs import frame_of, matched_frame, strata_frame, study_of
from toolkit import Analysis, DataError, SharpNull, Study, UnsupportedError
from toolkit.scores import LogRank, PairedPrentice, Targeted
from toolkit.testing import gammas
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum, StratifiedOdds

SCORES = [LogRank("died"), LogRank("died", "prentice"), LogRank("died", "gehan")]


def censored(frame):
    """Times in whole months, so with many ties."""
    time, end = np.ceil(6 * np.exp(frame["y"])), np.ceil(20 * np.exp(frame["w"]))
    return frame.assign(y=np.minimum(time, end), died=time <= end)


PAIRS = censored(matched_frame(120, largest=2, effect=1))


def test_the_deviates_are_rs(shared):
    names = {"logrank": "logrank", "Prentice": "prentice", "Gehan-Breslow": "gehan"}
    for key in ("survival_scores", "paired_prentice"):
        for case in shared.peers(key, "more_peers.json"):
            frame, options = pd.read_csv(shared.FOLDER / case["data"]), case["options"]
            study = Study.from_frame(frame, "z", "time", "mset")
            weights = names.get(options.get("scores"))
            scores = LogRank("died", weights) if weights else PairedPrentice("died")
            null = SharpNull(scores=scores, tail="normal")
            result = Analysis(
                study,
                Rosenbaum(options["gamma"]),
                null=null,
                alternative=options["alternative"],
                solver="separable",
            ).test()
            assert result.deviate == approx(case["results"]["deviate"], rel=1e-6)
            if first := case["results"].get("first_scores"):
                assert study.to_rows(null.statistic(study))[:4] == approx(first)


def test_in_one_stratum_the_total_is_the_expected_less_the_observed_events():
    frame = censored(frame_of([400], [150], effect=0.5))
    study = study_of(frame)
    treated, controls = (
        CensoredData.right_censored(arm["y"], ~arm["died"])
        for arm in (frame[frame.z == 1], frame[frame.z == 0])
    )
    result = Analysis(study, StratifiedOdds(1), null=SharpNull(scores=LogRank("died"))).test()
    # The variances differ a little: ours is over assignments, and scipy's over risk sets.
    assert result.deviate == approx(-logrank(treated, controls).statistic, rel=0.05)


def test_gehans_score_counts_the_units_surely_outlived_less_those_that_surely_outlive():
    study = study_of(PAIRS)
    time, died = study.outcome, study.column("died") == 1
    outlives = died & ((time[:, None] > time) | ((time[:, None] == time) & ~died[:, None]))
    expected = outlives.sum(axis=1) - outlives.sum(axis=0)
    assert LogRank("died", "gehan").values(time, study) == approx(expected)


@pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")
@given(st.integers(0, 99), gammas(), st.sampled_from([*SCORES, Targeted(LogRank("died"))]))
def test_a_constraint_can_only_sharpen(seed, gamma, scores):
    study = study_of(censored((strata_frame if seed % 2 else matched_frame)(30, seed=seed)))
    plain = Analysis(study, StratifiedOdds(gamma), null=SharpNull(scores=scores, tail="normal"))
    constrained = attrs.evolve(plain, balance=Univariate("x", 0.2)).test()
    assert constrained.status == "falsified" or constrained.deviate >= plain.test().deviate - 1e-4


@pytest.mark.parametrize("scores", [LogRank("died"), PairedPrentice("died")], ids=repr)
def test_there_is_a_summary_and_a_check_but_no_interval(scores):
    analysis = Analysis(study_of(PAIRS), Rosenbaum(1.5), null=SharpNull(scores=scores))
    assert "The sensitivity value is" in str(analysis.summary())
    analysis.check()
    adjusted = attrs.evolve(analysis, null=SharpNull(scores=scores, covariates=["x"]))
    for call in (analysis.confidence_interval, analysis.point_estimates, adjusted.test):
        with pytest.raises(UnsupportedError, match="cannot be shifted or adjusted"):
            call()
    with pytest.raises(DataError, match="'died' is the event indicator"):
        attrs.evolve(analysis, balance=Univariate("died")).test()


@pytest.mark.parametrize(
    ("changes", "event", "message"),
    [
        ({"y": PAIRS["y"].where(PAIRS.index != 7, -1)}, "died", "'y' must hold times.*positions 7"),
        ({"died": np.arange(240) % 3}, "died", "'died' must be 1 for.*positions 2, 5, 8"),
        ({"died": [np.nan] + [1] * 239}, "died", "'died' is missing in row 0"),
        ({}, "z", "'z' is the treatment"),
        ({}, "dead", "no column 'dead'"),
    ],
)
def test_bad_times_and_events_are_named(changes, event, message):
    null = SharpNull(scores=LogRank(event))
    with pytest.raises(DataError, match=message):
        Analysis(study_of(PAIRS.assign(**changes)), Rosenbaum(1), null=null).test()


def test_a_study_with_no_events_is_no_evidence():
    null = SharpNull(scores=PairedPrentice("died"))
    assert Analysis(study_of(PAIRS.assign(died=0)), Rosenbaum(1), null=null).test().pvalue == 1
    with pytest.raises(UnsupportedError, match="Use LogRank"):
        Analysis(study_of(censored(matched_frame())), Rosenbaum(1), null=null).test()
