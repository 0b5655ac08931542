"""What must not reach an analysis: the outcome as a score, the order of rows, later changes."""

import functools
import io
import threading

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy.special import expit
from scipy.stats import rankdata
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge

from tests.designs import matched_frame, strata_frame, study_of
from toolkit import (
    Analysis,
    BalanceConstraint,
    BalanceScore,
    DataError,
    NeymanNull,
    SharpNull,
    Study,
    fit_learner,
    progress_bars,
)
from toolkit_balance import (
    Bonferroni,
    CrossFit,
    ExternalPropensity,
    NegativeControl,
    PrincipalComponent,
    Prognostic,
    Propensity,
    Split,
    Univariate,
)
from toolkit_models import FogartyHasegawa, Rosenbaum, StratifiedAssignments, StratifiedOdds

TRAINING = study_of(matched_frame(seed=5).assign(v=lambda frame: frame["w"]))


def run(study, balance):
    return Analysis(study, Rosenbaum(3), balance=balance).test()


@attrs.frozen
class Own(BalanceConstraint):
    column: str

    def statistics(self, study):
        return [BalanceScore("own", study.column(self.column), 0.01)]


CONSTRAINTS = {
    "Univariate": Univariate,
    "Bonferroni": lambda name: Bonferroni(["x", name]),
    "NegativeControl": NegativeControl,
    "Propensity": lambda name: Univariate(Propensity(name)),
    "PrincipalComponent": lambda name: Univariate(PrincipalComponent(["x", name])),
    "Prognostic": lambda name: Univariate(Prognostic(["x", name], TRAINING)),
    "predictions": lambda name: CrossFit(predictions=name, folds="fold"),
    "CrossFit": lambda name: CrossFit(["x", name]),
    "Split": lambda name: Split(["x", name]),
    "callable": lambda name: Univariate(lambda study: study.column(name)),
    "own": Own,
}
DISGUISES = {
    "y": ("outcome", None),
    "z": ("treatment", None),
    "copy": ("outcome", lambda f: f["y"]),
    "other units": ("outcome", lambda f: (32 - 1.8 * f["y"]).astype("f4")),
    "shifted by set": ("outcome", lambda f: f["y"] + f["set"]),
    "monotone": ("outcome", lambda f: expit(f["y"])),
    "recoded": ("treatment", lambda f: 0.8 - 0.6 * f["z"]),
}


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("disguise", DISGUISES)
def test_no_constraint_takes_the_outcome_or_the_treatment(frame, constraint, disguise):
    role, make = DISGUISES[disguise]
    study = study_of(frame.assign(fold=frame["set"] % 2, v=make or 0))
    with pytest.raises(DataError, match=f"is the {role}"):
        run(study, CONSTRAINTS[constraint]("v" if make else disguise))


@pytest.mark.parametrize("constraint", ["Univariate", "PrincipalComponent", "CrossFit", "own"])
@pytest.mark.parametrize("null", [SharpNull, NeymanNull])
def test_no_constraint_takes_a_copy_of_the_dose(frame, constraint, null):
    dose = 1.0 * (frame["z"] + frame["w"] > 0.5)
    study, balance = study_of(frame.assign(d=dose, v=20 * dose)), CONSTRAINTS[constraint]("v")
    with pytest.raises(DataError, match="is the dose in another form"):
        Analysis(study, Rosenbaum(3), balance=balance, null=null(dose="d")).test()


@pytest.mark.parametrize(("name", "role"), [("z", "treatment"), ("y", "outcome"), ("w", "dose")])
def test_no_null_adjusts_for_a_copy(frame, name, role):
    null = SharpNull(1, dose="w", covariates=["x", "v"])
    with pytest.raises(DataError, match=f"is the {role} in another form"):
        Analysis(study_of(frame.assign(v=2 * frame[name])), Rosenbaum(3), null=null).test()


def test_a_copy_of_the_outcome_is_a_fixed_covariate_only_where_there_is_no_effect(frame):
    study = study_of(frame.assign(v=np.exp(frame["y"])))
    analysis = Analysis(study, Rosenbaum(1), null=SharpNull(covariates=["v"]))
    fit = np.polyval(np.polyfit(np.exp(frame["y"]), frame["y"], 1), np.exp(frame["y"]))
    by_hand = Analysis(study.with_outcome(frame["y"] - fit), Rosenbaum(1))
    assert analysis.test().deviate == pytest.approx(by_hand.test().deviate)
    with pytest.raises(DataError, match="is the outcome in another form"):
        analysis.confidence_interval()


def test_arrays_and_words_do_not_hide_them(frame):
    study = study_of(frame.assign(arm=np.where(frame["z"], "drug", "none")))
    for balance in (Univariate(frame["y"].to_numpy()), Univariate("arm"), CrossFit(["x", "arm"])):
        with pytest.raises(DataError, match="in another form"):
            run(study, balance)


def test_close_correlates_and_coincidences_are_fair_scores():
    frame = matched_frame(40, largest=2)
    frame["baseline"] = frame["y"] + 0.01 * frame["w"]
    frame["separating"] = frame["z"] + 0.01 * frame["w"]
    frame["rare"] = frame["z"] * (frame["set"] < 12)
    for name in ("baseline", "separating", "rare"):
        assert run(study_of(frame), Univariate(name)).status in ("optimal", "falsified")
    frame.loc[0, ["y", "x"]] = 1e12  # One shared outlier makes the correlation 1.
    assert study_of(frame).balance_scores("x")[None] == approx(frame["x"])
    tiny = Study.from_differences([1, 0, 1, 1], covariates={"male": [1, 0, 1, 1], "old": [1] * 4})
    assert [len(tiny.balance_scores(name)) for name in ("male", "old")] == [1, 1]


def test_outcome_and_negative_control_may_change_places(frame):
    swapped = study_of(frame).with_outcome("x")
    expected = run(Study.from_frame(frame, "z", "x", "set"), NegativeControl("y", 1e-9))
    assert run(swapped, NegativeControl("y", 1e-9)).deviate == approx(expected.deviate)
    with pytest.raises(DataError, match="'x' is the outcome"):
        run(swapped, NegativeControl("x"))


def coarse(frame):
    """Ties everywhere, which is where order could decide."""
    return frame.assign(y=frame["y"].round(), x=1.0 * (frame["x"] > 0), w=frame["w"].round())


def rearranged(frame, relabel=True):
    """The same data as a file sorted by outcome, with sets numbered as they come, would have it."""
    for keys in (["y", "z"], ["z", "y"]):
        moved = frame.sort_values(keys, ascending=keys[0] == "y")[frame.columns[::-1]]
        yield moved.assign(set=moved["set"].factorize()[0]) if relabel else moved


NAMES = ["x", "w"]
ANALYSES = {
    "forest": {"balance": CrossFit(NAMES, RandomForestClassifier(5), 0.3)},
    "prognosis": {"balance": CrossFit(NAMES, RandomForestRegressor(5), 0.3, target="outcome")},
    "split": {"balance": Split(NAMES, LogisticRegression(), 0.1)},
    "component": {"balance": Univariate(PrincipalComponent(NAMES), 0.3)},
    "negative control": {"balance": NegativeControl("x", 0.3, "aligned_rank")},
    "ranks": {"null": SharpNull(0.5, "aligned_rank"), "solver": "separable"},
    "huber": {"null": SharpNull(scores="huber"), "balance": Univariate("x", 0.3)},
    "regressor": {
        "null": SharpNull(0.1, "rank", covariates=NAMES, regressor=RandomForestRegressor(5))
    },
    "weak": {"null": NeymanNull(), "balance": Univariate("x", 0.3)},
    "monte carlo": {"null": NeymanNull(method="studentized", reference="monte-carlo", draws=999)},
}


def assert_order_is_ignored(frame, model, **options):
    # Labels order the sets that look alike before they are drawn into folds.
    moved = rearranged(frame, relabel=not isinstance(options.get("balance"), CrossFit | Split))
    first, *others = (Analysis(study_of(each), model, **options).test() for each in (frame, *moved))
    assert first.deviate > 0
    assert [other.deviate for other in others] == approx([first.deviate] * 2, rel=1e-5)
    assert [other.pvalue for other in others] == approx([first.pvalue] * 2, rel=1e-4)


@pytest.mark.parametrize("name", ANALYSES)
def test_order_and_labels_decide_no_tie(name):
    frame = coarse(matched_frame(100, largest=2 if name == "monte carlo" else 3))
    assert_order_is_ignored(frame, Rosenbaum(2.5), **ANALYSES[name])


@pytest.mark.parametrize(
    ("model", "frame"),
    [
        (StratifiedOdds(2), strata_frame(20, 25)),
        (StratifiedAssignments(4), strata_frame(40)),
        (FogartyHasegawa(4, 2), matched_frame(100, largest=2)),
    ],
    ids=["odds", "assignments", "two parameters"],
)
def test_order_decides_no_tie_in_an_oracle(model, frame):
    assert_order_is_ignored(coarse(frame), model, balance=Univariate("x", 0.1))


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_carry_the_order_into_a_regression_forest(seed):
    null = SharpNull(covariates=NAMES, regressor=RandomForestRegressor(5))
    assert_order_is_ignored(matched_frame(100, 3, seed), Rosenbaum(2), null=null)


def test_folds_of_sets_that_look_alike_ignore_the_outcome_that_their_labels_follow():
    rng, scores = np.random.default_rng(0), []
    for seed in range(300):
        signs = np.sort(np.where(rng.random(200) < rng.uniform(0.3, 0.7), 1, -1))
        first, again = (
            Split("x", constrained=False, rng=seed)
            .parts(Study.from_differences(y, covariates={"x": np.zeros(200)}))[0]
            .sets
            for y in (signs, rng.standard_normal(200))
        )
        assert np.array_equal(first, again)
        scores.append((signs[first].sum() - signs[~first].sum()) / np.sqrt(200 * signs.var()))
    assert (np.mean(scores), np.std(scores)) == approx((0, 1), abs=0.3)


def test_components_of_equal_variance_do_not_follow_the_order(frame):
    frame = frame[:216].assign(a=np.resize(list("pqr"), 216), b=np.repeat(list("stu"), 72))
    frame = frame.assign(set=frame.index // 4, z=frame.index % 2)
    expected = PrincipalComponent(["a", "b"])(study_of(frame))
    for moved in rearranged(frame):
        study = study_of(moved)
        found = study.to_rows(PrincipalComponent(["b", "a"])(study))
        assert found == approx(expected[moved.index])


def test_ties_that_a_callable_breaks_by_position_do_not_favour_an_arm():
    y = np.random.default_rng(0).integers(3, size=400)
    study = Study.from_arrays(np.tile([0, 1], 200), y, np.arange(400) // 2)
    ordinal = SharpNull(scores=lambda y: rankdata(y, "ordinal")).statistic(study)
    tied = y[::2] == y[1::2]
    assert ordinal[::2][tied] == approx(ordinal[1::2][tied])
    assert ordinal[::2][~tied] == approx(rankdata(y, "ordinal")[::2][~tied])


def test_a_callable_may_tell_equal_responses_apart_by_their_data(frame):
    study = study_of(coarse(frame))
    adjusted = SharpNull(scores=lambda y: rankdata(y - study.column("w"))).statistic(study)
    assert adjusted == approx(rankdata(study.outcome - study.column("w")))
    by_set = SharpNull(scores=lambda y, sets: y / np.bincount(sets)[sets]).statistic(study)
    assert by_set == approx(study.outcome / study.sets.sizes[study.sets.index])


@pytest.mark.parametrize(
    ("learner", "build"),
    [
        (LogisticRegression(), lambda learner: CrossFit(NAMES, learner)),
        (LogisticRegression(), lambda learner: Split(NAMES, [learner])),
        (
            LogisticRegression(),
            lambda learner: Univariate(ExternalPropensity(NAMES, TRAINING, learner=learner)),
        ),
        (Ridge(), lambda learner: Bonferroni([Prognostic(NAMES, TRAINING, learner=learner)])),
        (Ridge(), lambda learner: SharpNull(covariates=NAMES, regressor=learner)),
    ],
)
def test_a_later_set_params_changes_nothing(study, learner, build):
    built = build(learner)
    before = values_of(built, study)
    learner.set_params(fit_intercept=False)
    assert np.array_equal(values_of(built, study), before)
    assert not np.array_equal(values_of(build(learner), study), before)


def values_of(built, study):
    if isinstance(built, SharpNull):
        return built.statistic(study)
    return [score.values for score in built.statistics(study)]


@pytest.mark.parametrize(
    ("function", "build"),
    [
        (lambda k, study: study.column("x") * k[0], Univariate),
        (lambda k, y: y * k[0], lambda scores: NegativeControl("x", scores=scores)),
        (lambda k, y: y * k[0], lambda scores: SharpNull(scores=scores)),
        (lambda k, effect, study: k[0], lambda model: SharpNull(effect_model=model)),
    ],
)
def test_a_callable_objects_state_is_copied(study, function, build):
    state = [2.0]
    built = build(functools.partial(function, state))
    before = values_of(built, study)
    state[0] = 5.0
    assert np.array_equal(values_of(built, study), before)


def test_a_callable_that_cannot_be_copied_is_kept(study):
    locked = functools.partial(lambda lock, study: study.column("x"), threading.Lock())
    assert run(study, Univariate(locked)).deviate == run(study, Univariate("x")).deviate


@pytest.mark.parametrize("forest", [RandomForestClassifier, RandomForestRegressor])
def test_a_forest_grown_in_steps_is_the_forest_fitted_at_once(forest):
    rng = np.random.default_rng(0)
    x, target = np.sort(rng.normal(size=(5000, 1)), axis=0), rng.integers(2, size=5000)
    settings = forest(12, max_depth=4, random_state=3)
    stepped = fit_learner(settings, x, target)
    assert stepped.get_params() == settings.get_params()
    assert np.array_equal(stepped.apply(x), settings.fit(x, target).apply(x))


def test_a_learner_reads_pandas_columns_by_position(frame):
    frame = frame.sample(frac=1, random_state=0)
    x = frame[NAMES].to_numpy()
    expected = Ridge().fit(x, frame["y"]).coef_
    for covariates in (x, frame[NAMES]):
        assert fit_learner(Ridge(), covariates, frame["y"]).coef_ == approx(expected)


def test_learners_show_their_progress_in_a_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    screen = Terminal()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress_bars, "_PATIENCE", 0)
    learner = RandomForestClassifier(6, max_depth=2)
    CrossFit(NAMES, learner).predict(study_of(matched_frame(3600)))
    assert "Cross-fitting" in screen.getvalue()
    assert "Growing trees" in screen.getvalue()
