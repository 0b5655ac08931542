"""Matrices, counts and lists of matches give the study that one row a unit gives."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

from tests.designs import frame_of, matched_frame, study_of
from toolkit import Analysis, DataError, DataWarning, NeymanNull, Study
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum, StratifiedOdds


def deviate(study, gamma=2, **options):
    return Analysis(study, StratifiedOdds(gamma), alternative="greater", **options).test().deviate


@pytest.fixture
def long():
    sizes = np.random.default_rng(0).integers(2, 5, 60)
    return frame_of(sizes, np.ones(60, int)).sample(frac=1, random_state=0).reset_index(drop=True)


def widen(long, column, first="z"):
    ordered = long.sort_values(first, ascending=False)
    place = ordered.groupby("set").cumcount()
    return ordered.assign(place=place).pivot(index="set", columns="place", values=column)


def ragged(wide):
    return [[cell for cell in row if not pd.isna(cell)] for row in wide.to_numpy().tolist()]


MATRICES = {
    "pandas": lambda wide: wide,
    "array": lambda wide: wide.to_numpy(),
    "masked": lambda wide: np.ma.masked_equal(wide.fillna(-99).to_numpy(), -99),
    "short rows": ragged,
    "iterator": lambda wide: iter(ragged(wide)),
    "nullable": lambda wide: wide.convert_dtypes(),
    "text": lambda wide: wide.map(lambda cell: "" if pd.isna(cell) else repr(cell)),
    "polars": lambda wide: pl.DataFrame(wide.to_numpy(), nan_to_null=True, orient="row"),
    "dict": lambda wide: wide.to_dict("list"),
    "gaps in the middle": lambda wide: wide[[0, 3, 2, 1]],
}


@pytest.mark.parametrize("form", MATRICES)
def test_a_matrix_is_read_as_its_long_form(long, form):
    y, x = (MATRICES[form](widen(long, name)) for name in "yx")
    study, balance = Study.from_matrix(y, covariates={"x": x}), Univariate("x")
    assert (len(study), study.left_out) == (len(long), {})
    expected = deviate(study_of(long), balance=balance)
    assert deviate(study, balance=balance) == approx(expected, rel=1e-6)


def test_probabilities_line_up_with_the_matrix(long):
    wide = widen(long, "y")
    long["p"] = Analysis(study_of(long), Rosenbaum(2)).test().probabilities
    found = Analysis(Study.from_matrix(wide), Rosenbaum(2)).test().probabilities
    assert found.reshape(wide.shape) == approx(widen(long, "p").to_numpy(), abs=1e-5, nan_ok=True)


def test_a_matrix_may_hold_a_full_match():
    long = matched_frame()
    one_treated = long.groupby("set")["z"].sum() == 1
    long["first"] = long["z"] == long["set"].map(one_treated)
    study = Study.from_matrix(widen(long, "y", "first"), treated_first=one_treated)
    assert deviate(study) == approx(deviate(study_of(long)))


def test_a_matrix_drops_no_unit_in_silence():
    rows = [[3, 1, 2], [None, 4, 5], [6, None, None], [None, None, None], [7, 8, None]]
    with pytest.raises(DataError, match=r"missing in row \(1, 0\)"):
        Study.from_matrix(rows)
    with pytest.warns(DataWarning, match="4 of 9 rows: 1 with a missing value; 3 in sets with one"):
        assert Study.from_matrix(rows, drop_missing=True).outcome.tolist() == [3, 1, 2, 7, 8]
    with pytest.raises(DataError, match=r"missing in row \(0, 2\)"):
        Study.from_matrix([[3, 1, None]], covariates={"age": [[30, 31, 32]]})


def test_a_column_that_is_no_outcome_is_noticed(long):
    with pytest.warns(DataWarning, match="'set' counts upwards"):
        Study.from_matrix(widen(long, "y").reset_index())
    counted = pd.DataFrame({"case": [1, 0], "control": [0, 1], "n": [9, 4]})
    with pytest.raises(DataError, match="'n' is the frequency"):
        Study.from_matrix(counted, frequency=counted["n"])


@pytest.mark.parametrize(
    ("outcomes", "options", "message"),
    [
        ([1, 2, 3], {}, "must be a matrix"),
        ([[1], [2]], {}, "at least one for its controls"),
        ([[1, "2 kg"]], {}, r"'2 kg' in row \(0, 1\)"),
        ([[1, 2]], {"covariates": {"x": [[1, 2, 3]]}}, "'x' must have the outcomes' shape"),
        ([[1, 2]], {"covariates": {"outcome": [[1, 2]]}}, "cannot use the names"),
        ([[1, 2]], {"frequency": [1, 2]}, "one value for each"),
        ([[1, 2]], {"treated_first": ["yes"]}, "treated_first must be True or False"),
    ],
)
def test_a_bad_matrix_is_refused(outcomes, options, message):
    with pytest.raises(DataError, match=message):
        Study.from_matrix(outcomes, **options)


@pytest.mark.parametrize("gamma", [1, 2])
def test_discordant_pairs_give_mcnemars_deviate(gamma):
    p = gamma / (1 + gamma)
    expected = (70 - 90 * p) / np.sqrt(90 * p * (1 - p))
    studies = [
        Study.from_counts(discordant=(70, 20)),
        Study.from_counts(discordant=np.array([70.0, 20.0]), concordant=(5, 300)),
        Study.from_matrix([[0, 1], [1, 1], [1, 0]], frequency=[20, 3, 70]),
    ]
    assert [deviate(study, gamma) for study in studies] == approx([expected] * 3)


def test_concordant_pairs_count_towards_the_average_effect():
    study = Study.from_counts(discordant=(70, 20), concordant=(10, 100))
    assert study.outcome[study.treatment].sum() == 80
    estimates = Analysis(study, Rosenbaum(1), null=NeymanNull()).point_estimates()
    assert estimates == approx((0.25, 0.25), abs=1e-5)


TABLE = np.dstack([[[18, 7], [9, 16]], [[5, 0], [12, 30]], [[11, 14], [2, 9]]])


def cells(table):
    arm, result, stratum = np.indices(table.shape).reshape(3, -1)
    return pd.DataFrame({"z": 1 - arm, "y": 1 - result, "set": stratum, "n": table.ravel()})


def test_a_table_of_strata_gives_mantel_and_haenszels_deviate():
    treated, events, n = TABLE[0].sum(0), TABLE[:, 0].sum(0), TABLE.sum((0, 1))
    variance = treated * (n - treated) * events * (n - events) / (n**2 * (n - 1))
    expected = (TABLE[0, 0] - treated * events / n).sum() / np.sqrt(variance.sum())
    assert deviate(Study.from_counts(TABLE), 1) == approx(expected)
    assert deviate(study_of(cells(TABLE), frequency="n"), 1) == approx(expected)


def test_a_frequency_column_is_read_as_repeated_rows():
    counted = cells(TABLE).assign(x=np.random.default_rng(0).normal(size=12))
    repeated = counted.loc[counted.index.repeat(counted["n"])]
    results = [
        Analysis(study, StratifiedOdds(2), balance=Univariate("x", 1e-9)).test()
        for study in (study_of(counted, frequency="n"), study_of(repeated))
    ]
    assert results[0].deviate == approx(results[1].deviate)
    means = pd.Series(results[1].probabilities).groupby(repeated.index).mean()
    assert results[0].probabilities == approx(means.reindex(counted.index).values, nan_ok=True)
    with pytest.raises(DataError, match="'n' is the count"):
        study_of(counted, frequency="n").covariates("n")


def test_a_stratum_with_one_arm_is_reported():
    with pytest.warns(DataWarning, match="7 in sets with one arm"):
        assert len(Study.from_counts(np.dstack([TABLE, [[3, 4], [0, 0]]]))) == TABLE.sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discordant": (3, -1)}, "must hold counts, but has -1"),
        ({"discordant": (0.6, 0.4)}, "shares are not counts"),
        ({"discordant": (3, None)}, "Write 0 for none"),
        ({"discordant": (3, 4, 5)}, "two counts"),
        ({"discordant": (1e12, 4)}, "the limit is"),
        ({"discordant": (0, 0)}, "nothing remains"),
        ({"table": TABLE * 0}, "nothing remains"),
        ({"table": TABLE - 1}, r"in row \(0, 1, 1\)"),
        ({"table": TABLE, "concordant": (1, 2)}, "either a table"),
        ({}, "either a table"),
    ],
)
def test_bad_counts_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Study.from_counts(**options)


def by_rows(wide):
    return np.array([(row[0], control) for row in ragged(wide) for control in row[1:]], int)


@pytest.mark.parametrize("form", [*MATRICES, "a row for each control"])
@pytest.mark.parametrize("reference", ["positions", "index", "unit"])
def test_matches_are_read_as_set_labels(long, form, reference):
    long["id"] = long.index if reference == "positions" else 1000 + 7 * long.index[::-1]
    wide = widen(long, "id")
    matches = (
        wide.map(lambda cell: "" if pd.isna(cell) else f" {cell:.0f}")
        if form == "text"
        else MATRICES.get(form, by_rows)(wide)
    )
    frame = long.drop(columns="set")
    frame = {"positions": frame.to_dict("list"), "index": frame.set_index("id"), "unit": frame}
    study = Study.from_matches(
        frame[reference], "z", "y", matches, unit="id" if reference == "unit" else None
    )
    found, expected = (Analysis(s, Rosenbaum(2)).test() for s in (study, study_of(long)))
    assert found.deviate == approx(expected.deviate)
    assert found.probabilities == approx(expected.probabilities, abs=1e-5)


SMALL = {"z": [1, 1, 0, 0, 0, 1], "y": [4, 6, 3, 5, 1, None]}


def test_rows_in_no_match_are_counted():
    with pytest.warns(DataWarning, match="1 in no match; 1 in sets with one arm"):
        study = Study.from_matches(SMALL, "z", "y", [[0, 2], [1, 3], [5, None], [None, None]])
    assert (study.rows.tolist(), study.sets.labels.tolist()) == ([0, 2, 1, 3], [0, 1])


def test_long_identifiers_stay_apart():
    ids = [2**60 + i for i in range(5)]
    frame = {"z": SMALL["z"][:5], "y": SMALL["y"][:5], "id": ids}
    study = Study.from_matches(frame, "z", "y", [ids[::2], ids[1::2]], unit="id")
    assert study.rows.tolist() == [0, 2, 4, 1, 3]


@pytest.mark.parametrize(
    ("matches", "message"),
    [
        ([[0, 2], [1, 2]], "reuses the controls 2.*with replacement"),
        ([[0, 2, 3], [1, 4, 3]], "reuses the controls 3"),
        ([[0, 2], [0, 2]], "reuses the controls 2"),
        ([[2, 0]], "disagrees for 2, 0"),
        ([[0, 0]], "disagrees for 0"),
        ([[0, -1]], "has '-1', which the frame does not"),
        ([[0, 2.5]], "has '2.5', which the frame does not"),
        ([[None, 2]], "no treated unit in row 0"),
    ],
)
def test_bad_matches_are_refused(matches, message):
    with pytest.raises(DataError, match=message):
        Study.from_matches(SMALL, "z", "y", matches)
