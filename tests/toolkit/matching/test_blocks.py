"""Blocks are even, tight, and owe nothing to the order of the rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import rankdata
from sklearn.cluster import KMeans

from tests.matching_reference import raw_table
from toolkit import DataError, DataWarning, Study
from toolkit.matching import block, full_match, standardized_differences


def groups(labels, names):
    return {frozenset(group) for _, group in pd.Series(np.asarray(names)).groupby(labels)}


def mahalanobis_points(frame):
    ranks = rankdata(frame, axis=0)
    return ranks @ np.linalg.cholesky(np.linalg.inv(np.cov(ranks.T)))


def within(points, labels):
    return ((points - pd.DataFrame(points).groupby(labels).transform("mean")) ** 2).sum().sum()


def even_k_means(points, size):
    """Lloyd's method, in which an exact assignment fills each centre's places."""
    centres = KMeans(len(points) // size, random_state=0).fit(points).cluster_centers_
    for _ in range(10):
        costs = np.repeat(cdist(points, centres, "sqeuclidean"), size, axis=1)
        labels = linear_sum_assignment(costs)[1] // size
        centres = pd.DataFrame(points).groupby(labels).mean().to_numpy()
    return labels


@pytest.mark.parametrize(
    ("units", "size", "count"),
    [(2, 16, 1), (23, 16, 1), (25, 16, 2), (500, 16, 31), (3, 2, 1), (7, 2, 3), (1001, 3, 334)],
)
def test_blocks_are_as_even_as_they_can_be(units, size, count):
    sizes = np.bincount(block(*raw_table(units), size=size).astype(int))[1:]
    assert len(sizes) == count
    assert sizes.sum() == units
    assert np.ptp(sizes) <= 1


def test_one_covariate_gives_runs_of_its_sorted_values():
    x = np.random.default_rng(0).lognormal(sigma=5, size=3200)
    runs = x.argsort().argsort() // 8
    assert groups(block({"x": x}, "x", size=8), x) == groups(runs, x)


@pytest.mark.parametrize(("covariates", "size"), [(2, 16), (5, 2), (5, 16), (30, 8), (3, 120)])
def test_blocks_are_nearly_as_tight_as_k_means_with_exact_assignments(covariates, size):
    frame, names = raw_table(480, covariates)
    points = mahalanobis_points(frame[names])
    reference = within(points, even_k_means(points, size))
    assert within(points, block(frame, names, size=size)) < 1.1 * reference


def test_planted_clusters_are_found_among_more_blocks_than_are_tightened_at_once():
    rng = np.random.default_rng(0)
    planted = rng.permutation(np.arange(2400) // 8)
    x = rng.normal(size=(300, 6))[planted] + rng.normal(scale=0.01, size=(2400, 6))
    frame = pd.DataFrame(x).add_prefix("x")
    found = groups(block(frame, list(frame), size=8), frame.index)
    assert len(found & groups(planted, frame.index)) > 0.9 * 300


def test_the_order_of_rows_and_of_names_changes_no_block():
    frame, names = raw_table(3000)
    frame["x0"], frame["arm"] = frame["x0"].round(), frame["site"] % 2
    frame["site"] = np.where(frame["site"] < 17, "north", None)
    other = frame.sort_values(["z", "e"])
    first = block(frame, names, size=4, exact=["site", "arm"])
    second = block(other, names[::-1], size=4, exact=["arm", "site"])
    assert groups(first, frame.index) == groups(second, other.index)
    assert groups(first, frame.index) != groups(block(frame, names, size=4, rng=1), frame.index)


@pytest.mark.parametrize("options", [{"covariates": ["sex"]}, {"covariates": [], "exact": "sex"}])
@pytest.mark.parametrize("hidden", ["position", "uniform", "permutation"])
def test_tied_rows_are_grouped_by_neither_position_nor_the_users_random_numbers(hidden, options):
    rng = np.random.default_rng(0)
    values = {
        "position": np.arange,
        "uniform": rng.random,
        "permutation": lambda n: rng.permutation(n).argsort(),
    }[hidden](3200)[:, None]
    labels = block({"sex": np.arange(3200) >= 1600}, rng=0, **options)
    values = values - pd.DataFrame(values).groupby(np.arange(3200) >= 1600).transform("mean")
    # Random blocks of 16 explain a sixteenth of the variance, give or take 0.006.
    explained = 1 - within(values, labels) / within(values, np.zeros(3200))
    assert explained == pytest.approx(1 / 16, abs=0.025)


def test_text_dates_and_missing_values_are_covariates():
    kind = np.random.default_rng(0).permutation(np.arange(64) // 8)
    frame = pd.DataFrame(
        {
            "text": np.where(kind & 1, "a", "b"),
            "date": pd.to_datetime(np.where(kind & 2, "2020-01-01", "2021-01-01")),
            "gap": np.where(kind & 4, 1.0, np.nan),
        }
    )
    before = frame.copy()
    for table in (frame, pl.from_pandas(frame)):
        assert groups(block(table, list(frame), size=8), frame.index) == groups(kind, frame.index)
    pd.testing.assert_frame_equal(frame, before)


def test_exact_cells_are_never_mixed_and_a_lone_row_is_counted():
    frame, names = raw_table(600)
    frame["family"] = np.random.default_rng(1).integers(200, size=600)
    alone = ~frame["family"].duplicated(keep=False)
    with pytest.warns(DataWarning, match=f"{alone.sum()} of 600 rows agree with no other"):
        labels = block(frame, names, size=2, exact="family")
    assert np.array_equal(np.isnan(labels), alone)
    assert frame.groupby(labels)["family"].nunique().max() == 1
    assert set(frame.groupby(labels).size()) == {2, 3}


@pytest.mark.parametrize("names", [["x9"], [], ["flat"], ["endless"], ["spoilt"]])
def test_bad_covariates_get_the_errors_of_a_match(names):
    frame = raw_table(40)[0].assign(flat=1, endless=np.inf, spoilt=[*map(str, range(39)), "3 kg"])
    with pytest.raises(ValueError) as matched:  # noqa: PT011
        full_match(frame, "z", names)
    with pytest.raises(type(matched.value)) as blocked:
        block(frame, names)
    assert str(blocked.value) == str(matched.value)


def test_blocks_that_cannot_exist_are_refused():
    frame, names = raw_table(40)
    with pytest.raises(ValueError, match="size must be a whole number of at least 2"):
        block(frame, names, size=1)
    with pytest.raises(DataError, match="No two rows agree"):
        block(frame, names, exact="e")
    with pytest.raises(DataError, match="the table has 0"):
        block(frame[:0], names)


def test_a_study_counts_what_each_arm_loses_to_blocks_with_one_arm():
    z = [1, 1, 1, 1] + [1, 0, 1, 0] + [0, 0, 1, 0] + [0] * 8
    frame = {"x": np.arange(20), "z": z, "y": np.sin(np.arange(20))}
    with pytest.warns(DataWarning, match="4 of the 7 treated units and 8 of the 13 controls"):
        study = Study.from_frame(frame, "z", "y", block(frame, "x", size=4))
    assert study.left_out == {"in sets with one arm": 12}


@pytest.mark.parametrize("weights", ["treated", "controls", "units", "sets", "overlap"])
def test_the_balance_table_averages_the_differences_within_blocks(weights):
    frame, names = raw_table(400)
    frame["block"] = block(frame, names, size=6, exact="site")
    arms = frame.pivot_table("x0", "block", "z", ["mean", "count"])
    assert arms.isna().any(axis=None)
    means, counts = arms.dropna()["mean"], arms.dropna()["count"]
    if weights == "overlap":
        # A regression with an intercept for each block weighs the blocks in this way.
        design = pd.get_dummies(frame[["z", "block"]], columns=["block"]).astype(float)
        gap = np.linalg.lstsq(design, frame["x0"])[0][0]
    else:
        by = {"treated": counts[True], "controls": counts[False], "units": counts.sum(axis=1)}
        gap = np.average(means[True] - means[False], weights=by.get(weights))
    table = standardized_differences(frame, "z", ["x0"], "block", weights=weights)
    assert table["after"][0] == pytest.approx(gap / frame.groupby("z")["x0"].var().mean() ** 0.5)
