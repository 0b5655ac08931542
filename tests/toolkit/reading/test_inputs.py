"""Data as people really have it."""

import attrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from sklearn.linear_model import LogisticRegression

from tests.designs import matched_frame, study_of
from toolkit import Analysis, DataError, DataWarning, NeymanNull, SharpNull, Study
from toolkit_balance import Bonferroni, CrossFit, NegativeControl, Univariate
from toolkit_models import FogartyHasegawa, Rosenbaum, StratifiedOdds


def run(data, null=None, **options):
    study = data if isinstance(data, Study) else study_of(data, **options)
    return Analysis(study, Rosenbaum(3), balance=Univariate("x"), null=null or SharpNull()).test()


def read_only(frame):
    arrays = {name: frame[name].to_numpy().copy() for name in frame}
    for array in arrays.values():
        array.setflags(write=False)
    return arrays


def with_unused_categories(frame):
    return frame.assign(
        set=pd.Categorical(frame["set"], range(-5, 200)), z=pd.Categorical(frame["z"], [2, 1, 0])
    )


SAME = {
    "text index": lambda f: f.set_axis([f"row {i}" for i in f.index[::-1]]),
    "repeated index": lambda f: f.set_axis(f["set"].to_numpy()),
    "multi-index": lambda f: f.set_index(["w", "set"], drop=False),
    "nullable": lambda f: f.convert_dtypes(),
    "objects": lambda f: f.astype(object),
    "unused categories": with_unused_categories,
    "all text": lambda f: f.map(repr).assign(set=f["set"].astype(str), z=f["z"].astype(str)),
    "polars": lambda f: pl.DataFrame(f.to_dict("list")),
    "polars categories": lambda f: pl.DataFrame(f.to_dict("list")).with_columns(
        pl.col("set").cast(str).cast(pl.Categorical)
    ),
    "dict of lists": lambda f: f.to_dict("list"),
    "read-only arrays": read_only,
    "float labels": lambda f: f.assign(set=f["set"] / 4),
    "labels like 1.1 and 1.10": lambda f: f.assign(set="1." + f["set"].astype(str)),
    "numbers and text mixed": lambda f: f.assign(
        set=[s if i % 2 else f" {s}" for i, s in enumerate(f["set"])]
    ),
    "two encodings of an accent": lambda f: f.assign(
        set=np.where(f["z"], "\u00e9", "e\u0301") + f["set"].astype(str)
    ),
    "long integer labels": lambda f: f.assign(set=f["set"] + 2**60),
    "boolean treatment": lambda f: f.assign(z=f["z"] == 1),
    "float treatment": lambda f: f.assign(z=f["z"] * 1.0),
    "TRUE and false": lambda f: f.assign(z=np.where(f["z"], "TRUE", "false")),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_of_the_same_data_gives_the_same_result(frame, form):
    expected, result = run(frame), run(SAME[form](frame))
    assert result.pvalue == expected.pvalue
    assert np.array_equal(result.probabilities, expected.probabilities)


def test_arrays_and_differences_give_the_same_result():
    frame = matched_frame(largest=2)
    arrays = Study.from_arrays(frame["z"], frame["y"], frame["set"], covariates=frame[["x"]])
    signed = frame[["y", "x"]].mul(2 * frame["z"] - 1, axis=0).groupby(frame["set"]).sum()
    differences = Study.from_differences(signed["y"], covariates={"x": signed["x"]})
    assert [run(arrays).deviate, run(differences).deviate] == approx(
        [run(frame).deviate] * 2, rel=1e-6
    )


def test_probabilities_follow_the_frames_order(frame):
    shuffled = frame.sample(frac=1, random_state=0)
    assert run(shuffled).probabilities == approx(run(frame).probabilities[shuffled.index], abs=1e-4)


def test_the_callers_data_and_the_study_do_not_touch_each_other(frame):
    before, arrays = frame.copy(), {name: frame[name].to_numpy().copy() for name in frame}
    studies, expected = [study_of(frame), study_of(arrays)], run(frame).pvalue
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[:, "x"], arrays["x"][:] = 0.0, 0.0
    assert [run(study).pvalue for study in studies] == [expected] * 2
    with pytest.raises(ValueError, match="read-only"):
        studies[0].outcome[0] = 1


def test_other_treatment_labels_need_treated(frame):
    labelled = frame.assign(z=np.where(frame["z"], "drug", "none"))
    assert run(labelled, treated="drug").pvalue == run(frame).pvalue
    assert run(frame.assign(z=frame["z"] + 1), treated=2).pvalue == run(frame).pvalue
    with pytest.raises(DataError, match=r"'(drug|none)', '(drug|none)'.*treated="):
        study_of(labelled)
    with pytest.raises(DataError, match="treated='Drug' is not among them"):
        study_of(labelled, treated="Drug")
    labelled.loc[5, "z"] = "placebo"
    with pytest.raises(DataError, match=r"'placebo'.*exactly two"):
        study_of(labelled, treated="drug")


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, "", "  ", "NA", "nan"])
def test_unmatched_rows_and_one_armed_sets_are_left_out_with_one_warning(frame, blank):
    extra = pd.DataFrame(
        {"set": [blank] * 3 + [900, 900], "z": [1, 0, "?", 1, 1], "y": [9, -9, ".", 1, None]},
        dtype=object,
    )
    with pytest.warns(DataWarning, match="3 with no set label; 2 in sets with one arm") as caught:
        study = study_of(pd.concat([extra, frame], ignore_index=True))
    assert [warning.filename.endswith("designs.py") for warning in caught] == [True]
    result = run(study)
    assert result.pvalue == run(frame).pvalue
    assert np.isnan(result.probabilities).tolist() == [True] * 5 + [False] * len(frame)
    assert "3 with no set label; 2 in sets with one arm" in str(study.summary())


def test_polars_nulls_do_not_merge_long_labels(frame):
    columns = frame.assign(set=frame["set"] + 2**60).to_dict("list")
    data = pl.DataFrame({name: [*values, None] for name, values in columns.items()})
    with pytest.warns(DataWarning, match="1 with no set label"):
        assert run(data).pvalue == run(frame).pvalue


@pytest.mark.parametrize(
    "empty", [lambda f: f.assign(set=np.nan), lambda f: f.assign(z=1), lambda f: f[:0]]
)
def test_it_is_an_error_if_nothing_remains(frame, empty):
    with pytest.raises(DataError, match="nothing remains"):
        study_of(empty(frame))


@pytest.mark.parametrize("column", ["y", "x"])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.nan, "is missing in rows 3, 8.*drop_missing"),
        (" ", "is missing in rows 3, 8"),
        (np.inf, "inf in rows 3, 8"),
        ("1,5", "'1,5' in rows 3, 8"),
        (".", r"'\.' in rows 3, 8"),
    ],
)
def test_bad_numbers_name_the_column_and_rows(frame, column, value, message):
    frame[column] = frame[column].astype(object)
    frame.loc[[3, 8], column] = value
    with pytest.raises(DataError, match=f"Column '{column}'.*{message}"):
        run(frame)


@pytest.mark.filterwarnings("ignore::toolkit.DataWarning")
def test_an_option_drops_missing_rows(frame):
    holed = frame.astype({"z": float})
    holed.loc[3, "y"] = holed.loc[40, "x"] = holed.loc[90, "z"] = np.nan
    with pytest.raises(DataError, match="Column 'z' is missing in row 90"):
        study_of(holed)
    with pytest.warns(DataWarning, match="3 with a missing value"):
        study = study_of(holed, drop_missing=["x"])
    assert run(study).pvalue == run(frame.drop([3, 40, 90])).pvalue


def test_a_learners_covariates_may_be_text_categories_or_missing(frame):
    frame["site"] = np.where(frame["x"] > 0.5, "north", np.where(frame["w"] > 0, "south", None))
    frame["grade"] = pd.Categorical((frame["w"] > 1) * 5)
    frame.loc[::7, "w"] = np.nan
    study, names = study_of(frame), ["site", "grade", "w"]
    expected = [
        frame["site"] == "north",
        frame["site"] == "south",
        frame["site"].isna(),
        frame["grade"] == 0,
        frame["grade"] == 5,
        frame["w"].fillna(frame["w"].median()),
        frame["w"].isna(),
    ]
    assert study.covariates(names) == approx(np.column_stack(expected).astype(float))
    assert (
        Analysis(study, Rosenbaum(3), balance=CrossFit(names, LogisticRegression())).test().status
        == "optimal"
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: (1e4 * x).map("{:,.2f}".format),
        lambda x: x.astype(str).str.replace(".", ","),
        lambda x: x.astype(object).where(x < 2, "."),
    ],
)
def test_spoilt_numbers_do_not_become_categories(frame, spoil):
    with pytest.raises(DataError, match="Column 'x' must hold finite numbers"):
        study_of(frame.assign(x=spoil(frame["x"]))).covariates(["x"])


@pytest.mark.parametrize(("name", "role"), [("z", "treatment"), ("y", "outcome")])
def test_neither_treatment_nor_outcome_can_be_a_covariate(study, name, role):
    for options in [{"balance": CrossFit(["x", name])}, {"null": SharpNull(covariates=name)}]:
        with pytest.raises(DataError, match=f"'{name}' is the {role}"):
            Analysis(study, Rosenbaum(2), **options).test()


def test_matching_with_replacement_is_refused(frame):
    frame["id"] = frame.index
    assert len(study_of(frame, unit="id")) == len(frame)
    frame.loc[50, "id"] = 2
    with pytest.raises(DataError, match=r"repeats the units 2\..*with replacement"):
        study_of(frame, unit="id")


def test_a_misspelt_column_suggests_the_nearest(frame):
    frame = frame.rename(columns={"y": "Outcome", "x": "bytest"})
    with pytest.raises(DataError, match=r"no column 'outcom'\. Did you mean 'Outcome'"):
        Study.from_frame(frame, "z", "outcom", "set")
    with pytest.raises(DataError, match="Did you mean 'bytest'"):
        Analysis(
            Study.from_frame(frame, "z", "Outcome", "set"),
            Rosenbaum(2),
            balance=Univariate("bytets"),
        ).test()


@pytest.mark.parametrize("solver", ["auto", "conic", "dinkelbach"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("null", [SharpNull(), SharpNull(scores="huber"), NeymanNull()], ids=repr)
def test_an_outcome_constant_within_sets_gives_one(frame, solver, alternative, null):
    study = study_of(frame.assign(y=frame["set"] * 0.1))
    analysis = Analysis(
        study,
        Rosenbaum(3),
        balance=Univariate("x"),
        null=null,
        alternative=alternative,
        solver=solver,
    )
    assert analysis.test().pvalue == 1
    assert analysis.decide(0.9) == "retained"


@pytest.mark.parametrize("method", ["studentized", "program"])
def test_zero_differences_give_one_under_the_other_weak_methods(method):
    study = Study.from_differences(np.zeros(30))
    assert (
        Analysis(study, Rosenbaum(2), null=NeymanNull(method=method), alternative="greater")
        .test()
        .pvalue
        == 1
    )


@pytest.mark.parametrize(("scale", "shift"), [(1e-11, 0), (1e11, 0), (1, 1e8), (1e200, 0)])
@pytest.mark.parametrize(
    "null",
    [
        *(SharpNull(scores=s) for s in ("mean", "aligned_rank", "huber")),
        SharpNull(covariates="w"),
        NeymanNull(),
    ],
    ids=repr,
)
def test_extreme_scales_give_the_same_result(frame, scale, shift, null):
    moved = frame.assign(y=frame["y"] * scale + shift, x=frame["x"] * scale + shift)
    assert run(moved, null).deviate == approx(run(frame, null).deviate, rel=2e-6)


@pytest.mark.parametrize("scale", [1e-11, 1e11])
def test_intervals_scale_with_the_outcome(frame, scale):
    plain, scaled = (
        Analysis(study_of(frame.assign(y=frame["y"] * s)), Rosenbaum(2)).confidence_interval()
        for s in (1, scale)
    )
    assert np.array(scaled) / scale == approx(np.array(plain), rel=1e-5)


@pytest.mark.parametrize("gamma", [0.5, np.nan, np.inf, "2", None, True])
@pytest.mark.parametrize(
    "model", [Rosenbaum, StratifiedOdds, lambda gamma: FogartyHasegawa(gamma, 1)]
)
def test_a_bad_gamma_is_refused(model, gamma):
    with pytest.raises(ValueError, match="gamma must be a finite number of at least 1"):
        model(gamma)


@pytest.mark.parametrize("level", [0, 1, -0.1, 5, np.nan])
@pytest.mark.parametrize("constraint", [Univariate, Bonferroni, NegativeControl, CrossFit])
def test_a_bad_level_is_refused(constraint, level):
    with pytest.raises(ValueError, match="level must be a number strictly between 0 and 1"):
        constraint("x", level=level)


def test_other_bad_arguments_are_refused_at_once(study, frame):
    with pytest.raises(TypeError, match="study must be a Study"):
        Analysis(frame, Rosenbaum(2))
    with pytest.raises(TypeError, match="balance must be a BalanceConstraint"):
        Analysis(study, Rosenbaum(2), balance="x")
    with pytest.raises(ValueError, match="Did you mean 'two-sided'"):
        Analysis(study, Rosenbaum(2), alternative="two.sided")
    with pytest.raises(ValueError, match="confidence_level must be"):
        Analysis(study, Rosenbaum(2)).confidence_interval(95)
    with pytest.raises(DataError, match="equally long"):
        Study.from_arrays([0, 1], [1, 2, 3], [1, 1])
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        Rosenbaum(2).gamma = 3
