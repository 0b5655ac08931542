"""Measure the size of targeted scores at the worst-case truth, by importance sampling.

python -m tests.simulations.targeted_size [--strata]
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from tests.simulations.command import show
from tests.simulations.exact_size import Block, Truth
from tests.simulations.validity import ALPHAS, DESIGNS, OUTCOMES, seeded
from toolkit import SharpNull, Study
from toolkit.scores import Targeted
from toolkit_models import CovariateAdaptive, Rosenbaum

# Ranks are spread as uniform outcomes are.
DRAWS = OUTCOMES | {"uniform": lambda rng, shape: rng.random(shape)}
CELLS = {
    "design": ("pairs", "1:4", "1:10", "full"),
    "outcome": ("normal", "uniform", "lognormal", "five-point", "0/1 at 0.05"),
    "sets": (40, 300),
    "gamma": (1.5, 4, 14),
}
# The units in a stratum, how many are treated, and the spread of their log odds.
STRATA = {
    f"{n} units, {name} bounds": (n, m, spread)
    for n, m in [(8, 4), (16, 5), (32, 11)]
    for name, spread in [("equal", 0.0), ("unequal", 1.2)]
}
STRATA_CELLS = [STRATA, ("uniform", "lognormal", "five-point", "0/1 at 0.05"), [16], (3, 40)]
NULLS = {
    "auto": SharpNull(scores=Targeted()),
    "accurate": SharpNull(scores=Targeted(), tail="accurate"),
}


def worst_truth(outcomes, treated, gamma, rng):
    """The assignments of these blocks of sets, with hidden bias at its worst for their scores."""
    outcomes = [-np.sort(-block) for block in outcomes]  # As a `Block` orders its scores.
    y = np.concatenate([block.ravel() for block in outcomes])
    rows = [(block.shape[1], m) for block, m in zip(outcomes, treated, strict=True) for _ in block]
    z = np.concatenate([np.arange(size) < m for size, m in rows])
    study = Study.from_arrays(z, y, np.repeat(np.arange(len(rows)), [size for size, _ in rows]))
    scores = Targeted().aim(y, study, Rosenbaum(gamma), 1)
    pieces = np.split(scores, np.cumsum([block.size for block in outcomes])[:-1])
    blocks = [
        Block(piece.reshape(block.shape), m)
        for piece, block, m in zip(pieces, outcomes, treated, strict=True)
    ]
    truth = Truth(blocks, gamma, rng)
    truth.y = y  # The analysis is given the outcomes, and aims them itself.
    return truth


def cell(design, outcome, sets, gamma):
    rng, shapes = seeded("targeted", design, outcome, sets, gamma), DESIGNS[design]
    outcomes = [DRAWS[outcome](rng, (sets // len(shapes), n)).astype(float) for n, _ in shapes]
    if not any(np.ptp(block, axis=1).any() for block in outcomes):
        return []
    truth = worst_truth(outcomes, [treated for _, treated in shapes], gamma, rng)
    labels = dict(zip(CELLS, (design, outcome, sets, gamma), strict=True))
    return [
        labels | row | {"tail": tail}
        for tail, null in NULLS.items()
        for row in truth.sizes(Rosenbaum(gamma), ALPHAS, null=null)
    ]


def strata_cell(design, outcome, sets, gamma):
    rng, (n, m, spread) = seeded("targeted", design, outcome, gamma), STRATA[design]
    y = -np.sort(-DRAWS[outcome](rng, (sets, n)).astype(float))
    overt = spread * (rng.standard_normal(y.shape) + np.linspace(1, -1, n))
    study = Study.from_arrays(np.arange(y.size) % n < m, y.ravel(), np.arange(y.size) // n)
    scores = Targeted().aim(study.outcome, study, CovariateAdaptive(gamma, expit(overt).ravel()), 1)
    # Among tied scores, the worst bias favours the units whose odds are highest anyway.
    order = np.lexsort([-overt, -scores.reshape(y.shape).round(9)])
    y, overt = (np.take_along_axis(each, order, axis=1) for each in (y, overt))
    model = CovariateAdaptive(gamma, expit(overt).ravel())
    truth = Truth([Block(scores.reshape(y.shape), m, overt)], gamma, rng)
    truth.y = y.ravel()
    labels = dict(zip(CELLS, (design, outcome, sets, gamma), strict=True))
    return [
        labels | row | {"tail": tail}
        for tail, null in NULLS.items()
        for row in truth.sizes(model, ALPHAS, null=null)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--strata", action="store_true")
    options = parser.parse_args()
    one, settings = (strata_cell, STRATA_CELLS) if options.strata else (cell, CELLS.values())
    cells = Parallel(options.jobs)(delayed(one)(*each) for each in product(*settings))
    table = pd.DataFrame([row for rows in cells for row in rows])
    table["ratio"] = table["size"] / table["alpha"]
    largest = table.pivot_table("ratio", "design", ["tail", "alpha"], "max", sort=False)
    show("The largest size over alpha", largest)
    show("The largest of all", table.nlargest(8, "ratio").set_index("design"))
    over = table["size"] - 2 * table["error"] > table["alpha"]
    print(
        "\nSizes above alpha by two standard errors:", over.groupby(table["tail"]).sum().to_dict()
    )
    print(f"{len(table)} sizes. The largest chance of a warning is {table['warned'].max():.4f}.")


if __name__ == "__main__":
    main()
