"""Measure size on skewed, coarse and sparse data, with default settings.

python -m tests.simulations.validity [sharp | weak | balance]
"""

import argparse
import warnings
import zlib
from itertools import product, takewhile

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import binom, nchypergeom_fisher

from tests.simulations.command import show
from tests.simulations.exact_size import Block, Truth
from toolkit import Analysis, ApproximationWarning, NeymanNull, Sets, SharpNull, Study
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum, StratifiedOdds

ALPHAS = (0.05, 0.01, 0.001)
# The shapes of a design's sets, as (units, treated). They take turns.
DESIGNS = {
    "pairs": [(2, 1)],
    "1:4": [(5, 1)],
    "1:10": [(11, 1)],
    "full": [(2, 1), (3, 1), (4, 3), (8, 1)],
    "small strata": [(6, 2), (8, 3)],
    "large strata": [(100, 15)],
}
OUTCOMES = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "lognormal": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "mostly zero": lambda rng, shape: rng.poisson(3, shape) * (rng.random(shape) < 0.1),
    "five-point": lambda rng, shape: rng.choice(5, shape, p=[0.4, 0.3, 0.15, 0.1, 0.05]),
    **{
        f"0/1 at {rate}": lambda rng, shape, rate=rate: rng.random(shape) < rate
        for rate in (0.01, 0.05, 0.2, 0.5)
    },
}


def seeded(*cell):
    return np.random.default_rng(zlib.crc32(repr(cell).encode()))


def sharp_cell(design, outcome, sets, gamma, side, **options):
    rng, shapes = seeded(design, outcome, sets, gamma, side), DESIGNS[design]
    count = sets // (10 if design == "large strata" else len(shapes))
    drawn = [side * OUTCOMES[outcome](rng, (count, units)).astype(float) for units, _ in shapes]
    least = min(y.min() for y in drawn)
    if not any(np.ptp(y, axis=1).any() for y in drawn):
        return []
    blocks = [Block(y - least, treated) for y, (_, treated) in zip(drawn, shapes, strict=True)]
    labels = {"design": design, "outcome": outcome, "sets": sets, "gamma": gamma, "side": side}
    sizes = Truth(blocks, gamma, rng).sizes(StratifiedOdds(gamma), ALPHAS, **options)
    return [labels | row for row in sizes]


# From two independent draws of the outcome to the outcomes under control and under treatment.
EFFECTS = {
    "none": lambda first, second: (first, first),
    "caused": lambda first, second: (0 * first, second),
    "prevented": lambda first, second: (first, 0 * second),
}


def weak_study(design, outcome, effects, count, gamma, side, rng):
    """A study whose hidden bias favours this side, and its average effect."""
    sizes, treated = np.resize(DESIGNS[design], (count, 2)).T
    sets = Sets(sizes, np.arange(count))
    sign = np.where(treated == 1, 1, -1)[sets.index]
    y0, y1 = EFFECTS[effects](*OUTCOMES[outcome](rng, (2, len(sign))).astype(float))
    alone, rest = np.where(sign > 0, y1, y0), np.where(sign > 0, y0, y1)
    difference = sign * (alone - (sets.sum(rest)[sets.index] - rest) / (sizes[sets.index] - 1))
    odds = np.where(side * (difference - np.mean(y1 - y0)) > 0, gamma, 1)
    speed = odds / rng.standard_exponential(len(sign))
    z = (speed == sets.max(speed)[sets.index]) == (sign > 0)
    return z, np.where(z, y1, y0), sets.index, np.mean(y1 - y0)


def weak_cell(design, outcome, effects, sets, gamma, side, runs):
    cell = design, outcome, effects, sets, gamma, side
    rng, alternative = seeded(*cell), "greater" if side > 0 else "less"
    rejections, warned = np.zeros(len(ALPHAS)), 0
    for _ in range(runs):
        *columns, average = weak_study(*cell, rng)
        study, null = Study.from_arrays(*columns), NeymanNull(average)
        analysis = Analysis(study, Rosenbaum(gamma), null=null, alternative=alternative)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ApproximationWarning)
            rejected = len(list(takewhile(analysis.decide, ALPHAS)))
        warned += bool(caught)
        rejections[:rejected] += not caught
    labels = dict(zip(("design", "outcome", "effects", "sets", "gamma", "side"), cell, strict=True))
    return [
        labels
        | {"alpha": alpha, "size": size, "error": np.sqrt(alpha / runs), "warned": warned / runs}
        for alpha, size in zip(ALPHAS, rejections / runs, strict=True)
    ]


def falsification_rate(null, size, carriers, gamma, odds, level=0.005):
    """The exact chance that a true gamma is falsified, when a carrier has `odds` times the odds.

    Carriers lie in different sets with one treated unit or, if `size` is None, in one stratum.
    """
    units = 2000 if size is None else size * max(100, 3 * carriers)
    y, counts = np.random.default_rng(0).standard_normal(units), np.arange(carriers + 1)
    position = np.arange(units)
    if size is None:
        chances = nchypergeom_fisher.pmf(counts, units, carriers, 200, odds)
        sets, x, model = 0 * position, position < carriers, StratifiedOdds(gamma)
    else:
        chances = binom.pmf(counts, carriers, odds / (odds + size - 1))
        sets, model = position // size, Rosenbaum(gamma)
        x = (position % size == 0) & (sets < carriers)
    rate = chances[chances <= 1e-7].sum()
    for count in counts[chances > 1e-7]:
        if size is None:
            z = (position < count) | (position >= units - 200 + count)
        else:
            z = position % size == (sets >= count)
        study = Study.from_arrays(z, y, sets, covariates={"x": x})
        analysis = Analysis(study, model, balance=Univariate("x", level), null=null)
        rate += chances[count] * (analysis.decide(0.5) == "falsified")
    return rate


def balance_cell(weak, size, carriers, gamma):
    null = NeymanNull() if weak else SharpNull()
    rate = max(falsification_rate(null, size, carriers, gamma, odds) for odds in (gamma, 1 / gamma))
    design = "one stratum" if size is None else f"1:{size - 1}"
    return [{"null": type(null).__name__, "design": design, "carriers": carriers, "rate": rate}]


def tabulate(function, cells, jobs):
    answers = Parallel(jobs)(delayed(function)(*cell) for cell in cells)
    return pd.DataFrame([row for rows in answers for row in rows])


def report(title, table, groupings):
    table["ratio"] = table["size"] / table["alpha"]
    table["outcome"] = table["outcome"].str.replace(r" at .*", "", regex=True)
    for key in groupings:
        ratios = table.pivot_table("ratio", key, "alpha", "max", sort=False)
        ratios["warned"] = table[table["sets"] >= 50].groupby(key)["warned"].mean()
        show(f"{title}: largest unwarned size over alpha; mean share warned from 50 sets", ratios)
    over = table[table["size"] > 1.3 * table["alpha"] + 2 * table["error"]]
    print(f"\n{len(over)} of {len(table)} sizes are above 1.3 alpha by two standard errors.")
    print(f"Largest share warned from 50 sets: {table[table['sets'] >= 50]['warned'].max():.3f}.")
    print(over.to_string() if len(over) else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", choices=["sharp", "weak", "balance"])
    parser.add_argument("--runs", type=int, default=500, help="runs in each cell of the weak null")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    if options.only in (None, "balance"):
        cells = product((False, True), (2, 5, 11, None), (1, 5, 20, 50, 200), (1, 1.3, 2, 5, 10))
        cells = [cell for cell in cells if cell[1] or not cell[0]]
        table = tabulate(balance_cell, cells, options.jobs)
        rates = table.pivot_table("rate", ["null", "design"], "carriers", "max", sort=False)
        show("Largest chance of falsifying the truth, level 0.005", rates.map("{:.4f}".format))
    if options.only in (None, "sharp"):
        cells = product(DESIGNS, OUTCOMES, (20, 50, 150, 500), (1, 2, 5), (1, -1))
        report("Sharp null", tabulate(sharp_cell, cells, options.jobs), ["design", "outcome"])
    if options.only in (None, "weak"):
        designs, sizes = ("pairs", "1:10", "full"), (20, 100, 500)
        outcomes = ("lognormal", "mostly zero", "0/1 at 0.01", "0/1 at 0.2")
        cells = product(designs, outcomes, EFFECTS, sizes, (1, 3), (1, -1), [options.runs])
        table = tabulate(weak_cell, cells, options.jobs)
        table["effects"] = np.where(table["effects"] == "none", "none", "uneven")
        report("Weak null", table, [["outcome", "effects"]])


if __name__ == "__main__":
    main()
