"""A balance score that is learned in sequence."""

from itertools import combinations

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lightgbm import LGBMClassifier, LGBMRegressor
from pytest import approx
from scipy.stats import norm
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import VotingClassifier
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from tests.designs import frame_of, matched_frame, strata_frame, study_of
from tests.simulations.sequential import NAMES as PAPER_NAMES
from tests.simulations.sequential import blocked, paper_frame, true_deviate
from toolkit import (
    Analysis,
    AssignmentDesign,
    BalanceConstraint,
    BalanceScore,
    ConformanceError,
    DataError,
    DataWarning,
    NeymanNull,
    SharpNull,
    Status,
    Study,
    fit_learner,
    silenced,
)
from toolkit.matching import block, full_match, pair_match
from toolkit.testing import check_constraint, gammas, studies
from toolkit_balance import Calibrated, Hotelling, Sequential
from toolkit_balance.folds import assign_folds
from toolkit_balance.kernel import kernel_ridge
from toolkit_models import Divergence, Rosenbaum, StratifiedAssignments, StratifiedOdds

pytestmark = pytest.mark.filterwarnings(
    "ignore:Left out:toolkit.DataWarning", "ignore:X does not have valid feature names"
)

NAMES = ["x", "w"]
LINEAR = LinearRegression()
BLOCKS = strata_frame(40, largest=10)
TREES = {"n_estimators": 5, "min_child_samples": 5, "verbose": -1}
LEARNERS = {
    "default": None,
    "regressor": LGBMRegressor(**TREES),
    "classifier": LGBMClassifier(**TREES),
    "margins alone": RidgeClassifier(),
    "labels alone": VotingClassifier([("only", LogisticRegression())]),
}


def score_of(frame, learner=LINEAR, names=NAMES, **options):
    """One value for each row of the frame."""
    study = study_of(frame)
    (score,) = Sequential(names, learner, **options).statistics(study)
    return study.to_rows(score.values)


def steps_of(study, count):
    return study.to_rows(assign_folds(study, count, study.covariates(NAMES), 0)[study.sets.index])


def rolled(frame, rows):
    """Move the treatments within the sets of these rows."""
    moved = frame.groupby("set")["z"].transform(lambda z: np.roll(z, 1))
    return frame.assign(z=np.where(rows, moved, frame["z"]))


def variances(frame, values):
    """Each set's variance of the treated total under randomization."""
    sets = frame.assign(q=values).groupby("set")
    n, m = sets.size(), sets["z"].sum()
    return m * (n - m) / n * sets["q"].var()


@pytest.mark.parametrize("learner", LEARNERS.values(), ids=LEARNERS)
def test_a_part_is_scored_and_scaled_before_its_treatments_are_read(learner):
    steps, before = steps_of(study_of(BLOCKS), 4), score_of(BLOCKS, learner, steps=4)
    for step in range(4):
        after = score_of(
            rolled(BLOCKS, steps >= step).assign(y=0.0 + BLOCKS.index), learner, steps=4
        )
        assert np.array_equal(after[steps <= step], before[steps <= step])
        assert step == 3 or not np.allclose(after[steps > step], before[steps > step])


def test_the_score_is_that_of_the_formula():
    steps, values = steps_of(study_of(BLOCKS), 4), score_of(BLOCKS, steps=4)
    x, sets = np.column_stack([np.ones(len(BLOCKS)), BLOCKS[NAMES]]), BLOCKS["set"]
    shares = BLOCKS.groupby("set")["z"].transform("mean")
    for step in range(4):
        part, target = steps == step, np.where(steps < step, BLOCKS["z"], shares)
        fitted = pd.Series(x @ np.linalg.lstsq(x[~part], target[~part])[0])
        ratio = (values / (fitted - fitted.groupby(sets).transform("mean")))[part]
        assert ratio.min() > 0
        assert ratio.max() == approx(ratio.min())


def test_later_parts_weigh_more_and_a_part_counts_by_what_it_could_show():
    frame = frame_of([2000, 2000, 2000], [1000, 1000, 100])
    steps = steps_of(study_of(frame), 3)[::2000]
    found = variances(frame, score_of(frame)).to_numpy()
    # The noise's variance over 2,000 units has a standard error of 3%.
    assert found == approx((steps / 3 + 0.5) * [500, 500, 95], rel=0.1)


def test_a_classifier_scores_zero_in_the_first_part():
    values = score_of(BLOCKS, LogisticRegression(), steps=4)
    assert np.array_equal(values == 0, steps_of(study_of(BLOCKS), 4) == 0)


def test_the_true_deviate_of_these_tests_agrees_with_enumeration():
    study = Study.from_arrays([1, 0, 1, 0, 0], range(5), [1] * 5)
    q, p = np.array([3.0, -1, 0, 2, 7]), np.array([0.1, 0.5, 0.9, 0.3, 0.6])
    pairs = list(map(list, combinations(range(5), 2)))
    totals, weights = q[pairs].sum(axis=1), (p / (1 - p))[pairs].prod(axis=1)
    mean = np.average(totals, weights=weights)
    deviation = np.sqrt(np.average((totals - mean) ** 2, weights=weights))
    assert true_deviate(study, q, p) == approx((3 - mean) / deviation)


def test_the_deviate_at_the_true_chances_is_standard_normal():
    study = study_of(strata_frame(24, largest=10))
    odds, rng = np.exp(study.column("x") - study.column("w") ** 2 / 2), np.random.default_rng(0)
    balance, deviates = Sequential(NAMES, LINEAR, steps=4), []
    for _ in range(200):
        drawn = study.redrawn(rng, odds)
        (score,) = balance.statistics(drawn)
        deviates.append(true_deviate(drawn, score.values, odds / (1 + odds)))
    # Three standard errors each.
    assert np.mean(deviates) == approx(0, abs=0.21)
    assert np.std(deviates) == approx(1, abs=0.15)


class Quitter(RegressorMixin, BaseEstimator):
    """It predicts the first covariate until it has seen some treatments, and then a constant."""

    def fit(self, x, target):
        self.slope_ = np.isin(target, (0, 1)).mean() < 0.7
        return self

    def predict(self, x):
        return self.slope_ * x[:, 0]


def test_a_learner_cannot_choose_the_variance_by_stopping():
    quitting, steady = score_of(BLOCKS, Quitter()), score_of(BLOCKS)
    last = steps_of(study_of(BLOCKS), 12) == 11
    assert abs(np.corrcoef(quitting[last], BLOCKS["x"][last])[0, 1]) < 0.6
    assert variances(BLOCKS, quitting).sum() == approx(variances(BLOCKS, steady).sum())


def test_a_learner_that_is_always_constant_imposes_nothing_and_pays_its_level():
    analysis = Analysis(study_of(BLOCKS), StratifiedOdds(2))
    with pytest.warns(DataWarning) as caught:
        result = attrs.evolve(analysis, balance=Sequential(NAMES, DummyRegressor())).test()
    assert "constant within every set in 11 of 12 parts" in str(caught[0].message)
    assert result.pvalue == approx(analysis.test().pvalue + 0.005)


@pytest.mark.parametrize("learner", [None, LEARNERS["regressor"]])
def test_the_score_depends_on_the_seed_but_not_on_row_order_or_labels(learner):
    frame = BLOCKS.round({"x": 1, "w": 0})
    other = frame.assign(set="s" + (frame["set"] * 37 % 101).astype(str)).sort_values(["z", "y"])
    values = score_of(frame, learner, steps=4)
    assert score_of(other, learner, steps=4) == approx(values[other.index], abs=1e-10)
    assert not np.allclose(score_of(frame, learner, steps=4, rng=1), values)


@pytest.mark.parametrize("rows", [60, 600])
def test_the_default_learner_is_kernel_ridge_regression(rows):
    rng = np.random.default_rng(0)
    x, new = rng.normal(0, 3**-0.5, (2, rows, 3))
    y = np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 2] + rng.normal(size=rows)

    def kernel(a, b):  # A large constant leaves the intercept all but free.
        g, distances = a @ b.T, ((a[:, None] - b) ** 2).sum(axis=2)
        return 1e6 + g + g**2 + 2 * np.exp(-distances / 2)

    exact = KernelRidge(5, kernel="precomputed").fit(kernel(x, x), y).predict(kernel(new, x))
    error = fit_learner(kernel_ridge(rows), x, y).predict(new) - exact
    assert error.std() < 0.02 * exact.std()


def test_the_default_learner_finds_the_index_of_the_papers_design():
    study = blocked(paper_frame(2, 0, units=2000)[0])
    (score,) = Sequential(PAPER_NAMES).statistics(study)
    assert np.corrcoef(score.values, study.sets.centre(study.column("phi")))[0, 1] > 0.6


def test_the_default_learner_is_blind_to_skew_and_outliers():
    x = np.exp(3 * BLOCKS["x"])
    wild = BLOCKS.assign(x=x.mask(x == x.max(), 1e200))
    assert score_of(wild, None, steps=3) == approx(score_of(BLOCKS, None, steps=3))


def test_missing_values_and_rare_labels_can_predict_and_the_frame_is_left_alone():
    rng = np.random.default_rng(0)
    absent = rng.random(len(BLOCKS)) < 0.1 + 0.5 * BLOCKS["z"]
    frame = BLOCKS.assign(w=BLOCKS["w"].mask(absent), site=np.where(BLOCKS.index < 2, "a", "b"))
    before = frame.copy()
    assert np.corrcoef(score_of(frame, None, ["w", "site"]), absent)[0, 1] > 0.5
    pd.testing.assert_frame_equal(frame, before)


def test_a_pipeline_may_select_covariates_by_name():
    only_x = make_pipeline(make_column_transformer(("passthrough", ["x"])), LINEAR)
    values = score_of(BLOCKS, only_x, steps=2)
    centred = BLOCKS["x"] - BLOCKS.groupby("set")["x"].transform("mean")
    assert len(np.unique((values / centred).round(6))) == 2


def test_with_few_sets_each_is_a_part():
    frame = frame_of([30, 40, 50], [10, 10, 20])
    assert np.array_equal(score_of(frame), score_of(frame, steps=3))


def test_one_stratum_is_refused_and_the_advice_works():
    frame = frame_of([200], [70])
    analysis = Analysis(study_of(frame), StratifiedOdds(4), balance=Sequential(NAMES))
    with pytest.raises(DataError, match=r"only one.*block.*Hotelling"):
        analysis.test()
    assert attrs.evolve(analysis, study=blocked(frame, NAMES)).test().constraints
    assert attrs.evolve(analysis, balance=Hotelling(NAMES)).test().constraints


class Rollout(AssignmentDesign):
    def assignments(self, study, units):
        return [np.arange(4) >= first for first in (1, 2, 3)]


def test_a_number_treated_that_the_design_leaves_free_is_not_read_early():
    frame = frame_of([4] * 30, [2] * 30).assign(z=[0, 0, 1, 1] * 30)
    steps = steps_of(study_of(frame), 3)
    changed = frame.assign(z=np.where(steps == 2, [0, 1, 1, 1] * 30, frame["z"]))
    first, second = (
        Sequential(NAMES, LINEAR, steps=3).statistics(study_of(each).with_design(Rollout()))[0]
        for each in (frame, changed)
    )
    assert first.values.any()
    assert np.array_equal(first.values, second.values)


def test_one_test_at_the_full_level_is_added_to_the_p_value():
    balance = Sequential(NAMES, LINEAR, 0.01)
    result = Analysis(study_of(BLOCKS), StratifiedOdds(6), balance=balance).test()
    (test,) = result.constraints
    assert (test.level, test.limit, test.binding) == (0.01, approx(norm.isf(0.005)), True)
    assert result.pvalue == approx(result.conditional_pvalue + 0.01)


@settings(max_examples=15)
@given(
    st.sampled_from(
        [
            ("strata", StratifiedAssignments, SharpNull(tail="normal")),
            ("strata", StratifiedOdds, SharpNull(scores="rank", tail="normal")),
            ("full matching", Rosenbaum, NeymanNull()),
            ("pairs", lambda gamma: Divergence(gamma / 20), SharpNull(tail="normal")),
        ]
    ),
    gammas(),
    st.data(),
)
def test_the_constraint_never_lowers_the_deviate(case, gamma, data):
    design, model, null = case
    free = Analysis(data.draw(studies(design)), model(gamma), null=null)
    with silenced():
        result = attrs.evolve(free, balance=Sequential(["x1", "x2"], steps=3)).test()
        least = free.test().deviate
    assert result.status is Status.FALSIFIED or max(result.deviate, 0) >= least - 2e-3


@pytest.mark.parametrize("match", [full_match, pair_match])
def test_matched_sets_draw_a_warning_that_the_result_repeats(match):
    frame = paper_frame(1, 0, units=200)[0]
    study = study_of(frame.assign(set=match(frame, "z", PAPER_NAMES)))
    with pytest.warns(DataWarning, match="as if a matcher formed them"):
        result = Analysis(study, Rosenbaum(9), balance=Sequential(PAPER_NAMES, LINEAR)).test()
    assert any("as if a matcher formed them" in note for note in result.notes)


@pytest.mark.parametrize(("size", "share"), [(2, 0.5), (3, 0.5), (4, 0.3), (16, 0.3), (8, 0.01)])
def test_blind_blocks_draw_no_warning_even_if_each_has_one_treated_unit(size, share):
    frame = frame_of([2000], [int(2000 * share)]).sample(frac=1, random_state=0)
    study = study_of(frame.assign(set=block(frame, ["w"], size=size)))
    assert Sequential(NAMES, LINEAR, steps=2).statistics(study)[0].caveat is None


def test_calibration_is_the_remedy_for_that_warning():
    def match(frame):
        return pair_match(frame, "z", NAMES)

    frame = matched_frame(60).assign(e=0.45)
    balance = Calibrated(Sequential(NAMES, LINEAR, steps=3), match, "e", draws=5)
    (score,) = balance.statistics(study_of(frame.assign(set=match(frame))))
    assert score.limit > 0


class Undefined(DummyRegressor):
    def predict(self, x):
        return np.full(len(x), np.nan)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"steps": 1}, ValueError, "steps must be a whole number of at least 2"),
        ({"steps": 2.5}, ValueError, "steps must be a whole number"),
        ({"names": []}, ValueError, "covariates"),
        ({"names": ["x", "z"]}, DataError, "is the treatment"),
        ({"learner": LinearRegression}, TypeError, "an instance of .* regressor or classifier"),
        ({"learner": Undefined()}, DataError, "predicted missing or infinite values"),
    ],
)
def test_bad_input_is_named(options, error, words):
    with pytest.raises(error, match=words):
        score_of(BLOCKS, **options)


def test_a_learner_that_lacks_units_is_told_to_take_fewer_steps():
    with pytest.raises(ValueError, match="lower steps"):
        score_of(BLOCKS, KNeighborsClassifier(60))
    assert score_of(BLOCKS, KNeighborsClassifier(60), steps=3).any()


@pytest.mark.parametrize("learner", [None, LEARNERS["classifier"]])
def test_it_passes_the_checks_of_an_analysis(learner):
    balance = Sequential(NAMES, learner, steps=5)
    assert "Sequential" in str(
        Analysis(study_of(BLOCKS), StratifiedOdds(3), balance=balance).check()
    )


@pytest.mark.parametrize(("model", "design"), [(Rosenbaum, "pairs"), (StratifiedOdds, "strata")])
def test_it_passes_the_checks_on_random_studies(model, design):
    check_constraint(Sequential(["x1", "x2", "x3"], steps=3), model, design=design, examples=3)


class ReadsItsOwnPart(Sequential):
    def _predict(self, study, x, seen, part, unknown):
        return super()._predict(study, x, seen | part, np.zeros_like(part), unknown)


class ReadsLaterParts(Sequential):
    def _predict(self, study, x, seen, part, unknown):
        return super()._predict(study, x, ~part, part, unknown)


class WeighsWithHindsight(Sequential):
    def _score(self, study, x, steps):
        values = super()._score(study, x, steps)
        return values * np.exp(np.bincount(steps, values * study.treatment) / 10)[steps]


@pytest.mark.parametrize("leaky", [ReadsItsOwnPart, ReadsLaterParts, WeighsWithHindsight])
def test_the_checks_catch_a_sequence_that_looks_ahead(leaky):
    with pytest.raises(ConformanceError, match="depends on the treatments"):
        Analysis(study_of(BLOCKS), StratifiedOdds(3), balance=leaky(NAMES, LINEAR, steps=4)).check()


@pytest.mark.parametrize(("steps", "learned"), [([0, 1], True), (np.arange(40), False)])
def test_steps_need_one_number_a_set_and_a_learned_score(steps, learned):
    class Stepped(BalanceConstraint):
        def statistics(self, study):
            return [BalanceScore("x", study.column("x"), 0.005, learned=learned, steps=steps)]

    with pytest.raises((ConformanceError, ValueError), match="steps"):
        Analysis(study_of(BLOCKS), StratifiedOdds(3), balance=Stepped()).check()
