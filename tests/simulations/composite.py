"""The exact size of the composite nulls with rare events: python -m tests.simulations.composite

A population has a few kinds of set. Every table that it could give is tested, at the true effect,
and weighted by its chance when all the bias that the model allows favours the side that is tested.
The size under a balance constraint is then simulated.
"""

import math
from itertools import combinations_with_replacement, product
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import multinomial

from tests.simulations.command import show
from toolkit import (
    Analysis,
    AttributableEffect,
    EffectQuantile,
    RiskDifference,
    RiskRatio,
    Study,
    silenced,
)
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum

ALPHAS = np.array([0.005, 0.01, 0.025, 0.05, 0.1])
NEGLIGIBLE = 1e-7  # A rarer table is counted as a rejection.


class Kind(NamedTuple):
    """`count` sets with these outcomes, which single out a treated unit or else a control."""

    y0: tuple
    y1: tuple
    count: int
    treats_one: bool = True


def rare(size, y0, y1, count, treats_one=True, rest=0):
    others = (rest,) * (size - 1)
    return Kind((y0, *others), (y1, *others), count, treats_one)


def ways(kind, gamma, side):
    """Each way to assign a kind's sets, as arms, outcomes and sizes, with its chance."""
    y0, y1, n = np.array(kind.y0), np.array(kind.y1), len(kind.y0)
    lean = side * (y0 + y1) * (1 if kind.treats_one else -1)
    odds = np.where(lean > lean.mean(), gamma, 1.0)
    _, firsts, classes = np.unique(y0 + 1j * y1, return_index=True, return_inverse=True)
    chances = np.bincount(classes, odds) / odds.sum()
    for drawn in combinations_with_replacement(range(len(firsts)), kind.count):
        z = (np.arange(n) == firsts[list(drawn), None]) == kind.treats_one
        chance = multinomial.pmf(np.bincount(drawn, minlength=len(firsts)), kind.count, chances)
        yield chance, z.ravel(), np.tile(y0, kind.count), np.tile(y1, kind.count), [n] * kind.count


def sizes(kinds, true_null, gamma, side):
    """The size over alpha at each of `ALPHAS`: guarded, and with the normal tail."""
    total = np.zeros((2, len(ALPHAS)))
    for parts in product(*(list(ways(kind, gamma, side)) for kind in kinds if kind.count)):
        chances, *columns = zip(*parts, strict=True)
        chance, (z, y0, y1, counts) = math.prod(chances), map(np.concatenate, columns)
        if chance < NEGLIGIBLE:
            total += chance
            continue
        sets = np.repeat(np.arange(len(counts)), counts)
        with silenced():
            study = Study.from_arrays(z, np.where(z, y1, y0), sets)
            alternative, null = "greater" if side > 0 else "less", true_null(z, y0, y1)
            result = Analysis(study, Rosenbaum(gamma), null=null, alternative=alternative).test()
        total += chance * (
            np.array([[result.pvalue], [NormalDist().cdf(-result.deviate)]]) < ALPHAS
        )
    return total / ALPHAS


def difference(monotone):
    return lambda z, y0, y1: RiskDifference(float(np.mean(y1 - y0)), monotone=monotone)


def ratio(monotone):
    return lambda z, y0, y1: RiskRatio(float(y1.sum() / y0.sum()), monotone=monotone)


def attributable(z, y0, y1):
    return AttributableEffect(int((y1 - y0) @ z))


def quantile(stephenson, switch, side):
    def null(z, y0, y1):
        beyond = int(np.count_nonzero(y1 - y0))
        rank = len(z) - beyond if side > 0 else 1 + beyond
        return EffectQuantile(0, rank=rank, stephenson=stephenson, switch=switch)

    return null


def event_populations():
    """Units that always have the event, or in which treatment causes or prevents it."""
    for size, treats_one in [(2, True), (4, True), (4, False), (10, True)]:
        for always, caused in [
            (1, 0),
            (3, 0),
            (6, 0),
            (14, 0),
            (40, 0),
            (0, 3),
            (0, 12),
            (2, 4),
            (8, 3),
        ]:
            kinds = [rare(size, 1, 1, always, treats_one), rare(size, 0, 1, caused, treats_one)]
            yield [*kinds, rare(size, 0, 0, 60, treats_one)]
    for pairs, large in [(2, 1), (6, 2), (20, 1)]:  # A large set jumps further than the rest.
        yield [rare(2, 1, 1, pairs), rare(8, 1, 1, large), rare(2, 0, 0, 40), rare(8, 0, 0, 2)]
        yield [rare(2, 1, 1, pairs), rare(8, 0, 1, large), rare(2, 0, 0, 40)]
    for count in (4, 15):  # Events are common, and their absence is rare.
        yield [rare(3, 0, 0, count, rest=1), rare(3, 0, 1, 2, rest=1), rare(3, 1, 1, 40, rest=1)]
    for count in (3, 10):  # Nothing is left for unseen outcomes to hide in.
        yield [rare(2, 1, 0, count), rare(2, 0, 1, 4)]
        yield [rare(4, 1, 1, count), rare(4, 1, 0, 3)]


def cells():
    for kinds, gamma, side in product(event_populations(), (1, 3), (1, -1)):
        is_monotone = all(k.y0[0] <= k.y1[0] for k in kinds if k.count)
        nulls = {"RiskDifference": difference(False), "RiskRatio": ratio(False)}
        if is_monotone:
            nulls["RiskDifference, monotone"] = difference(True)
            nulls["RiskRatio, monotone"] = ratio(True)
            nulls["AttributableEffect"] = attributable
        for name, null in nulls.items():
            if "Ratio" not in name or any(k.count and any(k.y0) for k in kinds):
                yield name, kinds, null, gamma, side
    designs = [(2, 5), (2, 12), (2, 40), (3, 4), (3, 10), (5, 2), (5, 4)]
    for (n, count), beyond, gamma, side in product(designs, (0, 1), (1, 3), (1, -1)):
        y0 = tuple(side * np.arange(n))
        kinds = [Kind(y0, y0, count), Kind(y0, (side * 100, *y0[1:]), beyond)]
        for stephenson, switch in {(2, False), (n, False), (n, n > 2)}:
            yield "EffectQuantile", kinds, quantile(stephenson, switch, side), gamma, side


def constrained_run(rng, size, gamma=2.0, sets=300):
    """Say which true nulls are rejected or falsified, when bias follows the outcome."""
    x, noise = rng.normal(size=(2, sets, size))
    base, arms = x + noise, np.arange(size)
    odds = np.where(base > base.mean(axis=1, keepdims=True), gamma, 1.0)
    z = arms == (np.log(odds) + rng.gumbel(size=odds.shape)).argmax(axis=1)[:, None]
    z, base, x, labels = z.ravel(), base.ravel(), x.ravel(), np.repeat(np.arange(sets), size)

    def errs(y0, y1, null):
        study = Study.from_arrays(z, np.where(z, y1, y0), labels, covariates={"x": x})
        options = {"null": null, "alternative": "greater", "balance": Univariate("x")}
        return Analysis(study, Rosenbaum(gamma), **options).decide(0.05) != "retained"

    y0, y1, effects = 1 * (base > 1.5), 1 * (base > 1.4), 5.0 * (rng.random(len(z)) < 0.003)
    ranks = {len(z), len(z) - np.count_nonzero(effects), len(z) - 20}
    quantiles = [EffectQuantile(np.sort(effects)[k - 1], rank=int(k)) for k in ranks]
    return {
        "RiskDifference, monotone": errs(y0, y1, difference(True)(z, y0, y1)),
        "RiskRatio, monotone": errs(y0, y1, ratio(True)(z, y0, y1)),
        "AttributableEffect": errs(y0, y1, attributable(z, y0, y1)),
        "EffectQuantile, any of three ranks": any(errs(base, base + effects, q) for q in quantiles),
    }


def constrained(runs=500):
    rng = np.random.default_rng(0)
    with silenced():
        shares = {
            f"sets of {size}": pd.DataFrame(constrained_run(rng, size) for _ in range(runs)).mean()
            for size in (2, 3)
        }
    show(f"Size at 0.05 under a constraint, in {runs} runs", pd.DataFrame(shares))


if __name__ == "__main__":
    rows = [
        (name, guarded, normal)
        for name, *cell in cells()
        for guarded, normal in sizes(*cell).T.tolist()
    ]
    table = pd.DataFrame(rows, columns=["null", "guarded", "normal"]).groupby("null", sort=False)
    worst = table.max().map("{:.2f}".format)
    show("The largest size over alpha", worst.assign(cells=table.size()))
    constrained()
