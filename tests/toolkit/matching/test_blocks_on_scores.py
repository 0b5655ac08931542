"""Blocks on a learned score are blind to the rows that they hold."""

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression

from tests.matching_reference import raw_table
from toolkit import DataError
from toolkit.matching import block, block_on_score

FRAME, NAMES = raw_table(2000, 20)
FRAME["y"] = FRAME["x0"] - FRAME["x1"] + np.random.default_rng(1).normal(size=2000)


def unexplained(column, labels):
    return FRAME[column].groupby(labels).var().mean() / FRAME[column].var()


@pytest.mark.parametrize("tied", [False, True])
def test_treatments_and_outcomes_of_blocked_rows_cannot_change_the_blocks(tied):
    frame = FRAME.assign(x0=FRAME["x0"].round(), x1=FRAME["x1"].round()) if tied else FRAME

    def blocks(table):
        return block_on_score(table, NAMES[:2], predict=["z", "y"], share=0.3)

    labels = blocks(frame)
    aside = np.isnan(labels)
    assert aside.sum() == 600
    others = frame.assign(z=frame["z"] ^ ~aside, y=frame["y"].where(aside, frame["x5"]))
    assert np.array_equal(blocks(others), labels, equal_nan=True)
    changed = blocks(frame.assign(y=frame["y"].mask(aside, frame["x5"])))
    assert np.array_equal(np.isnan(changed), aside)
    assert not np.array_equal(changed, labels, equal_nan=True)


@pytest.mark.parametrize("learner", [None, LogisticRegression()])
def test_blocks_on_a_propensity_are_tighter_in_it_than_blocks_on_all_covariates(learner):
    labels = block_on_score(FRAME, NAMES, predict="z", learner=learner, share=0.4)
    assert unexplained("e", labels) < 0.5 * unexplained("e", block(FRAME, NAMES))


def test_two_scores_make_blocks_tight_in_both_within_exact_cells():
    frame = FRAME.assign(north=FRAME["site"] < 10)
    labels = block_on_score(frame, NAMES, predict=["z", "y"], exact="north", share=0.4)
    assert unexplained("e", labels) < 0.4
    assert unexplained("y", labels) < 0.45  # A third of it is noise.
    assert frame.groupby(labels)["north"].nunique().max() == 1


def test_neither_the_order_of_the_rows_nor_an_unseeded_learner_changes_the_blocks():
    frame = FRAME.assign(z=np.where(FRAME["z"], "drug", "none"))
    other, forest = frame.sort_values(["z", "y"]), RandomForestRegressor(3)
    first, second = (
        set(map(frozenset, each.groupby(labels).groups.values()))
        for each in (frame, other)
        for labels in [block_on_score(each, NAMES, predict="z", learner=forest)]
    )
    assert first == second


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"predict": []}, ValueError, "Name a column to predict"),
        ({"predict": "x0"}, DataError, "must be blind to it"),
        ({"exact": "z"}, DataError, "must be blind to it"),
        ({"predict": "gaps"}, DataError, "'gaps' is missing in row 3"),
        ({"predict": "flat"}, DataError, "nothing to learn"),
        ({"predict": "y", "learner": LogisticRegression()}, DataError, "Give a regressor"),
        ({"learner": DummyRegressor()}, DataError, "predictions are all the same"),
        ({"learner": "forest"}, TypeError, "must be a scikit-learn estimator"),
        ({"share": 20}, ValueError, "between 0 and 1"),
        ({"share": 1e-4}, DataError, "sets aside 0 of 2000 rows"),
        ({"covariates": [], "exact": "site"}, ValueError, "at least one covariate"),
    ],
)
def test_bad_requests_are_refused_by_name(options, error, words):
    frame = FRAME.assign(gaps=FRAME["y"].mask(FRAME.index == 3), flat=1)
    with pytest.raises(error, match=words):
        block_on_score(frame, **{"covariates": NAMES[:3], "predict": "z"} | options)
