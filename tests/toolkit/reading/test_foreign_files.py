"""Tables from R, Stata, SAS and Arrow give the clean table's result, or name what is wrong."""

import ast
import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

from tests.designs import matched_frame, study_of
from toolkit import Analysis, DataError, DataWarning, NeymanNull, Study, UnsupportedError
from toolkit.matching import pair_match, standardized_differences
from toolkit_balance import Hotelling
from toolkit_models import Rosenbaum

pytestmark = pytest.mark.filterwarnings("ignore:Left out:toolkit.DataWarning")

PAIRS = matched_frame(60, largest=2)[["set", "z", "y", "x"]]
GAPS = PAIRS.assign(
    set=PAIRS["set"].where(PAIRS["set"] < 50),
    y=(PAIRS["y"] > 0.5) * 1.0,
    x=(10 * PAIRS["x"]).round().mask(PAIRS.index % 7 == 0),
)
SAS_ZERO = 16.0**-65
R_NA = np.array([0x7FF00000000007A2], np.uint64).view(float)[0]


def through_stata(frame, labels=None, **options):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)), **options)


def arrow_with_nan(frame):
    return pa.table({name: pa.array(column.to_numpy()) for name, column in frame.items()})


def as_bytes(column):
    return np.array([b" " if np.isnan(x) else b"%d" % x for x in column], dtype=object)


DIALECTS = {
    "Arrow table": lambda f: pa.Table.from_pandas(f),
    "Arrow batch": lambda f: pa.RecordBatch.from_pandas(f),
    "Arrow table with nan": arrow_with_nan,
    "Arrow arrays": lambda f: {name: pa.array(column) for name, column in f.items()},
    "pandas with Arrow nan": lambda f: pd.DataFrame(
        {n: pd.arrays.ArrowExtensionArray(arrow_with_nan(f)[n]) for n in f}
    ),
    "pandas with Arrow nulls": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "nullable pandas with nan": lambda f: f.apply(
        lambda c: pd.arrays.FloatingArray(c.to_numpy(float), np.zeros(len(c), bool))
    ),
    "polars with nan": lambda f: pl.from_arrow(arrow_with_nan(f)),
    "Stata's missing values": lambda f: through_stata(f, convert_missing=True),
    "SAS zeros": lambda f: f.astype(float).replace(0.0, SAS_ZERO),
    "SAS zeros as objects": lambda f: f.astype(float).replace(0.0, SAS_ZERO).astype(object),
    "SAS zeros in a text file": lambda f: f.astype(float).replace(0.0, 5.397605e-79),
    "SAS bytes": lambda f: f.apply(as_bytes),
    "R's NA": lambda f: f.apply(lambda c: np.where(c.isna(), R_NA, c)),
    "R's integer NA": lambda f: f.fillna(-(2**31)).astype(np.int32),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_dialect_is_read_as_the_clean_table_at_every_entry(dialect):
    table, clean = DIALECTS[dialect](GAPS), GAPS[GAPS["set"].notna()]
    arrays = Study.from_arrays(table["z"], table["y"], table["set"], covariates={"x": table["x"]})
    places = clean.reset_index().pivot(index="set", columns="z", values="index")[[1, 0]]
    filled = np.column_stack([clean["x"].fillna(clean["x"].median()), clean["x"].isna()])
    for study in (study_of(table), arrays, Study.from_matches(table, "z", "y", places)):
        assert study.rows.tolist() == clean.index.tolist()
        assert study.outcome.tolist() == clean["y"].tolist()
        assert study.treatment.tolist() == clean["z"].tolist()
        assert study.covariates("x").tolist() == filled.tolist()
    matched = [pair_match(each, "z", ["x"]) for each in (table, GAPS)]
    assert np.array_equal(*matched, equal_nan=True)
    found, right = (standardized_differences(each, "z", ["x"], "set") for each in (table, GAPS))
    assert found["after"] == approx(right["after"])


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_dialect_is_read_in_a_matrix_and_in_differences(dialect):
    wide = pd.DataFrame({"a": [1.0, 0, 1, 1], "b": [0.0, 0, 1, 0], "c": [0, np.nan, 1, np.nan]})
    table = DIALECTS[dialect](wide)
    assert Study.from_matrix(table).outcome.tolist() == [1, 0, 0, 0, 0, 1, 1, 1, 1, 0]
    assert Study.from_differences(table["c"], drop_missing=True).outcome.tolist() == [
        0,
        0,
        0.5,
        -0.5,
    ]


def test_an_event_from_sas_gets_the_weak_null_of_a_binary_outcome():
    found, right = (
        Analysis(study_of(frame), Rosenbaum(1.2), null=NeymanNull()).test().pvalue
        for frame in (GAPS.replace(0.0, SAS_ZERO), GAPS)
    )
    assert found == right


def test_a_measurement_that_is_as_small_as_the_sas_zero_stays():
    values = [SAS_ZERO, 3 * SAS_ZERO]
    assert Study.from_arrays([1, 0], values, [1, 1]).outcome.tolist() == values


def test_options_may_name_a_cell_as_the_file_has_it():
    frame = PAIRS.assign(z=np.where(PAIRS["z"], b"drug", b"none").astype(object))
    frame["set"] = frame["set"].astype(float).replace(0.0, SAS_ZERO)
    for treated, unmatched in ((b"drug", SAS_ZERO), ("drug", 0)):
        study = study_of(frame, treated=treated, unmatched=unmatched)
        assert study.treatment.tolist() == PAIRS["z"][2:].tolist()


@pytest.mark.parametrize("label", [".a", ".Z", "._", "#N/A"])
def test_a_special_missing_value_in_text_is_no_set(label):
    frame = PAIRS.assign(set=PAIRS["set"].astype(str).where(PAIRS["set"] < 50, label))
    assert len(study_of(frame).sets) == 50


def test_hotelling_takes_an_arrow_table():
    found, right = (
        Analysis(study_of(PAIRS), Rosenbaum(2), balance=Hotelling(columns, 0.5)).test().deviate
        for columns in (pa.Table.from_pandas(PAIRS[["x"]]), ["x"])
    )
    assert found == right


INCOME = PAIRS.assign(v=np.arange(120) * 7 % 40)


@pytest.mark.parametrize("label", [{39: "39 or more"}, {-9: "refused"}], ids=["top", "unused"])
@pytest.mark.parametrize(
    "use",
    [
        lambda frame: pair_match(frame, "z", ["v"]),
        lambda frame: standardized_differences(frame, "z", ["v"], "set")["before"],
        lambda frame: study_of(frame).covariates("v"),
    ],
)
def test_a_quantity_with_a_value_label_is_not_silently_categories(use, label):
    with pytest.warns(DataWarning, match="'v' is categorical.*convert_categoricals=False"):
        use(through_stata(INCOME, {"v": label}))
    assert use(through_stata(INCOME, {"v": label}, convert_categoricals=False)) == approx(
        use(INCOME)
    )


def test_codes_that_are_meant_as_categories_draw_no_warning():
    labelled = through_stata(INCOME, {"v": {39: "other"}})["v"]
    for codes in (INCOME["v"].astype("category"), labelled.cat.rename_categories("code {}".format)):
        assert study_of(INCOME.assign(v=codes)).covariates("v").shape == (120, 40)


def test_a_partly_labelled_outcome_names_the_option_that_reads_it():
    with pytest.raises(DataError, match=r"'39 or more'.*convert_categoricals=False"):
        Study.from_frame(through_stata(INCOME, {"v": {39: "39 or more"}}), "z", "v", "set")


GRADES, STEPS = ["poor", "fair", "good", "excellent"], np.digitize(PAIRS["y"], [-1, 0, 1])
WORDS = np.array(GRADES)[STEPS]


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(WORDS, GRADES, ordered=True),
        pd.Categorical(WORDS, GRADES),
        pl.Series(WORDS, dtype=pl.Enum(GRADES)),
        pa.array(pd.Categorical(WORDS, GRADES, ordered=True)),
        pd.arrays.ArrowExtensionArray(pa.array(pd.Categorical(WORDS, GRADES, ordered=True))),
    ],
    ids=["ordered", "factor", "polars", "Arrow", "pandas with Arrow"],
)
def test_the_advice_on_a_graded_outcome_keeps_every_grade_in_its_order(column):
    with pytest.raises(DataError) as caught:
        Study.from_arrays(PAIRS["z"], column, PAIRS["set"])
    numbers = ast.literal_eval(re.search(r"column\.map\((\{.*?\})\)", str(caught.value))[1])
    assert [numbers[word] for word in WORDS] == STEPS.tolist()


def test_no_order_is_guessed_for_grades_in_plain_text():
    with pytest.raises(DataError, match="from the lowest to the highest") as caught:
        study_of(PAIRS.assign(y=WORDS))
    assert ": 0" not in str(caught.value)


LONG = PAIRS.assign(set=(PAIRS["set"] + 10**17).astype(str).where(PAIRS["set"] < 59, ""))


@pytest.mark.parametrize(
    "frame",
    [
        through_csv(LONG),
        PAIRS.assign(set=(PAIRS["set"] + 10**8).astype("f4")),
        PAIRS.assign(set=[f"{1e17 + label * 1e11:.5E}" for label in PAIRS["set"]]),
    ],
    ids=["double", "single", "spreadsheet"],
)
def test_labels_that_lost_digits_are_named_as_the_cause(frame):
    with pytest.warns(DataWarning, match="'set' has labels.*digits"):
        study = study_of(frame)
    with pytest.raises(UnsupportedError, match="digits"):
        Analysis(study, Rosenbaum(2)).test()
    with pytest.warns(DataWarning, match="digits"):
        standardized_differences(frame, "z", ["x"], "set")
    with pytest.warns(DataWarning, match="digits"):
        pair_match(frame, "z", ["x"], exact="set")
    with pytest.raises(DataError, match="digits"):
        Study.from_frame(frame.dropna(), "z", "y", None, unit="set")


def test_long_labels_survive_as_text_and_in_a_list_with_gaps():
    assert len(study_of(through_csv(LONG, dtype={"set": str})).sets) == 59
    labels = [int(label) if label else None for label in LONG["set"]]
    assert len(Study.from_arrays(PAIRS["z"], PAIRS["y"], labels).sets) == 59


def test_optmatch_labels_that_were_read_as_numbers_are_noticed():
    frame = PAIRS.assign(set="1." + (PAIRS["set"] + 1).astype(str))
    with pytest.warns(DataWarning, match=r"1\.1 and 1\.10 .* as text"):
        study_of(through_csv(frame))
    assert len(study_of(through_csv(frame, dtype={"set": str})).sets) == 60


@pytest.mark.parametrize("separator", [";", "\t", "|", " "])
@pytest.mark.parametrize(
    "read",
    [
        study_of,
        Study.from_matrix,
        lambda frame: pair_match(frame, "z", ["x"]),
        lambda frame: Study.from_matches(PAIRS, "z", "y", frame),
    ],
)
def test_a_file_that_was_read_with_the_wrong_separator_names_the_right_one(read, separator):
    with pytest.raises(DataError, match=re.escape(f"sep={separator!r}")):
        read(pd.read_csv(io.StringIO(PAIRS.to_csv(index=False, sep=separator))))


@pytest.mark.parametrize(
    ("text", "words", "remedy"),
    [
        ("5.1,3\n4,2\n", "header=None", {"header": None}),
        (",t,c\n7,5.1,3\n2,4,2\n", "row names", {"index_col": 0}),
    ],
)
def test_a_matrix_whose_margins_were_misread_draws_a_warning(text, words, remedy):
    with pytest.warns(DataWarning, match=words):
        Study.from_matrix(pd.read_csv(io.StringIO(text)))
    study = Study.from_matrix(pd.read_csv(io.StringIO(text), **remedy))
    assert study.outcome.tolist() == [5.1, 3, 4, 2]


@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_that_fit_both_ways_of_counting_draw_a_warning(first):
    frame = pd.DataFrame({"z": [1] * 10 + [0] * 10, "y": np.arange(20.0) ** 2})
    positions = np.column_stack([np.arange(1, 9), np.arange(11, 19)])
    with pytest.warns(DataWarning, match='from 1.*unit="row"'):
        Study.from_matches(frame, "z", "y", positions + first)
    numbered = frame.assign(row=range(first, len(frame) + first))
    study = Study.from_matches(numbered, "z", "y", positions + first, unit="row")
    assert study.rows.tolist() == sorted(positions.ravel(), key=lambda row: row % 10)


def test_row_numbers_that_fit_one_way_draw_none():
    frame = pd.DataFrame({"z": [1] * 10 + [0] * 10, "y": np.arange(20.0)})
    positions = np.column_stack([np.arange(1, 9), np.arange(10, 18)])
    from_r = Study.from_matches(frame.set_axis(range(1, 21)), "z", "y", [*positions + 1, (10, 20)])
    assert Study.from_matches(frame, "z", "y", positions).rows.tolist() == from_r.rows[:16].tolist()
