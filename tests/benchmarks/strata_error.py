"""Compare the search in strata with one over continuous odds, and with every corner.

python -m tests.benchmarks.strata_error
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from tests.brute_force import best_corner, continuous_deviate
from tests.designs import frame_of, study_of
from tests.simulations.command import show
from toolkit import Analysis
from toolkit.scores import Targeted
from toolkit_balance import Univariate
from toolkit_models import CovariateAdaptive

SCORES = {"normal": np.array, "lognormal": np.exp, "five values": lambda y: np.round(y / 2)}


def excess(seed, sizes, unequal, balance, count=8):
    """Our deviate less the search's, on a random design with a gamma from 2 to 18."""
    rng = np.random.default_rng(seed)
    sizes, gamma = rng.integers(*sizes, count, endpoint=True), np.exp(rng.uniform(0.7, 2.9))
    frame = frame_of(sizes, rng.integers(2, sizes - 1), seed, effect=3.5)
    odds = np.exp(unequal * frame["w"].to_numpy())
    study = study_of(frame.assign(e=expit(np.log(odds))))
    constraint = balance and Univariate(balance, 0.6)
    result = Analysis(study, CovariateAdaptive(gamma, "e"), balance=constraint).test()
    if result.status == "falsified" or not result.deviate:
        return np.nan
    limit = balance and result.constraints[0].limit
    # A constraint that does not bind shows nothing, and one with a margin has another form.
    if balance and not (result.constraints[0].binding and np.isclose(limit, norm.isf(0.3))):
        return np.nan
    return result.deviate - continuous_deviate(study, odds, gamma * odds, balance, limit)


def shortfall(seed, kind, gamma, spread, size=16, count=10):
    """By how much the best corners beat the oracle in blocks, in units of the deviate.

    The weight on the variance is that of a deviate of 2. The log odds have this `spread`.
    """
    rng = np.random.default_rng(seed)
    frame = frame_of([size] * count, rng.integers(2, size - 1, count), seed, effect=3)
    study = study_of(frame.assign(e=expit(spread * frame["w"])))
    model, y = CovariateAdaptive(gamma, "e"), study.outcome
    x = Targeted().aim(y, study, model, 1) if kind == "targeted" else SCORES[kind](y)
    region = model.region(study, x[None])
    deviation = np.sqrt(region.support(np.ones(1), np.zeros(1), 0.0)[0].variance[0])
    found = region.support(np.ones(1), np.array([1 / deviation]), 0.0)[0]
    strata = np.reshape([x, *model.odds_range(study)], (3, count, size)).swapaxes(0, 1)
    best = sum(
        best_corner(*rows, treated, 1 / deviation)
        for rows, treated in zip(strata, study.treated_counts, strict=True)
    )
    return (best - x @ found.point - found.variance[0] / deviation) / deviation


def main():
    warnings.simplefilter("ignore")
    rows = [
        {
            "strata": "{} to {} units".format(*sizes),
            "bounds": "unequal" if unequal else "equal",
            "constraint": "yes" if balance else "no",
            "excess": excess(seed, sizes, unequal, balance),
        }
        for sizes, unequal, balance in product([(4, 6), (9, 11)], (0, 0.7), (None, "x"))
        for seed in range(30)
    ]
    table = pd.DataFrame(rows).groupby(["strata", "bounds", "constraint"], sort=False)["excess"]
    summary = table.agg(["min", "median", "max"]).map("{:.4f}".format)
    show("Our deviate less the search's", summary.assign(designs=table.count()))
    cells = product([*SCORES, "targeted"], (3, 14, 70), (0, 1, 2), range(4))
    rows = [(*cell, shortfall(seed, *cell)) for *cell, seed in cells]
    table = pd.DataFrame(
        rows,
        columns=[
            "scores",
            "gamma",
            "spread",
            "shortfall",
        ],
    )
    largest = table.pivot_table("shortfall", "scores", "gamma", "max", sort=False)
    show("The most by which corners beat the oracle", largest.map("{:.4f}".format))


if __name__ == "__main__":
    main()
