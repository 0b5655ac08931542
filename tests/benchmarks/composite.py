"""CPU seconds for one test of each composite null: python -m tests.benchmarks.composite"""

import time

import numpy as np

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

DESIGNS = {
    "100,000 pairs": (100_000, 2),
    "33,333 sets of 3": (33_333, 3),
    "25,000 of 4": (25_000, 4),
}


def studies(sets, size):
    """One with events and one with measurements. The covariate is a little out of balance."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(sets, size))
    y = x + rng.normal(size=x.shape) + (np.arange(size) == 0)
    x[:, 0] -= 0.05
    return [Study.from_matrix(outcome, covariates={"x": x}) for outcome in (y > 1, y)]


def seconds(study, null, balance):
    analysis = Analysis(study, Rosenbaum(1.5), null=null, balance=balance)
    start = time.process_time()
    result = analysis.test()
    assert result.deviate > 0
    is_idle = not all(test.binding for test in result.constraints)
    return f"{time.process_time() - start:.2f}" + " (does not bind)" * is_idle


def table(sets, size):
    events, measured = studies(sets, size)
    for study, null in [
        (events, RiskDifference(0.05)),
        (events, RiskRatio(1.2)),
        (events, AttributableEffect(sets // 20)),
        (measured, EffectQuantile(0.1, rank=len(measured) - sets // 50)),
    ]:
        times = [seconds(study, null, balance) for balance in (None, Univariate("x"))]
        yield type(null).__name__, *times


if __name__ == "__main__":
    with silenced():
        for size in (2, 3):  # The kernels load.
            list(table(1000, size))
        print("| design | null | no constraint | one constraint |\n| --- | --- | --- | --- |")
        for name, design in DESIGNS.items():
            for null, free, constrained in table(*design):
                print(f"| {name} | `{null}` | {free} | {constrained} |", flush=True)
