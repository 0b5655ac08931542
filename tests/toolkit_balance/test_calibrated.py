"""Balance limits that are calibrated by redrawing treatments and matching again."""

from contextlib import contextmanager

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

from tests.unmatched import by_rank, matched, table
from toolkit import (
    Analysis,
    BalanceConstraint,
    BalanceScore,
    DataError,
    DataWarning,
    Part,
    PluginError,
    Study,
    UnsupportedError,
)
from toolkit.matching import full_match
from toolkit.simulation import Rematched, simulate
from toolkit_balance import Calibrated, CrossFit, Hotelling, Split, Univariate, calibrated
from toolkit_models import CovariateAdaptive, Rosenbaum, StratifiedOdds

FRAME = table()
STUDY = matched(FRAME)
NAMES = ["x", "w"]


@attrs.frozen
class Stranger(BalanceConstraint):
    divide: object

    def statistics(self, study):
        return [score for part in self.parts(study) for score in part.scores]

    def parts(self, study):
        return self.divide(study)


def calibrate(balance, study=STUDY, match=by_rank, draws=8, **options):
    return Calibrated(balance, match, "e", draws=draws, **options).parts(study)


def limits(parts):
    return [score.limit for part in parts for score in part.scores]


def with_frames(balance, study=STUDY, **options):
    """The limits, and the redrawn tables that `match` was given."""
    seen = []
    parts = calibrate(balance, study, lambda f: seen.append(f) or by_rank(f), **options)
    return limits(parts), [frame for frame in seen if not frame["z"].equals(FRAME["z"])]


def pair_moments(frame, names, keep=slice(None)):
    """The excesses and covariance of treated totals in pairs, from the pairs' differences."""
    frame = frame.assign(set=by_rank(frame)).dropna().sort_values("set").set_index("set")
    treated, control = (frame[frame["z"] == arm].loc[keep] for arm in (1, 0))
    first, second = treated["e"] * (1 - control["e"]), control["e"] * (1 - treated["e"])
    p, d = (first / (first + second)).to_numpy(), (treated[names] - control[names]).to_numpy()
    return (1 - p) @ d, (d.T * p * (1 - p)) @ d


def pair_deviate(frame, name, keep=slice(None)):
    excess, covariance = pair_moments(frame, [name], keep)
    return excess[0] / np.sqrt(covariance[0, 0])


def prediction_interval(values, confidence):
    count = len(values)
    scale = stats.tstd(values) * np.sqrt(1 + 1 / count)
    return stats.t.interval(confidence, count - 1, np.mean(values), scale)


def test_the_limit_covers_the_prediction_interval_of_the_draws_deviates():
    (limit,), frames = with_frames(Univariate("x", 0.01))
    assert len(frames) == 8
    ends = prediction_interval([pair_deviate(frame, "x") for frame in frames], 0.99)
    assert limit == approx(np.abs(ends).max())


def test_a_one_sided_limit_takes_its_own_end():
    sided = [Univariate("x", 0.01, alternative=side) for side in ("less", "greater")]
    (less, greater), frames = with_frames(sided)
    low, high = prediction_interval([pair_deviate(frame, "x") for frame in frames], 0.98)
    assert (less, greater) == approx((-low, high))


def test_hotellings_root_is_calibrated_from_above():
    (limit,), frames = with_frames(Hotelling(NAMES, 0.01))
    moments = [pair_moments(frame, NAMES) for frame in frames]
    roots = [np.sqrt(e @ np.linalg.solve(covariance, e)) for e, covariance in moments]
    assert limit == approx(prediction_interval(roots, 0.99)[1])


@pytest.mark.parametrize("joint", [False, True])
def test_each_part_is_calibrated_on_its_own_sets(joint):
    def divide(study):
        values = {"x": study.column("x")} if joint else study.column("x")
        first = study.sets.labels <= 15
        return [Part([BalanceScore("x", values, 0.01)], sets) for sets in (first, ~first)]

    found, frames = with_frames(Stranger(divide))
    for limit, keep in zip(found, (slice(15), slice(16, None)), strict=True):
        deviates = [pair_deviate(frame, "x", keep) for frame in frames]
        ends = prediction_interval(np.abs(deviates) if joint else deviates, 0.99)
        assert limit == approx(np.abs(ends).max())


def test_the_truth_that_the_plain_test_falsifies_is_kept():
    frame = table(200)

    def match(frame):
        return full_match(frame, "z", NAMES, max_set_size=3)

    study = matched(frame, match)
    (limit,) = limits(calibrate(Univariate("x"), study, match, draws=40))
    wide = Stranger(lambda s: [Part([BalanceScore("x", s.column("x"), 0.005, limit=limit)])])
    analyses = {
        name: lambda s, balance=balance: Analysis(s, CovariateAdaptive(1, "e"), balance=balance)
        for name, balance in {"plain": Univariate("x"), "calibrated": wide}.items()
    }
    plain, kept = simulate(Rematched(study, match, "e"), analyses, runs=40)["falsified"]
    assert plain > 0.5
    assert kept < 0.06


def test_results_are_approximate_never_narrower_and_pay_the_same_level():
    frame = FRAME.assign(close=FRAME["x"] + 0.01 * FRAME["w"])
    study, plain = matched(frame), [Univariate("close"), Univariate("w", 0.002)]
    before, after = (
        Analysis(study, Rosenbaum(30), balance=balance).test()
        for balance in (plain, Calibrated(plain, by_rank, "e", draws=8))
    )
    assert after.status == "approximate"
    assert sum("calibrated on 8" in note for note in after.notes) == 1
    randomized = Analysis(study, Rosenbaum(1), balance=Calibrated(plain, by_rank, "e", draws=8))
    result = randomized.test()  # At the larger gamma the p-value is 1, which hides the level.
    assert result.pvalue - result.conditional_pvalue == approx(0.007)
    assert [test.level for test in after.constraints] == [0.005, 0.002]
    for narrow, wide in zip(before.constraints, after.constraints, strict=True):
        assert wide.limit >= narrow.limit


def test_a_strangers_own_limit_caveat_and_unused_level_are_kept():
    def divide(study):
        score = BalanceScore("w", study.column("w"), 0.01, limit=99, caveat="Mine.", learned=True)
        return [Part([score], unused_level=0.003)]

    (part,) = calibrate([Stranger(divide), Univariate("x")])
    assert (part.unused_level, part.scores[0].limit, part.scores[0].learned) == (0.003, 99, True)
    assert part.scores[0].caveat.startswith("Mine. The balance limits were calibrated")


def test_scores_of_one_name_are_told_apart_and_arrays_follow_the_rows():
    arrays = [Univariate(FRAME[name].to_numpy()) for name in NAMES]
    assert limits(calibrate(arrays)) == limits(calibrate([Univariate(name) for name in NAMES]))


def test_a_label_that_some_draws_lack_is_calibrated_on_the_others():
    carrier = STUDY.rows[np.argsort(STUDY.column("x"))[len(STUDY) // 5]]
    kinds = np.where(FRAME.index == carrier, "rare", np.where(FRAME["w"] > 0.5, "high", "low"))
    study = matched(FRAME.assign(kind=kinds, high=(kinds == "high") * 1.0))
    (high, _, _), frames = with_frames(Univariate("kind", 0.03), study, draws=20)
    # Without the rare label there are two, and only the second is tested.
    deviates = [pair_deviate(frame, "high") for frame in frames if by_rank(frame)[carrier] > 0]
    assert 10 < len(deviates) < 20
    assert high == approx(np.abs(prediction_interval(deviates, 0.99)).max())


def test_a_score_that_no_draw_has_takes_the_most_extreme_of_each():
    def divide(study):
        tag = study.rows.sum()
        return [Part([BalanceScore(f"{n} {tag}", study.column(n), 0.01) for n in NAMES])]

    found, frames = with_frames(Stranger(divide))
    extremes = [max(abs(pair_deviate(frame, name)) for name in NAMES) for frame in frames]
    assert found == approx([prediction_interval(extremes, 0.99)[1]] * 2)


def test_the_answer_depends_on_the_seed_and_not_on_the_workers():
    treatment = "z"
    one, two, other = (
        limits(calibrate(Univariate("x"), match=lambda f: by_rank(f, treatment), **options))
        for options in ({}, {"n_jobs": 2}, {"rng": 1})
    )
    assert one == two != other


def test_a_simulated_study_is_not_among_its_own_draws():
    _, frames = with_frames(Univariate("x"))
    repeats = {"same": lambda s: 1.0 - any(s.to_frame()["z"].equals(f["z"]) for f in frames)}
    assert simulate(Rematched(STUDY, by_rank, "e"), repeats, runs=8).loc[0, "rejected"] == 0


def test_each_draw_advances_the_progress_bar(monkeypatch):
    steps = []

    @contextmanager
    def progress(description, total):
        yield lambda: steps.append(total)

    monkeypatch.setattr(calibrated, "progress", progress)
    calibrate(Univariate("x"))
    assert steps == [8] * 8


def test_a_propensity_function_is_called_once_on_the_real_table():
    seen = []
    balance = Calibrated(Univariate("x"), by_rank, lambda f: seen.append(f) or f["e"], draws=8)
    assert limits(balance.parts(STUDY)) == limits(calibrate(Univariate("x")))
    assert [frame["z"].equals(FRAME["z"]) for frame in seen] == [True]


@pytest.mark.parametrize("scheme", [CrossFit, Split])
def test_learners_are_trained_again_in_each_draw_and_once_for_an_analysis(scheme, monkeypatch):
    fits, fit = [], LogisticRegression.fit
    monkeypatch.setattr(LogisticRegression, "fit", lambda *args: fits.append(1) or fit(*args))
    balance = Calibrated(scheme(NAMES, LogisticRegression()), by_rank, "e", draws=5)
    analysis = Analysis(STUDY, Rosenbaum(3), balance=balance)
    result = analysis.at(gamma=50).test()
    analysis.summary(), analysis.confidence_interval()
    assert len(fits) == 2 * (1 + 5)
    assert (len(result.constraints), len(result.parts)) == (2, 2 * (scheme is Split))


def test_a_split_with_no_constraint_makes_no_draws():
    parts = calibrate(Split(NAMES, constrained=False), match=lambda frame: 1 / 0)
    assert [part.unused_level for part in parts] == [0.0025, 0.0025]


def test_a_limit_learned_from_outcomes_does_not_depend_on_the_real_effect():
    prognostic = CrossFit(NAMES, LinearRegression(), target="outcome")
    none, large = (limits(calibrate(prognostic, matched(table(effect=e)))) for e in (0, -9))
    assert none == approx(large)


def test_strata_are_calibrated_too():
    def match(frame):
        return frame["x"].rank() // 20

    balance = Calibrated(Univariate("w"), match, "e", draws=30)
    (test,) = Analysis(matched(FRAME, match), StratifiedOdds(2), balance=balance).test().constraints
    assert 2.8 < test.limit < 4.5  # These strata ignore the treatments, so little is added.


@pytest.mark.parametrize("most_units", [2500, 40])
def test_it_passes_the_checks_on_the_study_and_on_a_subset(most_units, monkeypatch):
    monkeypatch.setattr("toolkit.conformance.suite._MOST_UNITS", most_units)
    balance = Calibrated(CrossFit(NAMES, LogisticRegression()), by_rank, "e", draws=5)
    report = Analysis(STUDY, Rosenbaum(2), balance=balance).check()
    assert "Calibrated" in report.to_frame()["plug-in"].tolist()


def test_draws_that_cannot_be_matched_are_counted_and_left_out():
    kept = []

    def match(frame):
        if frame["z"].sum() > FRAME["z"].sum() and frame["z"].sum() % 2:
            raise RuntimeError("infeasible")
        kept.append(frame)
        return by_rank(frame)

    with pytest.warns(DataWarning, match=r"\d of 12 draws .* RuntimeError: infeasible"):
        (part,) = calibrate(Univariate("x", 0.01), match=match, draws=12)
    deviates = [pair_deviate(frame, "x") for frame in kept if not frame["z"].equals(FRAME["z"])]
    assert part.scores[0].limit == approx(np.abs(prediction_interval(deviates, 0.99)).max())
    assert f"on {len(deviates)} rematched draws" in part.scores[0].caveat


@pytest.mark.parametrize(
    ("balance", "cause"),
    [
        (Univariate(STUDY.to_rows(STUDY.column("w"))), "The array is missing"),
        (CrossFit(predictions="e", folds=by_rank(FRAME).fillna(0) % 2), "folds divides set"),
    ],
)
def test_scores_that_belong_to_the_real_sets_are_refused(balance, cause):
    with pytest.raises(DataError, match=f"of 8 draws .*{cause}.*\n.* unmatched rows too"):
        calibrate(balance)


def test_a_frame_of_the_matched_rows_alone_is_doubted():
    study = matched(FRAME.iloc[STUDY.rows].assign(e=0.5))
    with pytest.warns(DataWarning, match="as if the frame held only the matched rows"):
        (part,) = calibrate(Univariate("x"), study, draws=40)
    assert "only the matched rows" in part.scores[0].caveat


@pytest.mark.parametrize(
    ("study", "match", "message"),
    [
        (STUDY, lambda f: by_rank(f.assign(x=f["w"])), "does not form .* of the study's"),
        (STUDY.subset(np.arange(len(STUDY.sets)) < 8), by_rank, "has 16 units, and the draws"),
        (matched(FRAME.assign(e=FRAME["e"] / 5)), by_rank, "propensities that fit"),
    ],
    ids=["another matcher", "subset", "wrong propensities"],
)
def test_draws_that_are_unlike_the_study_are_doubted(study, match, message):
    with pytest.warns(DataWarning, match=message):
        calibrate(Univariate("x"), study, match, draws=30)


def test_the_callers_data_are_not_changed():
    def match(frame):
        frame["set"] = by_rank(frame)
        return frame.pop("set")

    frame = table()
    study = matched(frame)
    before = study.to_frame()
    calibrate(Univariate("x"), study, match)
    assert frame.equals(table())
    assert study.to_frame().equals(before)


@pytest.mark.parametrize(
    ("attempt", "error", "message"),
    [
        (lambda: calibrate("x"), TypeError, "balance must be a BalanceConstraint"),
        (lambda: calibrate([]), TypeError, "balance must be a BalanceConstraint"),
        (lambda: calibrate(Calibrated(Univariate("x"), by_rank, "e")), TypeError, "already"),
        (lambda: calibrate(Univariate("x"), match="set"), TypeError, "match must be the function"),
        (lambda: calibrate(Univariate("x"), draws=4), ValueError, "at least 5"),
        (lambda: calibrate(Univariate("x"), draws=40.0), ValueError, "whole number"),
        (lambda: calibrate(Stranger(lambda s: [Part([s.outcome])])), PluginError, "Stranger must"),
        (
            lambda: calibrate([Split(NAMES, constrained=False), Univariate("x")]),
            UnsupportedError,
            "alone",
        ),
        (
            lambda: calibrate(
                Univariate("x"), Study.from_differences([1, 2], covariates={"x": [1, 3]})
            ),
            DataError,
            "no column 'e'",
        ),
    ],
)
def test_bad_arguments_are_named(attempt, error, message):
    with pytest.raises(error, match=message):
        attempt()


def test_a_calibrated_limit_cannot_be_rescaled():
    balance = Calibrated(Univariate("x"), by_rank, "e", draws=5)
    with pytest.raises(UnsupportedError, match="adjust=True"):
        Analysis(STUDY, Rosenbaum(2), balance=balance, adjust="scaled").test()
