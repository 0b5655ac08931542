"""Labels that do not stand for one set, and units that are in several."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.designs import frame_of, matched_frame, strata_frame, study_of
from toolkit import DataError, DataWarning, Study
from toolkit.matching import standardized_differences


def members(study):
    return sorted(sorted(rows) for rows in np.split(study.rows, study.sets.edges[1:-1]))


@pytest.fixture
def sites(frame):
    return frame.assign(site=np.array(["a", "b"])[frame["set"] % 2], local=frame["set"] // 2)


@pytest.mark.parametrize("kind", [pd.DataFrame, lambda frame: pl.DataFrame(frame.to_dict("list"))])
def test_sets_may_be_labelled_within_sites(sites, kind):
    study = Study.from_frame(kind(sites), "z", "y", ["site", "local"])
    assert members(study) == members(study_of(sites))
    assert study.sets.labels[:3].tolist() == ["a/0", "b/0", "a/1"]
    tables = [standardized_differences(sites, "z", ["x"], s) for s in (["site", "local"], "set")]
    assert tables[0]["after"] == tables[1]["after"]


def test_joined_labels_that_read_alike_stay_apart():
    frame = {"z": [1, 0, 1, 0], "y": [1, 2, 3, 4], "a": ["1/2"] * 2 + ["1"] * 2}
    assert (
        len(Study.from_frame(frame | {"b": ["3"] * 2 + ["2/3"] * 2}, "z", "y", ["a", "b"]).sets)
        == 2
    )


def test_a_row_needs_all_its_labels_and_unmatched_names_only_the_last(sites):
    sites["site"] = (sites["set"] % 2).where(sites["set"] != 7)
    with pytest.warns(DataWarning, match="with no set label"):
        study = Study.from_frame(sites, "z", "y", ["site", "local"], unmatched=0)
    assert study.rows.tolist() == sites.index[~sites["set"].isin([0, 1, 7])].tolist()


def test_a_list_may_still_be_labels_and_a_misspelt_name_is_not(sites):
    labels = [f"s{label}" for label in sites["set"]]
    tables = [standardized_differences(sites, "z", ["x"], s) for s in (labels, "set")]
    assert tables[0]["after"] == tables[1]["after"]
    with pytest.raises(DataError, match="Did you mean 'local'"):
        Study.from_frame(sites, "z", "y", ["site", "locl"])


def test_labels_that_begin_again_in_each_site_are_noticed(sites):
    with pytest.warns(DataWarning, match=r"sets=\['site', 'local'\]"):
        Study.from_frame(sites.sample(frac=1, random_state=0), "z", "y", "local")


def with_pool(frame, label, treated=20, controls=20):
    pool = frame_of([treated + controls], [treated], seed=9).assign(set=label)
    return pd.concat([frame.assign(set=frame["set"] + 1), pool], ignore_index=True)


@pytest.mark.parametrize("label", ["1.NA", "m.NA", "unmatched", 0, -1, 9999, 123456789, "rest"])
@pytest.mark.parametrize(("largest", "treated"), [(2, 20), (2, 1), (5, 20)])
def test_unmatched_rows_under_one_label_are_noticed_and_can_be_named(label, largest, treated):
    frame = matched_frame(60, largest)
    pooled = with_pool(frame, label, treated)
    with pytest.warns(DataWarning, match=f"{treated + 20} units labelled '?{label}"):
        study_of(pooled)
    with pytest.warns(DataWarning, match=f"{treated + 20} with no set label"):
        assert members(study_of(pooled, unmatched=label)) == members(study_of(frame))


@pytest.mark.parametrize("label", ["1.NA", 0, -1, 999])
def test_a_telling_label_gives_away_a_small_pool(label):
    with pytest.warns(DataWarning, match="4 units labelled"):
        study_of(with_pool(matched_frame(60, 5), label, 2, 2))


def test_a_pool_among_strata_and_one_in_each_site_are_noticed(frame):
    with pytest.warns(DataWarning, match="labelled -1 "):
        study_of(with_pool(strata_frame(), -1))
    with pytest.warns(DataWarning, match=r"unmatched=\['1.NA', '2.NA'\]"):
        study_of(pd.concat([with_pool(frame, "1.NA"), frame_of([9], [4], 3).assign(set="2.NA")]))


SIZES = {
    "small": lambda rng, count: rng.integers(2, 7, count),
    "wide": lambda rng, count: rng.integers(2, 80, count),
    "skewed": lambda rng, count: 2 + rng.lognormal(1.5, 1, count).astype(int),
    "largest first": lambda rng, count: 2 + 300 // np.arange(1, count + 1),
}


@pytest.mark.parametrize("kind", SIZES)
@pytest.mark.parametrize("count", [3, 12, 120])
def test_real_strata_draw_no_warning(kind, count, recwarn):
    rng = np.random.default_rng(count)
    for seed in range(15):
        sizes = SIZES[kind](rng, count)
        frame = frame_of(sizes, rng.integers(1, sizes), seed)
        study_of(frame.assign(sex=rng.integers(2, size=len(frame))))
    assert not recwarn.list


def test_strata_that_were_made_by_merging_pairs_draw_no_warning():
    pairs = matched_frame(90, largest=2)
    assert study_of(pairs.assign(pair=pairs["set"], set=pairs["set"] // 3)).design == "strata"


PUBLIC = {
    "active": ("z", "score", "mset"),
    "bp": ("z", "combined", "mset"),
    "college": ("twoyr", "educ86", "mset"),
    "hdl": ("z", "hdl", "mset"),
    "homocysteine": ("z", "homocysteine", "st"),
    "mercury": ("z", "mercury", "mset"),
    "periodontal": ("z", "either", "mset"),
    "simulated_full": ("z", "y", "mset"),
    "tbmetaphase": ("z", "aberrant", "mset"),
    "teeth": ("z", "low", "mset"),
    "werfel": ("z", "erpcp", "mset"),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_data_are_not_doubted(shared, name, recwarn):
    frame = pd.read_csv(shared.FOLDER / f"{name}.csv")
    for columns in (frame.columns, list(PUBLIC[name])):
        Study.from_frame(frame[columns], *PUBLIC[name])
    assert [str(w.message) for w in recwarn if "with one arm" not in str(w.message)] == []


def people(seed=0, count=200):
    rng = np.random.default_rng(seed)
    z, y = np.arange(count) % 2, rng.normal(size=count)
    return pd.DataFrame(
        {
            "z": z,
            "y": y,
            "id": np.arange(count),
            "name": [f"p{i}" for i in range(count)],
            "event": y > 0,
            "age": rng.integers(20, 80, count),
            "rounded": y.round(3),
            "cost": np.maximum(y + 3 * z, 0.5),
            "visits": np.ceil(np.maximum(y + 3 * z, 0.5)),
            "exp": np.exp(y.round(3)),
            "income": rng.integers(20_000, 80_000, count),
            "arm": np.where(z, "drug", "none"),
            "notes": [[i % 2] for i in range(count)],
            "set": np.arange(count) // 2,
        }
    )


@pytest.mark.parametrize(
    ("columns", "reused"),
    [(["y", "id"], 1), (["y", "age", "notes"], 2), (["y"], 30), (["event", "name"], 12)],
)
@pytest.mark.parametrize("arm", [0, 1])
def test_reused_units_are_noticed(columns, reused, arm):
    frame, source = people(), np.arange(200)
    source[arm : 2 * reused : 2] += 100
    frame = frame.iloc[source].assign(set=frame["set"].to_numpy()).reset_index(drop=True)
    with pytest.warns(DataWarning, match=f"^{2 * reused} rows recur.*rows {arm}, .*unit="):
        Study.from_frame(frame[["z", "set", *columns]], "z", columns[0], "set")


@pytest.mark.parametrize(
    "columns",
    [
        ["event"],
        ["event", "age", "arm"],
        ["event", "income"],
        ["rounded"],
        ["rounded", "exp"],
        ["cost", "visits"],
    ],
    ids=" ".join,
)
def test_repeats_that_come_of_coarse_data_draw_no_warning(columns, recwarn):
    frames = [
        people(seed, count)[["z", "set", *columns]] for seed in range(12) for count in (60, 600)
    ]
    assert any(frame.drop(columns="set").duplicated().any() for frame in frames)
    for frame in frames:
        Study.from_frame(frame, "z", columns[0], "set")
    assert not recwarn.list


def test_differences_entered_beside_zeros_are_no_reuse():
    frame = matched_frame(largest=2)
    assert len(study_of(frame.assign(**frame[["y", "x", "w"]].mul(frame["z"], axis=0)))) == 160
