"""Measure which ways to form blocks are blind, and how much overt bias each leaves.

python -m tests.simulations.blocks [--runs 1000]

Nothing here uses the toolkit's inference: each block's assignments are enumerated.
"""

import argparse
import itertools

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import chi2
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict

from tests.simulations.command import show
from toolkit.matching import block, block_on_score

UNITS, SIZE = 1000, 8
COVARIATES = [f"x{j}" for j in range(30)]
ASSIGNMENTS = np.array(list(itertools.product([0.0, 1.0], repeat=SIZE)))


def draw(rng):
    """Ten covariates raise the odds of treatment and the outcome. Treatment has no effect."""
    frame = pd.DataFrame(rng.standard_normal((UNITS, len(COVARIATES))), columns=COVARIATES)
    index = frame[COVARIATES[:10]].sum(axis=1) / 10**0.5
    z, y = rng.random(UNITS) < expit(index - 1), index + rng.standard_normal(UNITS)
    return frame.assign(log_odds=index, z=z.astype(float), y=y)


def on_propensity(frame, source):
    fit = LogisticRegression().fit(source[COVARIATES], source["z"])
    return block({"score": fit.decision_function(frame[COVARIATES])}, "score", size=SIZE)


def on_cross_fitted(frame, _):
    x, z = frame[COVARIATES], frame["z"]
    score = cross_val_predict(LogisticRegression(), x, z, cv=5, method="decision_function")
    return block({"score": score}, "score", size=SIZE)


def set_aside(*predict):
    return lambda frame, _: block_on_score(frame, COVARIATES, predict=predict, size=SIZE)


METHODS = {
    "All 30 covariates": lambda frame, _: block(frame, COVARIATES, size=SIZE),
    "A propensity from another table": lambda frame, rng: on_propensity(frame, draw(rng)),
    "A fifth set aside, predicting z": set_aside("z"),
    "A fifth set aside, predicting z and y": set_aside("z", "y"),
    "A propensity cross-fitted in 5 folds": on_cross_fitted,
    "A propensity fitted to these rows": lambda frame, _: on_propensity(frame, frame),
}


def excesses(scores, z, log_odds):
    """The treated totals less their means, and their covariance, given each block's count."""
    possible = ASSIGNMENTS.sum(axis=1) == z.sum(axis=1)[:, None]
    chances = np.exp(log_odds @ ASSIGNMENTS.T) * possible
    chances /= chances.sum(axis=1, keepdims=True)
    means = chances @ ASSIGNMENTS
    pairs = (chances[:, None] * ASSIGNMENTS.T) @ ASSIGNMENTS - means[:, None] * means[..., None]
    excess = np.einsum("bj,bjk->k", z - means, scores)
    return excess, (scores.transpose(0, 2, 1) @ pairs @ scores).sum(axis=0)


def judge(frame, labels):
    rows = frame.iloc[np.argsort(labels)[: np.isfinite(labels).sum()]]
    z, log_odds = (rows[name].to_numpy().reshape(-1, SIZE) for name in ("z", "log_odds"))
    scores = rows[[*COVARIATES, "log_odds", "y"]].to_numpy().reshape(len(z), SIZE, -1)
    excess, covariance = excesses(scores, z, log_odds)
    squares = excess**2 / covariance.diagonal()
    hotelling = excess[:-2] @ np.linalg.solve(covariance[:-2, :-2], excess[:-2])
    bias, variance = excesses(scores[..., -1:], z, 0 * log_odds)
    return {
        "Hotelling's test, at 0.005": chi2.sf(hotelling, len(COVARIATES)) < 0.005,
        "the true index, at 0.005": chi2.sf(squares[-2], 1) < 0.005,
        "the outcome, at 0.05": chi2.sf(squares[-1], 1) < 0.05,
        "mean deviate at equal chances": bias[0] / variance[0, 0] ** 0.5,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    results = []
    for rng in np.random.default_rng(0).spawn(parser.parse_args().runs):
        frame = draw(rng)
        for name, method in METHODS.items():
            results.append({"blocks on": name} | judge(frame, method(frame, rng)))
    shares = pd.DataFrame(results).groupby("blocks on", sort=False).mean()
    show("The share of runs in which a test fails the true chances, and the overt bias", shares)


if __name__ == "__main__":
    main()
