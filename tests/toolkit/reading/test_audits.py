"""Stacked imputations, reuse and covariates of one arm are noticed, and clean tables are not."""

import importlib
import pkgutil

import causaldata
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

from tests.designs import matched_frame, study_of
from toolkit import Analysis, DataError, DataWarning, SharpNull, Study, UnsupportedError
from toolkit.matching import pair_match
from toolkit_balance import Bonferroni, CrossFit, Hotelling
from toolkit_models import Rosenbaum


def people(binary, count=300):
    rng = np.random.default_rng(0)
    z, x, y = (np.arange(count) % 3 == 0) * 1, rng.normal(size=count), rng.normal(size=count)
    columns = {"z": z, "y": (y > 0) * 1 if binary else y.round(2), "x": (x + z).round(3)}
    return pd.DataFrame(columns).assign(person=np.arange(count))


def paired(units, treated, controls):
    rows = np.column_stack([treated, controls]).ravel()
    return units.iloc[rows].assign(set=np.arange(len(rows)) // 2).reset_index(drop=True)


def imputations(binary, count=5):
    rng, units, parts = np.random.default_rng(1), people(binary), []
    treated, controls = np.flatnonzero(units["z"]), np.flatnonzero(1 - units["z"])
    for copy in range(count):
        x = np.where(units.index % 5 == 0, rng.normal(size=len(units)), units["x"])
        chosen = linear_sum_assignment(np.abs(x[treated, None] - x[controls]))[1]
        part = paired(units.assign(x=x, score=x * rng.normal(1, 0.1)), treated, controls[chosen])
        parts.append(part.assign(copy=copy))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("sets", ["set", ["copy", "set"], "joined", None], ids=str)
def test_stacked_imputations_are_noticed_however_the_sets_are_labelled(sets, binary, count):
    frame = imputations(binary, count)
    if sets == "joined":
        frame = frame.assign(joined=frame["set"] + 1000 * frame["copy"]).drop(columns="copy")
    with pytest.warns(DataWarning, match=f"recur {count} times.*each imputation") as caught:
        Study.from_frame(frame, "z", "y", sets)
    assert len(caught) == 1


@pytest.mark.parametrize("name", [".imp", "_mi_m", "_Imputation_"])
def test_a_column_of_imputations_is_known_by_name_and_one_of_them_is_a_study(name):
    frame = imputations(binary=True)[["z", "y", "set", "copy"]].rename(columns={"copy": name})
    with pytest.warns(DataWarning, match="numbers 5 imputations"):
        study = study_of(frame)
    with pytest.raises(UnsupportedError, match="each imputation") as caught:
        Analysis(study, Rosenbaum(1)).test()
    assert "sets=[" not in str(caught.value)
    assert [len(study_of(rows).sets) for _, rows in frame.groupby(name)] == [100] * 5


def test_a_repeated_identifier_may_mean_imputations():
    with pytest.raises(DataError, match="each imputation"):
        Study.from_frame(imputations(binary=False), "z", "y", ["copy", "set"], unit="person")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    "column",
    [
        lambda f: f.index + 1,
        lambda f: [f"row {i}" for i in f.index[::-1]],
        lambda f: f["set"] + 1,
        lambda f: (f["x"].diff() + f["set"] / 1e6).where(f["z"] == 0),
        lambda f: f.groupby("person").cumcount(),
    ],
    ids=["counter", "row names", "second label", "distance", "number of the use"],
)
def test_no_column_that_differs_between_uses_hides_reuse(column, binary):
    units = people(binary)
    treated, controls = np.flatnonzero(units["z"]), np.flatnonzero(1 - units["z"])
    x = units["x"].to_numpy()
    frame = paired(units, treated, controls[np.abs(x[treated, None] - x[controls]).argmin(axis=1)])
    reused = frame.duplicated("person", keep=False).sum()
    with pytest.warns(DataWarning, match=f"^{reused} rows recur"):
        study_of(frame.assign(extra=column))


@pytest.mark.parametrize("rate", [0.05, 0.5])
def test_units_that_are_numbered_anew_in_each_site_are_no_copies(rate, recwarn):
    rng, rows = np.random.default_rng(0), np.arange(2000)
    frame = {"z": rows % 2, "site": rows // 400, "id": rows % 400, "set": rows % 400 // 2}
    for _ in range(10):
        Study.from_frame(frame | {"y": rng.random(2000) < rate}, "z", "y", ["site", "set"])
    assert not recwarn.list


PAIRS = matched_frame(100, largest=2)
DAYS = pd.Series(np.arange(200) * 37 % 500 + 1)
TREATED = PAIRS["z"] == 1
USES = {
    "null": lambda names: {"null": SharpNull(covariates=names)},
    "CrossFit": lambda names: {"balance": CrossFit(names)},
    "Bonferroni": lambda names: {"balance": Bonferroni(names)},
    "Hotelling": lambda names: {"balance": Hotelling(names)},
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    "values",
    [
        DAYS.where(TREATED),
        DAYS.mask(TREATED),
        pd.to_datetime(DAYS, unit="D").where(TREATED),
        ("drug " + (DAYS % 15).astype(str)).where(TREATED, ""),
        PAIRS["z"].mask(PAIRS.index == 3),
    ],
    ids=["treated", "controls", "date", "text", "copy with a gap"],
)
def test_a_covariate_whose_gaps_or_values_are_the_treatment_is_refused(values, use):
    with pytest.raises(DataError, match=r"'v'.* is the treatment in another form"):
        Analysis(study_of(PAIRS.assign(v=values)), Rosenbaum(1), **USES[use](["x", "v"])).test()


def test_a_gap_does_not_hide_a_copy_of_the_outcome():
    study = study_of(PAIRS.assign(v=(2 * PAIRS["y"]).mask(PAIRS.index % 9 == 0)))
    with pytest.raises(DataError, match="'v' is the outcome in another form"):
        Hotelling(["x", "v"]).statistics(study)


@pytest.mark.parametrize(
    "values", [DAYS.where(TREATED, 0), DAYS.where(TREATED & (DAYS > 100))], ids=["zeros", "most"]
)
def test_a_covariate_that_only_one_arm_has_draws_a_warning(values):
    frame = PAIRS.assign(v=values)
    with pytest.warns(DataWarning, match="'v' .* for every control"):
        SharpNull(covariates=["v"]).statistic(study_of(frame))
    with pytest.warns(DataWarning, match="'v' .* for every control"):
        pair_match(frame, "z", ["x", "v"])


def test_a_covariate_that_all_the_treated_share_is_fair():
    frame = people(binary=False).assign(v=lambda f: f["z"] | (f.index % 3 == 1))
    assert (frame["v"][~np.isnan(pair_match(frame, "z", ["v"]))] == 1).all()


def doubts(frame, recwarn):
    """What is said of a table under each of a few treatments and outcomes, in random pairs."""
    rng = np.random.default_rng(0)
    frame = frame[:4000].assign(coin=lambda f: rng.permutation(len(f)) % 2)
    arms = [name for name in frame if frame[name].nunique() == 2 and frame[name].notna().all()]
    for z in arms[:2]:
        treated = frame[z].iloc[0]
        pairs = frame.sample(frac=1, random_state=0).groupby(z, observed=True).cumcount()
        table = frame if "mset" in frame and z != "coin" else frame.assign(mset=pairs)
        if (table.groupby("mset")[z].nunique() == 1).all():
            continue
        outcomes = table.select_dtypes("number").dropna(axis=1).columns.difference([z, "mset"])
        for y in outcomes[:8]:
            study = Study.from_frame(table, z, y, "mset", treated=treated)
        for name in table.select_dtypes(["number", "category"]) if len(outcomes) else ():
            if study.role_of(name) is None:
                study.covariates(name)
    return [str(each.message) for each in recwarn if "Left out" not in str(each.message)]


def test_no_public_file_is_doubted(shared, recwarn):
    files = sorted(shared.FOLDER.glob("*.csv"))
    assert len(files) > 10
    for file in files:
        recwarn.clear()
        found = doubts(pd.read_csv(file), recwarn)
        if file.name == "clusters.csv":  # It is read here without its clusters.
            assert {"cluster='cluster'" in doubt for doubt in found} == {True}
        else:
            assert found == [], file.name


@pytest.mark.parametrize("name", [each.name for each in pkgutil.iter_modules(causaldata.__path__)])
def test_no_textbook_table_is_doubted(name, recwarn):
    frame = importlib.import_module(f"causaldata.{name}").load_pandas().data
    recwarn.clear()
    # A few of them do hold the same row twice, which is rightly reported.
    assert doubts(frame.drop_duplicates(), recwarn) == []
