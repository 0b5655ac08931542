"""Each error or warning that gives advice is provoked, and its advice then followed.

The answer must be that of the same data, read without the mistake.
"""

import ast
import re
from contextlib import contextmanager
from functools import partial

import attrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from scipy.stats import rankdata
from sklearn.linear_model import LinearRegression, LogisticRegression

from tests.designs import frame_of, matched_frame, strata_frame, study_of
from toolkit import (
    Analysis,
    Conic,
    DataWarning,
    Decomposition,
    Dinkelbach,
    NeymanNull,
    SensitivityModel,
    SharpNull,
    SolverError,
    Study,
)
from toolkit_balance import (
    CrossFit,
    ExternalPropensity,
    NegativeControl,
    PrincipalComponent,
    Propensity,
    Univariate,
)
from toolkit_models import FogartyHasegawa, Rosenbaum, StratifiedAssignments, StratifiedOdds

pytestmark = pytest.mark.filterwarnings("ignore:Left out:toolkit.DataWarning")

FULL, PAIRS, STRATA = matched_frame(), matched_frame(largest=2), strata_frame(30)
Y, Z, X, SET = (FULL[name] for name in ("y", "z", "x", "set"))
LOGISTIC = LogisticRegression()


def run(data=FULL, model=None, **options):
    study = data if isinstance(data, Study) else study_of(data)
    return Analysis(study, model or Rosenbaum(2), **options).test().deviate


def read(frame=FULL, sets="set", **options):
    return run(Study.from_frame(frame, "z", "y", sets, **options))


def balanced(balance, **columns):
    return run(FULL.assign(**columns), balance=balance)


@contextmanager
def advice(words):
    """Expect an error or a warning with these words, and give a list that will hold its text."""
    said = []
    with pytest.raises((ValueError, TypeError, SolverError, DataWarning)) as caught:
        yield said
    said.append(str(caught.value))
    assert words in said[0]


def quoted(option, message):
    """The value that a message gives for an option, as a user would copy it."""
    return ast.literal_eval(re.search(rf"{re.escape(option)}(\[.*?\]|\{{.*?\}})", message)[1])


def follow(mistake, words, remedy, right):
    with advice(words):
        mistake()
    assert remedy() == approx(right(), rel=1e-4)


def spoilt(column, value):
    return FULL.assign(**{column: FULL[column].astype(object).mask(FULL.index == 3, value)})


WITHOUT = FULL.drop(3)
NAMED = FULL.assign(z=np.where(Z, "drug", "none"))
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta((100 * X).round(), "D")
SHUFFLED = X.sample(frac=1, random_state=0)
IDS = pd.Series([f"id{i}" for i in FULL.index])
REUSED = pd.concat([FULL, FULL[:2].assign(z=[0, 1], set=900)], ignore_index=True).assign(
    id=[*FULL.index, 0, 1]
)
X_BALANCED = partial(balanced, Univariate("x"))

READING = {
    "Did you mean 'set'": (lambda: read(sets="sets"), read),
    "pass None for one stratum": (
        lambda: read(sets=[]),
        lambda: run(Study.from_frame(FULL, "z", "y", None), StratifiedOdds(2)),
        lambda: run(FULL.assign(set=1), StratifiedOdds(2)),
    ),
    "Rename all but one": (
        lambda: read(FULL.rename(columns={"w": "y"})),
        lambda: read(FULL.rename(columns={"w": "y2"})),
    ),
    "Rename them": (
        lambda: Study.from_arrays(Z, Y, SET, covariates={"sets": X}),
        lambda: run(Study.from_arrays(Z, Y, SET, covariates={"v": X}), balance=Univariate("v")),
        X_BALANCED,
    ),
    "Expected a pandas or polars data frame": (
        lambda: read(pl.LazyFrame(FULL.to_dict("list"))),
        lambda: read(pl.LazyFrame(FULL.to_dict("list")).collect()),
    ),
    "must be one-dimensional": (
        lambda: Study.from_arrays(Z, FULL[["y"]].to_numpy(), SET),
        lambda: run(Study.from_arrays(Z, FULL[["y"]].to_numpy().ravel(), SET)),
    ),
    "as pandas.DataFrame(columns) does": (
        lambda: read({"z": Z, "y": Y[::-1], "set": SET}),
        lambda: read(pd.DataFrame({"z": Z, "y": Y[::-1], "set": SET})),
    ),
    "series.reindex(frame.index)": (
        lambda: balanced(Univariate(SHUFFLED)),
        lambda: balanced(Univariate(SHUFFLED.reindex(FULL.index))),
        X_BALANCED,
    ),
    "Say which is the treatment with treated=": (
        lambda: read(NAMED),
        lambda: read(NAMED, treated="drug"),
    ),
    "is not among them": (lambda: read(NAMED, treated="Drug"), lambda: read(NAMED, treated="drug")),
    "Recode or remove rows": (
        lambda: read(spoilt("z", "refused")),
        lambda: read(spoilt("z", "refused").query("z != 'refused'")),
        lambda: read(WITHOUT),
    ),
    "leave such rows out with drop_missing=True": (
        lambda: read(spoilt("z", None)),
        lambda: read(spoilt("z", None), drop_missing=True),
        lambda: read(WITHOUT),
    ),
    "leave unknown values empty": (
        lambda: read(spoilt("y", "."), drop_missing=True),
        lambda: read(spoilt("y", ""), drop_missing=True),
        lambda: read(WITHOUT),
    ),
    "making it a column, and naming that": (
        lambda: balanced(Univariate(X.mask(X.index == 3))),
        lambda: run(study_of(spoilt("x", None), drop_missing="x"), balance=Univariate("x")),
        lambda: run(WITHOUT, balance=Univariate("x")),
    ),
    "Match without replacement": (
        lambda: read(REUSED, unit="id"),
        lambda: read(REUSED.drop_duplicates("id"), unit="id"),
    ),
    "cannot be told apart": (
        lambda: read(FULL.assign(id=IDS.mask(IDS == "id3")), unit="id"),
        lambda: read(FULL.assign(id=IDS), unit="id"),
    ),
    "pandas.to_datetime(column, format=...)": (
        lambda: balanced(Univariate("v"), v=DATES.dt.strftime("%d/%m/%Y")),
        lambda: balanced(
            Univariate("v"), v=pd.to_datetime(DATES.dt.strftime("%d/%m/%Y"), format="%d/%m/%Y")
        ),
        lambda: balanced(Univariate((100 * X).round())),
    ),
    "Put a number of your choice": (
        lambda: balanced(Univariate("v"), v=X.map(repr).mask(X < -1, "<-1")),
        lambda: balanced(Univariate("v"), v=X.map(repr).mask(X < -1, "-1")),
        lambda: balanced(Univariate(X.clip(-1))),
    ),
    "make it categorical": (
        lambda: balanced(Univariate("v"), v=X.round().clip(-1, 1).replace(1, "many")),
        lambda: balanced(
            Univariate("v"), v=X.round().clip(-1, 1).add(0).replace(1, "many").astype("category")
        ),
        lambda: balanced(Univariate("v"), v=X.round().clip(-1, 1).map({-1: "a", 0: "b", 1: "c"})),
    ),
    "Leave it out if it identifies units": (
        lambda: balanced(CrossFit(["x", "id"], LOGISTIC), id=IDS),
        lambda: balanced(CrossFit(["x"], LOGISTIC), id=IDS),
        lambda: balanced(CrossFit(["x"], LOGISTIC)),
    ),
    "group its labels": (
        lambda: balanced(Univariate("v"), v=np.where(X > 0, "high ", "low ") + IDS),
        lambda: balanced(Univariate("v"), v=np.where(X > 0, "high ", "low ")),
        lambda: balanced(Univariate(X > 0)),
    ),
    "Use only covariates measured before treatment": (
        lambda: balanced(CrossFit(["x", "y"], LOGISTIC)),
        lambda: balanced(CrossFit(["x"], LOGISTIC)),
        lambda: balanced(CrossFit(["v"], LOGISTIC), v=X),
    ),
    "booleans, at least one of them true": (
        lambda: study_of(FULL).subset(np.arange(40)),
        lambda: run(study_of(FULL).subset(np.arange(80) < 40)),
        lambda: run(FULL[SET < 40]),
    ),
}


@pytest.mark.parametrize("words", READING)
def test_advice_on_reading_a_frame(words):
    mistake, remedy, right = (*READING[words], run)[:3]
    follow(mistake, words, remedy, right)


@pytest.mark.parametrize(
    ("form", "words", "stray"),
    [
        ("${:.0f}", "Remove the currency", "$"),
        ("{:.0f} kg", "Remove the units", " kg"),
        ("{:,.0f}", "no other separator", ","),
        ("\u2248 {:.0f} *", "Remove spaces and marks", "\u2248 *"),
    ],
)
def test_advice_on_spoilt_numbers(form, words, stray):
    y = (1000 * Y + 9000).round()
    text = y.map(form.format)
    mended = text.str.replace(f"[{stray}]", "", regex=True)
    follow(
        lambda: read(FULL.assign(y=text)),
        words,
        lambda: read(FULL.assign(y=mended)),
        lambda: read(FULL.assign(y=y)),
    )


@pytest.mark.parametrize("form", ["({})", "{}-", "\u2212{}", "(${})"])
def test_advice_on_negative_numbers_keeps_their_sign(form):
    text = Y.map(lambda y: repr(y) if y > 0 else form.format(-y))
    mended = text.mask(Y < 0, "-" + text.str.strip("()$-\u2212"))
    follow(
        lambda: read(FULL.assign(y=text)), "plain minus", lambda: read(FULL.assign(y=mended)), run
    )


def test_advice_on_an_outcome_in_words_keeps_a_missing_value_missing():
    answers = pd.Series(np.where(Y > 1, "yes", "no")).mask(Y.index == 3)
    with advice("Give each its number") as said:
        read(FULL.assign(y=answers), drop_missing=True)
    assert "decimals" not in said[0]
    mended = FULL.assign(y=answers.map(quoted("column.map(", said[0])))
    assert read(mended, drop_missing=True) == approx(read(WITHOUT.assign(y=Y > 1)))


WIDE = {c: PAIRS.pivot(index="set", columns="z", values=c)[[1, 0]].to_numpy() for c in "yx"}
PLACES = PAIRS.reset_index().pivot(index="set", columns="z", values="index")[[1, 0]].to_numpy()


@pytest.mark.parametrize("column", ["y", "x"])
@pytest.mark.parametrize("shape", ["frame", "arrays", "differences", "matrix", "matches"])
def test_the_drop_missing_that_is_quoted_works_in_every_shape(shape, column):
    holed = PAIRS.assign(**{column: PAIRS[column].mask(PAIRS.index == PLACES[5, 0])})
    y, x = (holed[name].to_numpy()[PLACES] for name in "yx")
    build = {
        "frame": partial(study_of, holed),
        "arrays": partial(
            Study.from_arrays, holed["z"], holed["y"], holed["set"], covariates=holed[["x"]]
        ),
        "differences": partial(Study.from_differences, y @ [1, -1], covariates={"x": x @ [1, -1]}),
        "matrix": partial(Study.from_matrix, y, covariates={"x": x}),
        "matches": partial(Study.from_matches, holed, "z", "y", PLACES),
    }[shape]
    with advice("drop_missing=[") as said:
        run(build(), balance=Univariate("x"))
    study = build(drop_missing=quoted("drop_missing=", said[0]))
    right = run(PAIRS[PAIRS["set"] != 5], balance=Univariate("x"))
    assert run(study, balance=Univariate("x")) == approx(right, rel=1e-5)


@pytest.mark.parametrize("stage", ["reading", "testing"])
@pytest.mark.parametrize("mistake", ["sets=", "unmatched=", "both"])
def test_advice_on_mislabelled_sets_comes_before_that_on_strata(mistake, stage):
    frame, options = FULL.assign(site=SET % 2, local=SET + 1), {"sets": "local"}
    if mistake != "unmatched=":
        frame["local"] = SET // 2 + 1
    if mistake != "sets=":
        pool = frame_of([60], [30], seed=1).assign(local=-1, site=np.arange(60) % 2)
        frame = pd.concat([frame, pool], ignore_index=True)
    for option in ["unmatched=", "sets="] if mistake == "both" else [mistake]:
        with advice(option + "[") as said:
            if stage == "reading":
                read(frame, **options)
            with pytest.warns(DataWarning):
                study = Study.from_frame(frame, "z", "y", **options)
            run(study)
        options[option[:-1]] = quoted(option, said[0])
    assert read(frame, **options) == approx(run())


def test_with_no_site_in_the_frame_the_refusal_still_doubts_the_labels():
    with advice('begin again in each site need sets=["site", "set"]') as said:
        read(FULL.assign(set=SET // 2))
    assert said[0].index("unmatched=") < said[0].index("Only if the sets are real strata")
    assert read(FULL.assign(set=SET // 2, site=SET % 2), ["site", "set"]) == approx(run())


def test_advice_on_rows_that_recur():
    twins = pd.concat([FULL, FULL[SET < 3].assign(set=SET + 900)], ignore_index=True)
    with advice("add a column that identifies them"):
        read(twins)
    apart = twins.assign(w=np.arange(len(twins)))
    assert read(twins.assign(id=twins.index), unit="id") == approx(read(apart))


def matches(table=PLACES, frame=PAIRS, **options):
    return run(Study.from_matches(frame, "z", "y", table, **options))


def strata(table):
    return run(Study.from_counts(table), StratifiedOdds(1.2))


TABLES = [[[18, 7], [9, 16]], [[5, 1], [12, 30]], [[11, 14], [2, 9]]]
CELLS = pd.DataFrame(
    {"z": [1, 1, 0, 0] * 3, "y": [1, 0] * 6, "set": np.arange(12) // 4, "n": np.ravel(TABLES)}
)
UNITS = CELLS.loc[CELLS.index.repeat(CELLS["n"])]
PATTERNS = {"z": [1, 0, 1, 0], "y": [1, 0, 0, 1], "set": [1, 1, 2, 2], "n": [60, 60, 15, 15]}
DISCORDANT = partial(run, Study.from_differences([1] * 60 + [-1] * 15))
BY_ARM = PAIRS.sort_values("z").reset_index(drop=True)
BY_ARM_PLACES = BY_ARM.reset_index().pivot(index="set", columns="z", values="index")[[1, 0]]
SORTED = BY_ARM.sort_values(["z", "y"])
STAR = {"z": [1, 1, 0] * 20, "y": Y[:60].to_numpy()}

SHAPES = {
    "Pass only the columns of outcomes": (
        lambda: Study.from_matrix(np.column_stack([range(80), WIDE["y"]])),
        lambda: run(Study.from_matrix(WIDE["y"])),
    ),
    "Put the treated units first": (
        lambda: Study.from_matrix(np.column_stack([[np.nan] * 80, WIDE["y"][:, ::-1]])),
        lambda: run(Study.from_matrix(np.column_stack([WIDE["y"], [np.nan] * 80]))),
    ),
    "subtract 1 from R's row numbers": (lambda: matches(PLACES + 1), matches),
    "matches.reset_index()": (
        lambda: matches(pd.DataFrame({"a": PLACES[:, 1], "b": None}, PLACES[:, 0])),
        lambda: matches(pd.DataFrame({"a": PLACES[:, 1], "b": None}, PLACES[:, 0]).reset_index()),
    ),
    "numpy.column_stack(matches)": (
        lambda: matches(tuple(PLACES.T)),
        lambda: matches(np.column_stack(tuple(PLACES.T))),
    ),
    "no control with unmatched=": (
        lambda: matches(np.column_stack([PLACES, [-1] * 80])),
        lambda: matches(np.column_stack([PLACES, [-1] * 80]), unmatched=-1),
    ),
    "for positions in a pandas frame pass frame.reset_index(drop=True)": (
        lambda: matches(frame=PAIRS.set_axis(PAIRS.index * 2)),
        lambda: matches(frame=PAIRS.set_axis(PAIRS.index * 2).reset_index(drop=True)),
    ),
    'frame.reset_index(names="label") and unit="label"': (
        lambda: matches(BY_ARM_PLACES, SORTED),
        lambda: matches(BY_ARM_PLACES, SORTED.reset_index(names="label"), unit="label"),
    ),
    "one row a unit, as before matching": (
        lambda: matches(frame=pd.concat([PAIRS, PAIRS[:1]])),
        matches,
    ),
    "Fill it in, or remove such rows": (lambda: matches([*PLACES, [None, 0]]), matches),
    "Give a full match to Study.from_frame": (
        lambda: matches([(t, t // 3 * 3 + 2) for t in range(60) if t % 3 < 2], STAR),
        lambda: read(STAR | {"set": np.arange(60) // 3}),
        lambda: run(Study.from_matrix(STAR["y"].reshape(20, 3)[:, ::-1], treated_first=False)),
    ),
    "numpy.dstack(tables)": (
        lambda: strata(TABLES),
        lambda: strata(np.dstack(TABLES)),
        lambda: run(UNITS, StratifiedOdds(1.2)),
    ),
    "numpy.dstack([table])": (
        lambda: strata(TABLES[0]),
        lambda: strata(np.dstack([TABLES[0]])),
        lambda: run(UNITS[UNITS["set"] == 0], StratifiedOdds(1.2)),
    ),
    "For pairs pass discordant=": (
        lambda: Study.from_counts([[7, 60], [15, 90]]),
        lambda: run(Study.from_counts(discordant=(60, 15), concordant=(7, 90))),
        DISCORDANT,
    ),
    "Study.from_matrix(..., frequency=)": (
        lambda: read(PATTERNS, frequency="n"),
        lambda: run(Study.from_matrix([[1, 0], [0, 1]], frequency=[60, 15])),
        DISCORDANT,
    ),
    "Write 0 for none": (
        lambda: Study.from_counts(discordant=(60, 15), concordant=(None, 3)),
        lambda: run(Study.from_counts(discordant=(60, 15), concordant=(0, 3))),
        DISCORDANT,
    ),
    "give the numbers observed": (
        lambda: Study.from_counts(discordant=(0.8, 0.2)),
        lambda: run(Study.from_counts(discordant=(60, 15))),
        DISCORDANT,
    ),
    "leave out unit": (
        lambda: study_of(CELLS.reset_index(), frequency="n", unit="index"),
        lambda: run(study_of(CELLS, frequency="n"), StratifiedOdds(1.2)),
        lambda: run(UNITS, StratifiedOdds(1.2)),
    ),
}


@pytest.mark.parametrize("words", SHAPES)
def test_advice_on_other_shapes(words):
    mistake, remedy, right = (*SHAPES[words], partial(run, PAIRS))[:3]
    follow(mistake, words, remedy, right)


OTHERS = matched_frame(200, seed=5)
HALF = SET % 2


def external(training):
    study = Study.from_frame(training, "z", "y", sets=None)
    return balanced(Univariate(ExternalPropensity("x", study, learner=LOGISTIC)))


def propensity(training):
    return LogisticRegression().fit(training[["x"]], training["z"]).predict_proba(FULL[["x"]])[:, 1]


def crossed(**options):
    return balanced(CrossFit(**{"folds": HALF} | options), e=OUT_OF_FOLD)


OUT_OF_FOLD = np.where(HALF, propensity(FULL[HALF == 0]), propensity(FULL[HALF == 1]))
LEARNED = partial(crossed, covariates="x", learner=LOGISTIC)
GIVEN = partial(crossed, predictions="e")
BY_HAND = partial(balanced, Univariate(Propensity(propensity(OTHERS))))

BALANCE = {
    "training must be a Study": (
        lambda: ExternalPropensity("x", OTHERS),
        lambda: external(OTHERS),
        BY_HAND,
    ),
    "Train on other units": (
        lambda: external(pd.concat([FULL, OTHERS])),
        lambda: external(OTHERS),
        BY_HAND,
    ),
    "or use CrossFit": (lambda: external(FULL), LEARNED, GIVEN),
    "must lie between 0 and 1": (
        lambda: balanced(Univariate(Propensity(100 * propensity(OTHERS)))),
        BY_HAND,
        lambda: external(OTHERS),
    ),
    "the covariates have only 1": (
        lambda: balanced(Univariate(PrincipalComponent("x", component=2))),
        lambda: balanced(Univariate(PrincipalComponent("x", component=1))),
        X_BALANCED,
    ),
    "A set must lie in one fold": (lambda: LEARNED(folds=FULL.index % 2), LEARNED, GIVEN),
    "Every matched unit needs a fold": (lambda: LEARNED(folds=HALF.mask(SET == 0)), LEARNED, GIVEN),
    "needs at least two folds": (lambda: LEARNED(folds=HALF * 0), LEARNED, GIVEN),
    "at least 2, a column or an array": (lambda: LEARNED(folds=1), LEARNED, GIVEN),
    "folds need at least 81 sets": (lambda: LEARNED(folds=81), LEARNED, GIVEN),
    "or ready predictions, not both": (lambda: GIVEN(covariates="x"), GIVEN, LEARNED),
    "the folds that they were made with": (lambda: GIVEN(folds=2), GIVEN, LEARNED),
    "Give at least one": (lambda: LEARNED(learner=[]), lambda: LEARNED(learner=[LOGISTIC]), GIVEN),
    "an instance of a scikit-learn classifier": (
        lambda: LEARNED(learner=LogisticRegression),
        LEARNED,
        GIVEN,
    ),
    'Use scores="mean"': (
        lambda: balanced(NegativeControl("v"), v=X > 1.5),
        lambda: balanced(NegativeControl("v", scores="mean"), v=X > 1.5),
        lambda: balanced(Univariate(X > 1.5)),
    ),
}


@pytest.mark.parametrize("words", BALANCE)
def test_advice_on_balance(words):
    mistake, remedy, right = BALANCE[words]
    follow(mistake, words, remedy, right)


@attrs.frozen
class Stated(SensitivityModel):
    def constraints(self, p, study):
        return Rosenbaum(2).constraints(p, study)


@attrs.frozen
class Coupled(Stated):
    couples_sets = True


@attrs.frozen
class Answered(SensitivityModel):
    def oracle(self, weights, study):
        return Rosenbaum(2).oracle(weights, study)


@attrs.frozen
class Ranged(Stated):
    mended: bool = True

    def probability_range(self, study):
        low, high = Rosenbaum(2).probability_range(study)
        return (low, high) if self.mended else (low[study.sets.index], high[study.sets.index])


def scored(scores, frame=FULL, **options):
    return run(frame, null=SharpNull(scores=scores, **options))


def weak(frame=FULL, model=None, balance=None, solver="auto", **options):
    return run(frame, model, null=NeymanNull(**options), balance=balance, solver=solver)


def solved(solver, model=None):
    return run(model=model, solver=solver, balance=Univariate("x"))


def aligned(frame):
    return frame.assign(
        y=rankdata((frame["y"] - frame.groupby("set")["y"].transform("mean")).round(9))
    )


def randomized(frame):
    """The deviate of the treated total under random assignment within sets."""
    sets = frame.groupby("set")
    n, m = sets.size(), sets["z"].sum()
    excess = frame["y"] @ frame["z"] - m @ sets["y"].mean()
    return abs(excess) / np.sqrt((m * (n - m) / n) @ sets["y"].var())


RARE = FULL.assign(y=1.0 * (Y > 2))
HUGE = frame_of([20_002], [9000], effect=0.05)
MONTE_CARLO = {"method": "studentized", "reference": "monte-carlo"}
CONIC = partial(solved, "conic")
STRATIFIED = partial(run, STRATA, StratifiedOdds(1)), partial(randomized, STRATA)

ANALYSIS = [
    ("Use StratifiedOdds or", lambda: run(STRATA), *STRATIFIED),
    (
        "or StratifiedAssignments",
        lambda: run(STRATA),
        lambda: run(STRATA, StratifiedAssignments(1)),
        STRATIFIED[1],
    ),
    (
        "Use StratifiedOdds, which enumerates nothing",
        lambda: run(STRATA, StratifiedAssignments(1, max_assignments=9)),
        *STRATIFIED,
    ),
    ("Use StratifiedOdds, or a subclass", lambda: weak(STRATA), *STRATIFIED),
    ("StratifiedOdds for strata", lambda: run(STRATA, FogartyHasegawa(1, 1)), *STRATIFIED),
    (
        "Use Rosenbaum",
        lambda: run(model=FogartyHasegawa(1, 1)),
        lambda: run(model=Rosenbaum(1)),
        lambda: randomized(FULL),
    ),
    (
        "beta must be at least 0",
        lambda: FogartyHasegawa(2, 2, beta=-1),
        lambda: run(PAIRS, FogartyHasegawa(2, 2, beta=0)),
        lambda: run(PAIRS),
    ),
    (
        'Use "aligned_rank"',
        lambda: scored("signed_rank"),
        lambda: scored("aligned_rank"),
        lambda: run(aligned(FULL)),
    ),
    (
        'Use scores="mean"',
        lambda: scored("huber", RARE),
        lambda: scored("mean", RARE),
        lambda: run(RARE, solver="conic"),
    ),
    (
        'or "aligned_rank"',
        lambda: scored("huber", RARE),
        lambda: scored("aligned_rank", RARE),
        lambda: run(aligned(RARE)),
    ),
    (
        "for strata this large",
        lambda: scored("huber", HUGE),
        lambda: SharpNull(scores="aligned_rank").statistic(study_of(HUGE)),
        lambda: rankdata(HUGE["y"]),
    ),
    (
        "Need 0 <= inner < trim",
        lambda: scored("huber", inner=3, trim=0),
        lambda: scored("huber", PAIRS, inner=0, trim=1e6),
        lambda: run(PAIRS),
    ),
    (
        "A regressor needs covariates",
        lambda: scored("mean", regressor=LinearRegression()),
        lambda: scored("mean", regressor=LinearRegression(), covariates="x"),
        lambda: scored("mean", covariates="x"),
    ),
    ('Use method="weighted"', lambda: weak(method="program"), weak, lambda: weak(solver="conic")),
    (
        'Use method="weighted", with the default reference',
        lambda: weak(PAIRS, balance=Univariate("x"), **MONTE_CARLO),
        lambda: weak(PAIRS, balance=Univariate("x")),
        lambda: weak(PAIRS, balance=Univariate("x"), solver="conic"),
    ),
    (
        'Use reference="corrected"',
        lambda: weak(**MONTE_CARLO),
        lambda: weak(method="studentized", reference="corrected"),
        lambda: weak(method="studentized", reference="normal"),
    ),
    (
        'needs method="studentized"',
        lambda: weak(PAIRS, reference="monte-carlo"),
        lambda: weak(PAIRS, **MONTE_CARLO),
        lambda: weak(PAIRS, method="studentized"),
    ),
    (
        'Use solver="auto", or method="weighted"',
        lambda: weak(method="studentized", solver="conic"),
        lambda: weak(solver="conic"),
        weak,
    ),
    (
        "to define probability_range",
        lambda: weak(model=Coupled()),
        lambda: weak(model=Ranged()),
        weak,
    ),
    ("SharpNull needs no range", lambda: weak(model=Coupled()), lambda: run(model=Coupled()), run),
    ("one entry a set", lambda: weak(model=Ranged(False)), lambda: weak(model=Ranged()), weak),
    (
        "must define constraints, oracle or region",
        SensitivityModel,
        lambda: run(model=Stated()),
        run,
    ),
    ('Use solver="auto"', lambda: solved("separable"), lambda: solved("auto"), CONIC),
    (
        'Use solver="conic"',
        lambda: solved("decomposition", Stated()),
        lambda: solved("conic", Stated()),
        X_BALANCED,
    ),
    (
        'or "dinkelbach"',
        lambda: run(model=Stated(), solver="separable"),
        lambda: run(model=Stated(), solver="dinkelbach"),
        run,
    ),
    (
        'Use solver="decomposition"',
        lambda: solved("conic", Answered()),
        lambda: solved("decomposition", Answered()),
        CONIC,
    ),
    (
        "Raise max_iterations",
        lambda: solved(Dinkelbach(max_iterations=1)),
        lambda: solved(Dinkelbach(max_iterations=30)),
        CONIC,
    ),
    (
        "Raise max_iterations",
        lambda: solved(Decomposition(max_iterations=1)),
        lambda: solved(Decomposition(max_iterations=300)),
        CONIC,
    ),
    ('use solver="conic"', lambda: solved(Decomposition(max_iterations=1)), CONIC, X_BALANCED),
    ("CLARABEL", lambda: solved(Conic("nope")), lambda: solved(Conic("CLARABEL")), X_BALANCED),
    (
        "Try another back end",
        lambda: solved(Conic(options={"max_iter": 1})),
        lambda: solved(Conic("SCS")),
        X_BALANCED,
    ),
    (
        'or solver="decomposition"',
        lambda: solved(Conic(options={"max_iter": 1})),
        lambda: solved("decomposition"),
        CONIC,
    ),
]


@pytest.mark.parametrize(
    ("words", "mistake", "remedy", "right"), ANALYSIS, ids=[case[0] for case in ANALYSIS]
)
def test_advice_on_models_nulls_and_solvers(words, mistake, remedy, right):
    follow(mistake, words, remedy, right)


def test_advice_on_a_missing_licence(monkeypatch, tmp_path):
    pytest.importorskip("mosek")
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    mistake, remedy = (partial(solved, Conic(name)) for name in ("MOSEK", "CLARABEL"))
    follow(mistake, 'default back end, "CLARABEL"', remedy, X_BALANCED)
