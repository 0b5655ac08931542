"""Smooth propensity scores."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

from toolkit import DataError, DataWarning
from toolkit.matching import propensities, propensity_scores


def table(rows, intercept=-0.5):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, rows))
    site = rng.choice(["east", "west"], rows)
    e = expit(intercept + 0.5 * a * b + np.abs(a) - 1.0 * (site == "east"))
    return pd.DataFrame({"a": a, "b": b, "site": site, "e": e, "z": rng.random(rows) < e})


def test_they_follow_curves_products_and_labels_whatever_the_order():
    frame = table(4000)
    scores = propensity_scores(frame, "z", ["a", "b", "site"])
    assert np.abs(scores - frame["e"]).mean() < 0.03
    shuffled = frame.sample(frac=1, random_state=0)
    assert propensity_scores(shuffled, "z", ["site", "b", "a"]) == approx(scores[shuffled.index])


def test_a_sample_from_each_arm_keeps_a_rare_treatments_rate(monkeypatch):
    monkeypatch.setattr(propensities, "_MOST_NUMBERS", 100_000)
    frame = table(40_000, intercept=-5)
    scores = propensity_scores(frame, "z", ["a", "b", "site"])
    assert scores.mean() == approx(frame["z"].mean(), rel=0.15)


def test_the_treatment_is_no_covariate():
    frame = table(200)
    with pytest.raises(DataError, match="is the treatment"):
        propensity_scores(frame, "z", ["a", "z"])
    with pytest.warns(DataWarning, match="gives the treatment away"):
        propensity_scores(frame.assign(began=frame["a"].where(frame["z"])), "z", ["began"])


def test_many_covariates_do_not_separate_the_arms_of_a_randomized_study():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(500, 30))).add_prefix("x")
    z = rng.random(500) < 0.4
    scores = propensity_scores(frame.assign(z=z), "z", list(frame))
    assert scores[z].mean() - scores[~z].mean() < 0.5
