"""Treatment that is assigned to whole clusters."""

from itertools import product

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm, rankdata
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression

from tests.clusters_and_doses import cluster_frame, cluster_study
from tests.designs import strata_frame, study_of
from toolkit import (
    Analysis,
    AssignmentDesign,
    DataError,
    DataWarning,
    NeymanNull,
    SharpNull,
    Study,
    UnsupportedError,
)
from toolkit.scores import Score, Targeted
from toolkit.simulation import NullDraws, Rematched, WorstCase, simulate
from toolkit_balance import Calibrated, CrossFit, Hotelling, Propensity, Split, Univariate
from toolkit_models import (
    BiasQuantile,
    CovariateAdaptive,
    Divergence,
    FogartyHasegawa,
    OddsBounds,
    Rosenbaum,
    StratifiedAssignments,
    StratifiedOdds,
)

pytestmark = pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")

FRAME = cluster_frame(40).assign(e=lambda f: 1 / (1 + np.exp(-f.funds / 3)))
STRATA = cluster_frame(15, each=5, treated=2).assign(e=0.5)


def by_hand(frame):
    """One row a school, with its total of the values less their sets' means."""
    centred = frame[["x", "y"]] - frame.groupby("set")[["x", "y"]].transform("mean")
    how = {"set": "first", "z": "first", "e": "first", "x": "sum", "y": "sum"}
    return study_of(frame.assign(**centred).groupby("school").agg(how))


@attrs.frozen
class MeanRanks(Score):
    by_size: bool

    def values(self, y, study):
        ranks = pd.Series(y).groupby(study.sets.index).transform(rankdata).to_numpy()
        weights = study.sets.sizes[study.sets.index] ** self.by_size
        return study.clusters.to_units(study.clusters.mean(ranks * weights))


@pytest.mark.parametrize("is_sorted", [True, False])
def test_the_answers_are_those_of_matchmulti_in_any_order_of_the_rows(shared, is_sorted):
    frame = pd.read_csv(shared.FOLDER / "clusters.csv")
    frame = frame if is_sorted else frame.sample(frac=1, random_state=0)
    study = Study.from_frame(frame, "z", "y", "mset", cluster="cluster")
    for case in shared.peers("clusters", "more_peers.json"):
        null = SharpNull(scores=MeanRanks(case["options"]["weights"] == "size"), tail="normal")
        model = Rosenbaum(case["options"]["gamma"])
        found = Analysis(study, model, null=null, alternative="greater").test()
        assert found.pvalue == approx(case["results"]["pvalue"], rel=1e-5)


@pytest.mark.parametrize(
    ("frame", "model", "scores"),
    [
        (FRAME, Rosenbaum(2), "mean"),
        (FRAME, Rosenbaum(2), Targeted()),
        (FRAME, BiasQuantile(1.5, 1), "mean"),
        (FRAME, Divergence(0.02), "mean"),
        (FRAME, FogartyHasegawa(2, 1.5), "mean"),
        (FRAME, CovariateAdaptive(2, "e"), "mean"),
        (STRATA, StratifiedOdds(4), "mean"),
        (STRATA, StratifiedAssignments(8), "mean"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_test_is_that_of_the_clusters_totals(frame, model, scores):
    options = {"null": SharpNull(scores=scores), "balance": Univariate("x", 0.05)}
    ours, theirs = (
        Analysis(study, model, **options).test() for study in (cluster_study(frame), by_hand(frame))
    )
    assert (ours.pvalue, ours.deviate) == approx((theirs.pvalue, theirs.deviate), rel=2e-3)
    assert ours.probabilities == approx(theirs.probabilities[frame.school], abs=0.05)


def test_the_exact_tail_is_that_of_every_assignment_of_the_schools():
    frame = cluster_frame(7, seed=3, largest=4, effect=0.6)
    frame["y"] = frame.y.round()
    frame["q"] = frame.y - frame.groupby("set").y.transform("mean")
    sizes = np.abs(frame[frame.z == 1].groupby("set").q.sum().to_numpy())
    signs = np.array(list(product([1, -1], repeat=7)))
    chances = np.where(signs > 0, 2 / 3, 1 / 3).prod(axis=1)
    tail = chances[signs @ sizes >= frame.q @ frame.z - 1e-9].sum()
    options = {"null": SharpNull(tail="accurate"), "alternative": "greater"}
    assert Analysis(cluster_study(frame), Rosenbaum(2), **options).test().pvalue == approx(tail)


def test_copying_every_pupil_adds_no_evidence():
    counted = cluster_study(FRAME.assign(n=3), frequency="n")
    for null in (SharpNull(), NeymanNull()):
        once, thrice = (
            Analysis(s, Rosenbaum(2), null=null) for s in (cluster_study(FRAME), counted)
        )
        assert thrice.test().pvalue == approx(once.test().pvalue)


def test_clusters_with_equal_means_give_no_evidence_from_rounding():
    y = np.tile([0.1, 0.2, 0.3, 0.15, 0.25], 50)
    school, z = np.repeat(np.arange(100), [3, 2] * 50), np.tile([1, 1, 1, 0, 0], 50)
    study = cluster_study({"set": school // 2, "school": school, "z": z, "y": y})
    assert Analysis(study, Rosenbaum(1)).test().pvalue == 1


@pytest.mark.parametrize("weights", ["units", "sets"])
def test_the_weak_nulls_statistic_has_mean_zero_at_the_average_over_units(weights):
    frame = cluster_frame(4, largest=9, effect=0)
    frame["gain"] = frame.groupby("school").y.transform("size") ** 1.5 + frame.x
    average = (frame.gain if weights == "units" else frame.groupby("set").gain.mean()).mean()
    totals = []
    for chosen in product([0, 1], repeat=4):
        z = 1 * (frame.school % 2 == np.array(chosen)[frame.set])
        study = cluster_study(frame.assign(z=z, y=frame.y + z * frame.gain))
        bound = NeymanNull(average, weights=weights).bind(study, "greater")
        totals.append(bound.scores(Rosenbaum(1), 1)[0] @ study.treatment)
    assert np.mean(totals) == approx(0, abs=1e-9 * np.std(totals))


def test_the_weak_null_in_pairs_is_a_t_statistic_of_totals_and_ignores_the_origin():
    others = (FRAME.y.sum() - FRAME.groupby("set").y.transform("sum")) / (
        len(FRAME) - FRAME.groupby("set").y.transform("size")
    )
    d = ((FRAME.y - others) * (2 * FRAME.z - 1)).groupby(FRAME.set).sum()
    for shift in (0, 1e4):
        study, null = cluster_study(FRAME.assign(y=FRAME.y + shift)), NeymanNull(reference="normal")
        found = Analysis(study, Rosenbaum(1), null=null, alternative="greater").test()
        assert found.pvalue == approx(norm.sf(d.sum() / np.linalg.norm(d)))


def test_no_events_leave_as_much_doubt_as_in_that_many_pairs():
    school = np.arange(600) // 10
    study = cluster_study({"set": school // 2, "school": school, "z": school % 2, "y": 0 * school})
    ours, theirs = (
        Analysis(each, Rosenbaum(1), null=NeymanNull()).confidence_interval()
        for each in (study, Study.from_differences([0] * 30))
    )
    assert tuple(ours) == approx(tuple(theirs), rel=1e-4)


def test_a_regression_never_learns_from_the_cluster_that_it_predicts():
    class Spy(DummyRegressor):
        def fit(self, x, y):
            self.seen_ = set(np.ravel(x))
            return super().fit(x, y)

        def predict(self, x):
            overlaps.append(len(self.seen_ & set(np.ravel(x))))
            return super().predict(x)

    overlaps, study = [], Study.from_frame(FRAME, "z", "y", None, cluster="school")
    NeymanNull(covariates=["funds"], regressor=Spy()).predictions(study)
    assert overlaps == [0] * 5


@given(
    st.integers(0, 999), st.floats(1, 4), st.sampled_from([SharpNull(), NeymanNull()]), st.data()
)
def test_a_constraint_can_only_sharpen(seed, gamma, null, data):
    each, treated = data.draw(st.sampled_from([(2, 1), (3, 1), (3, 2), (4, 2)]))
    study = cluster_study(cluster_frame(20, seed, each=each, treated=treated))
    plain = Analysis(study, StratifiedOdds(gamma), null=null)
    constrained = attrs.evolve(plain, balance=Univariate("x", 0.2)).test()
    assert constrained.status == "falsified" or constrained.deviate >= plain.test().deviate - 1e-3


@pytest.mark.parametrize(
    ("balance", "null"),
    [
        (Univariate(Propensity("e")), SharpNull(scores="huber")),
        (Hotelling(["x", "funds"]), NeymanNull()),
        (CrossFit(["x"], LogisticRegression()), SharpNull(scores=Targeted())),
        (Split(["x"], LogisticRegression()), NeymanNull(covariates=["x"])),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_checks_pass_and_the_summary_names_the_design(balance, null):
    analysis = Analysis(cluster_study(FRAME), Rosenbaum(1.5), balance=balance, null=null)
    assert "Clusters" in str(analysis.check())
    assert "Clusters" in str(analysis.summary())


def test_the_study_summary_counts_clusters():
    summary = cluster_study(STRATA).summary()
    assert "75, of 1 to 12 units" in str(summary)
    assert summary.to_frame().to_numpy().tolist() == [[2, 3, 15]]


def test_null_draws_move_whole_clusters_with_the_chances_given():
    study = cluster_study(cluster_frame(2000, largest=3, effect=0))
    worst = WorstCase(Rosenbaum(3))
    drawn = NullDraws(study, worst)(0)
    assert set(drawn.clusters.mean(drawn.treatment)) == {0, 1}
    favoured = study.clusters.mean(worst(study)) > 0.5
    assert drawn.clusters.study.treatment[favoured].mean() == approx(0.75, abs=0.03)
    table = simulate(NullDraws(study, worst), {"a": lambda s: Analysis(s, Rosenbaum(1))}, runs=3)
    assert table["rejected"].tolist() == [1.0]


def test_a_users_design_can_declare_clusters():
    class Schools(AssignmentDesign):
        def clusters(self, study):
            return study.labels("school")

        def assignments(self, study, units):
            return [study.exposure[units], 1 - study.exposure[units]]

    with pytest.warns(DataWarning):
        own = study_of(FRAME).with_design(Schools())
    built_in, rows = cluster_study(FRAME), np.array([own.outcome, own.column("x")])
    listed, derived = (s.assignment_design.moments(s, rows) for s in (own, built_in))
    assert np.vstack(derived) == approx(np.vstack(listed))
    ours, theirs = (Analysis(s, Rosenbaum(2), null=NeymanNull()).test() for s in (own, built_in))
    assert ours.pvalue == theirs.pvalue


class OwnOracle(Rosenbaum):
    def oracle(self, weights, study):
        return super().oracle(weights, study)


class OwnBounds(OddsBounds):
    def bounds(self, study):
        return 1, 2


class BySigns(Score):
    def values(self, y, study):
        return y * study.signs


@pytest.mark.parametrize(
    ("model", "null", "words"),
    [
        (OwnOracle(2), SharpNull(), "OwnOracle needs matched sets.*takes_clusters"),
        (OwnBounds(), NeymanNull(), "OwnBounds needs matched sets"),
        (Rosenbaum(2) & OwnBounds(), SharpNull(), "Intersection needs matched sets"),
        (Rosenbaum(2), SharpNull(scores=BySigns()), "depends on the assignment"),
        (Rosenbaum(2), NeymanNull(weights="treated"), 'Use "units" or "sets"'),
        (Rosenbaum(2), NeymanNull(method="studentized"), "studentized.*design Clusters"),
    ],
)
def test_what_was_written_for_units_is_refused_by_name(model, null, words):
    with pytest.raises(UnsupportedError, match=words):
        Analysis(cluster_study(FRAME), model, null=null).test()


def test_nothing_turns_clusters_back_into_units():
    study = cluster_study(FRAME)
    with pytest.raises(UnsupportedError, match="one by one"):
        Rematched(study, lambda frame: frame["set"], "e")(0)
    with pytest.raises(UnsupportedError, match="Calibrated treats units one by one"):
        Calibrated(Univariate("x"), match=lambda frame: frame["set"], propensity="e").parts(study)
    with pytest.raises(DataError, match="'school' defines the study's design"):
        study.with_columns({"school": np.arange(len(FRAME))})
    with pytest.raises(DataError, match="'x' varies within a cluster, in rows"):
        Analysis(study, CovariateAdaptive(2, "x")).test()


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("z", 0, "'a' of column 'school' has both treated units and controls.*row 10 with row 11"),
        ("set", 2, "'a' of column 'school' lies in several sets.*row 10 with row 11"),
        ("school", None, r"'school' is missing in row 11.*drop_missing=\['school'\]"),
    ],
)
def test_a_bad_cluster_is_named_with_its_rows(column, value, words):
    columns = {"set": [1, 1, 1, 2, 2], "school": list("aabcd"), "z": [1, 1, 0, 1, 0]}
    frame = pd.DataFrame(columns, index=range(10, 15)).assign(y=[3, 1, 4, 1, 5])
    frame.loc[11, column] = value
    with pytest.raises(DataError, match=words):
        cluster_study(frame)
    if value is None:
        with pytest.warns(DataWarning, match="1 with a missing value"):
            assert len(cluster_study(frame, drop_missing=["school"])) == 4


def test_unnamed_clusters_are_noticed_in_reading_and_in_the_refusal():
    with pytest.warns(DataWarning, match="cluster='school'"):
        study = study_of(FRAME)
    with pytest.raises(UnsupportedError, match=r"cluster='school'\. Only if"):
        Analysis(study, Rosenbaum(2)).test()


def test_the_refusal_of_strata_expects_blocks_and_asks_about_clusters():
    with pytest.raises(UnsupportedError, match=r"block.*whole clusters.*labels.*StratifiedOdds"):
        Analysis(study_of(strata_frame()), Rosenbaum(2)).test()
    with pytest.raises(UnsupportedError, match="whole clusters"):
        Analysis(Study.from_frame(strata_frame(), "z", "y", None), Rosenbaum(2)).test()
    with pytest.raises(UnsupportedError, match=r"3 control clusters\. Use StratifiedOdds"):
        Analysis(cluster_study(STRATA), Rosenbaum(2)).test()
