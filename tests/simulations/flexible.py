"""Measure how much overt bias each adjustment leaves in blocks of 16.

python -m tests.simulations.flexible [--runs 1000] [--jobs 1]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.simulations.command import parse_options, run_cell, show
from toolkit import Analysis, DataWarning, SharpNull, Study
from toolkit.matching import block
from toolkit.simulation import PaperDesign
from toolkit_models import StratifiedOdds


def paper(model, rng):
    return PaperDesign(model=model, effect=0).unmatched(rng)[[*PaperDesign.covariates, "z", "y"]]


def indexed(columns, index, rng):
    """The same function of the covariates raises the outcome and the odds of treatment."""
    x = rng.standard_normal((500, columns))
    z, y = rng.random(500) < expit(index(x) - 1), index(x) + rng.standard_normal(500)
    return pd.DataFrame(x).add_prefix("x").assign(z=z, y=y)


TABLES = {
    "The paper's model 1": partial(paper, 1),
    "The paper's model 2": partial(paper, 2),
    "Linear in 30 covariates": partial(indexed, 30, lambda x: x.sum(axis=1) / 30**0.5),
    "A curve and a product, of 5": partial(
        indexed, 5, lambda x: np.cos(x[:, 0]) + x[:, 1] * x[:, 2]
    ),
    "The same, of 30": partial(indexed, 30, lambda x: np.cos(x[:, 0]) + x[:, 1] * x[:, 2]),
}


def blocked(table, rng):
    frame = table(rng)
    covariates = frame.columns.drop(["z", "y"])
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return Study.from_frame(frame, "z", "y", block(frame, covariates)), covariates


def adjusted(adjustment, run):
    study, covariates = run
    null = SharpNull(
        covariates=() if adjustment == "none" else covariates,
        regressor="flexible" if adjustment == "flexible" else None,
    )
    return Analysis(study, StratifiedOdds(1), null=null, alternative="greater")


def main():
    options = parse_options(__doc__, runs=1000)
    analyses = {name: partial(adjusted, name) for name in ("none", "linear", "flexible")}
    table = pd.concat(
        run_cell(options, "flexible", partial(blocked, table), analyses, design=name)
        for name, table in TABLES.items()
    )
    print(f"{table['failed'].sum()} failed analyses.")
    shares = table.pivot_table("rejected", "design", "analysis", sort=False)
    show("The share of runs that reject a true null at gamma 1, one-sided at 0.05", shares)


if __name__ == "__main__":
    main()
