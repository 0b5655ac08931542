"""The weak null in strata: its size at the worst-case truth, its power, and adjustment.

python -m tests.simulations.weak_strata [size] [closer] [power] [adjusted]
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from sklearn.neighbors import KNeighborsRegressor

from tests.simulations.command import show
from tests.simulations.validity import seeded
from toolkit import Analysis, NeymanNull, SharpNull, Study
from toolkit.simulation import in_parallel
from toolkit_models import CovariateAdaptive, StratifiedOdds

# The units in a stratum, how many are treated, and the number of strata.
SHAPES = [
    (4, 2, 100),
    (8, 2, 60),
    (8, 4, 20),
    (16, 8, 1),
    (16, 8, 30),
    (16, 8, 200),
    (16, 3, 30),
    (40, 8, 15),
    (40, 32, 3),
    (100, 7, 20),
    (100, 10, 1),
    (100, 50, 5),
    (1000, 50, 1),
    (1000, 500, 1),
]
# From two independent normal rows to the outcomes as controls, and the effects.
OUTCOMES = {
    "constant": lambda u, v: (u, 0 * u),
    "uneven": lambda u, v: (0.5 * u + v, 2 * u),
    "skewed outcome": lambda u, v: (-np.exp(u), 0 * u),
    "skewed effects": lambda u, v: (u, -np.exp(v)),
    "rare events": lambda u, v: (1.0 * (u > 2), 1.0 * ((v > 2) & (u <= 2))),
}


def worst_draws(shape, control, effect, gamma, rng, covariates=None, overt=1.0):
    """Give studies for ever, in which hidden bias raises the difference in means most."""
    size, treated, count = shape
    z, sets = np.tile(np.arange(size) < treated, count), np.arange(size * count) // size
    study = Study.from_arrays(z, control, sets)
    pull = control + (1 - treated / size) * effect
    region = StratifiedOdds(gamma).region(study, pull[None])
    chances = region.probabilities(region.support(np.ones(1), np.zeros(1), 0.0)[0].point)
    odds = overt * np.where(chances > treated / size, gamma, 1.0)
    while True:
        z = study.redrawn(rng, odds).treatment
        yield Study.from_arrays(z, control + z * effect, sets, covariates=covariates)


def rejections(study, model, null):
    """Whether the test rejects at 0.05 and at 0.01 with no warning, and whether it warns."""
    analysis = Analysis(study, model, null=null, alternative="greater")
    with warnings.catch_warnings(record=True, action="always") as warned:
        first = bool(analysis.decide(0.05))
        second = first and bool(analysis.decide(0.01))
    return first and not warned, second and not warned, bool(warned)


def size_cell(shape, outcome, gamma, odds, runs):
    """Each of ten populations gets a tenth of the runs. Rare events are tested from both sides.

    Unequal odds are known, and rise with the hidden covariate.
    """
    rng, found = seeded("weak strata", shape, outcome, gamma, odds), []
    for population in range(10):
        u, v, w = rng.standard_normal((3, shape[0] * shape[2]))
        control, effect = OUTCOMES[outcome](u, v)
        if outcome == "rare events" and population % 2:
            control, effect = 1 - control, -effect
        overt = np.exp((u + w) / 2) if odds == "unequal" else 1.0
        known = overt / (1 + overt)
        model = CovariateAdaptive(gamma, known) if odds == "unequal" else StratifiedOdds(gamma)
        draws = worst_draws(shape, control, effect, gamma, rng, overt=overt)
        null = NeymanNull(effect.mean())
        found += [rejections(next(draws), model, null) for _ in range(runs // 10)]
    shares = dict(zip((0.05, 0.01, "warned"), np.mean(found, axis=0), strict=True))
    strata = "{2} of {0}, {1} treated".format(*shape)
    return {"odds": odds, "strata": strata, "outcome": outcome} | shares


def size(options):
    cells = list(product(SHAPES, OUTCOMES, (1, 4), ("equal", "unequal"), [options.runs]))
    table = pd.DataFrame(in_parallel(lambda cell: size_cell(*cell), cells, n_jobs=options.jobs))
    for column in (0.05, 0.01, "warned"):
        largest = table.pivot_table(column, ["odds", "strata"], "outcome", "max", sort=False)
        show(f"The larger of gammas 1 and 4: {column}", largest)


def closer(options):
    """The cells that `size` puts highest at 0.01, with eight times the runs."""
    suspects = [
        ((40, 8, 15), "skewed effects"),
        ((100, 50, 5), "skewed effects"),
        ((100, 50, 5), "constant"),
    ]
    cells = [(*each, gamma, "unequal", 8 * options.runs) for each in suspects for gamma in (1, 4)]
    table = pd.DataFrame(in_parallel(lambda cell: size_cell(*cell), cells, n_jobs=options.jobs))
    show("The larger of gammas 1 and 4", table.groupby(["strata", "outcome"])[[0.05, 0.01]].max())


def power(options):
    rows = []
    for size, run in product((4, 8, 16, 32, 64, 120, 960), range(20)):
        rng = seeded("weak strata power", size, run)
        z, sets = rng.random(960) < 0.35, np.arange(960) // size
        with warnings.catch_warnings(action="ignore"):
            study = Study.from_arrays(z, z + rng.standard_normal(960), sets)
            for name, null in [("sharp", SharpNull()), ("weak", NeymanNull())]:
                analysis = Analysis(study, StratifiedOdds(1), null=null, alternative="greater")
                rows.append({"size": size, "null": name, "value": analysis.sensitivity_value()})
    show("Mean sensitivity value", pd.DataFrame(rows).pivot_table("value", "null", "size"))


def adjusted_cell(shape, name, regressor, runs):
    """The outcome is a curved function of x, and its noise carries the bias and the effects."""
    rng, found = seeded("weak strata adjusted", shape), []
    x, u = rng.standard_normal((2, shape[0] * shape[2]))
    signal, effect = 2 * x + x**2, u + 0.5 * x
    null = NeymanNull(effect.mean(), covariates=["x"] * (name != "none"), regressor=regressor)
    for gamma in (1, 2):
        draws = worst_draws(shape, u, effect, gamma, rng, {"x": x})
        for run in range(runs // 2):
            drawn = next(draws)
            study = Study.from_arrays(
                drawn.treatment, drawn.outcome + signal, drawn.sets.index, covariates={"x": x}
            )
            row = {"strata": "{2} of {0}".format(*shape), "regressor": name, "gamma": gamma}
            if gamma == 1 and run < 10:
                low, high = Analysis(study, StratifiedOdds(1), null=null).confidence_interval()
                row["length"] = high - low
            found.append(row | {"size": rejections(study, StratifiedOdds(gamma), null)[0]})
    return found


def adjusted(options):
    regressors = {
        "none": None,
        "linear": None,
        "flexible": "flexible",
        "one neighbour": KNeighborsRegressor(1),
    }
    shapes = [(2, 1, 200), (8, 3, 50), (400, 150, 1)]
    cells = [(shape, *each, options.runs) for shape in shapes for each in regressors.items()]
    found = in_parallel(lambda cell: adjusted_cell(*cell), cells, n_jobs=options.jobs)
    table = pd.DataFrame([row for rows in found for row in rows])
    show("Size", table.pivot_table("size", "regressor", ["strata", "gamma"], sort=False))
    show("Length at gamma 1", table.pivot_table("length", "regressor", "strata", sort=False))


def main():
    parts = {part.__name__: part for part in (size, closer, power, adjusted)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=600)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
