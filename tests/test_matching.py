"""Optimal matching, against brute force."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import logit
from scipy.stats import rankdata

from toolkit import DataError, DataWarning
from toolkit.matching import full_match, pair_match, standardized_differences


def small_frame(seed, treated):
    rng = np.random.default_rng(seed)
    z = rng.permutation(7) < treated
    # Odd seeds have coarse covariates, so that distances tie and vanish.
    x = (
        rng.standard_normal((2, 7))
        if seed % 2 == 0
        else rng.permuted(np.tile(np.arange(7) % 2, (2, 1)), axis=1)
    )
    return pd.DataFrame({"z": z, "a": x[0], "b": x[1], "e": rng.uniform(0.1, 0.9, 7)})


def distances(frame):
    ranks = rankdata(frame[["a", "b"]], axis=0)
    covariance = np.cov(ranks.T)
    rescale = np.diag(np.sqrt(np.var(np.arange(7), ddof=1) / np.diag(covariance)))
    differences = ranks[frame["z"]][:, None] - ranks[~frame["z"]][None]
    return np.einsum(
        "ijk,kl,ijl->ij", differences, np.linalg.pinv(rescale @ covariance @ rescale), differences
    )


@pytest.mark.filterwarnings("ignore::toolkit.DataWarning")
@pytest.mark.parametrize("size", [None, 2, 3])
@pytest.mark.parametrize("caliper", [None, 0.8])
def test_matches_cover_the_most_units_at_the_least_distance(size, caliper):
    for seed, treated in product(range(8), (2, 3, 5)):
        frame = small_frame(seed, treated)
        costs, z, log_odds = distances(frame), frame["z"].to_numpy(), logit(frame["e"].to_numpy())
        allowed = np.abs(log_odds[z][:, None] - log_odds[~z]) <= (caliper or np.inf) * log_odds.std(
            ddof=1
        )
        graphs = np.array(list(product([0, 1], repeat=costs.size))).reshape(-1, *costs.shape)
        degrees = np.hstack([graphs.sum(axis=1), graphs.sum(axis=2)])
        legal = (graphs <= allowed).all(axis=(1, 2)) & (degrees.max(axis=1) < (size or 9))
        covered = np.where(legal, (degrees > 0).sum(axis=1), -1)
        least = (graphs * costs).sum(axis=(1, 2))[covered == covered.max()].min()

        sets = full_match(
            frame, "z", ["a", "b"], max_set_size=size, caliper=caliper, propensity=caliper and "e"
        )
        together = sets[z][:, None] == sets[~z]
        assert np.sum(~np.isnan(sets)) == covered.max()
        assert costs[together].sum() == approx(least, abs=1e-9)
        assert allowed[together].all()
        counts = frame.groupby(sets)["z"].agg(["sum", "size"])
        assert (np.minimum(counts["sum"], counts["size"] - counts["sum"]) == 1).all()
        assert (counts["size"] <= (size or 9)).all()


def test_spare_controls_are_expected_but_unmatched_treated_units_draw_a_warning():
    assert np.isnan(pair_match(small_frame(0, 2), "z", ["a", "b"])).sum() == 3
    with pytest.warns(DataWarning, match="3 of 5 treated units could not be matched"):
        pair_match(small_frame(0, 5), "z", ["a", "b"])


def test_the_default_caliper_uses_a_logistic_propensity():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(200)
    frame = pd.DataFrame({"x": x, "z": x + rng.logistic(size=200) > 0})
    with pytest.warns(DataWarning):
        sets = pair_match(frame, "z", ["x"], caliper=0.05)
    assert 0 < frame.groupby(sets)["x"].agg(np.ptp).max() <= 0.05 * frame["x"].std()


def test_a_problem_past_the_limit_is_refused():
    frame = {"z": np.arange(20_000) % 2, "x": np.arange(20_000)}
    with pytest.raises(DataError, match="limit is 25,000,000"):
        full_match(frame, "z", ["x"])


def test_standardized_differences_weigh_controls_to_the_treated():
    frame = {
        "z": [1, 0, 0, 1, 1, 0, 0],
        "x": [4, 1, 3, 6, 8, 5, 11],
        "set": [1, 1, 1, 2, 2, 2, None],
    }
    table = standardized_differences(frame, "z", ["x"], "set")
    spread = np.sqrt((4 + 56 / 3) / 2)
    assert table["before"] == approx([(6 - 5) / spread])
    assert table["after"] == approx([(6 - (2 + 5 + 5) / 3) / spread])
