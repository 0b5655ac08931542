"""How the time and memory of one constrained test grow with ten times the units.

python -m tests.benchmarks.growth [--units 20000] [part of a row's name]

A time is the least CPU time of several calls, taken in turns on the two studies. Memory is the peak
that one call allocates. The command fails if either grows more than 13 times.
"""

import argparse
import sys
import time
import tracemalloc
from functools import partial

import numpy as np

from tests.clusters_and_doses import cluster_frame, cluster_study, dose_frame, dose_study
from tests.designs import frame_of, matched_frame, study_of
from toolkit import (
    Analysis,
    AttributableEffect,
    EffectQuantile,
    JointNull,
    NeymanNull,
    RiskDifference,
    RiskRatio,
    SharpNull,
    silenced,
)
from toolkit_balance import Univariate
from toolkit_models import DoseOdds, Rosenbaum, StratifiedOdds

MOST_GROWTH = 13

# Each has a table of about so many units, its reader, and a model that x's imbalance leaves open.
DESIGNS = {
    "pairs": (lambda units: matched_frame(units // 2, largest=2), study_of, Rosenbaum(3)),
    "sets of 2 to 4": (lambda units: matched_frame(units // 3), study_of, Rosenbaum(3)),
    "strata of 16": (
        lambda units: frame_of([16] * (units // 16), [4] * (units // 16)),
        study_of,
        StratifiedOdds(5),
    ),
    "clusters": (lambda units: cluster_frame(units // 4, largest=3), cluster_study, Rosenbaum(3)),
    "doses in sets of 3": (lambda units: dose_frame([3] * (units // 3)), dose_study, DoseOdds(3)),
}
NULLS = {
    "sharp": lambda units: SharpNull(),
    "joint": lambda units: JointNull([SharpNull(), SharpNull(outcome="second")]),
    "weak": lambda units: NeymanNull(),
    "risk difference": lambda units: RiskDifference(0.02),
    "risk ratio": lambda units: RiskRatio(1.1),
    "attributable": lambda units: AttributableEffect(units // 100),
    "quantile": lambda units: EffectQuantile(0.1, rank=units - units // 200),
}
OF_EVENTS = ("risk difference", "risk ratio", "attributable")
# Doses have no weak null, and only matched sets have composite ones.
OFFERED = {"strata of 16": 3, "clusters": 3, "doses in sets of 3": 2}


def one_test(design, null, units):
    table, read, model = DESIGNS[design]
    frame = table(units)
    frame["second"] = frame["y"] + np.random.default_rng(1).standard_normal(len(frame))
    study = read(frame.assign(y=frame["y"] > 0.75) if null in OF_EVENTS else frame)
    options = {"null": NULLS[null](len(study)), "alternative": "greater"}
    return lambda: Analysis(study, model, balance=Univariate("x"), **options).test()


def seconds(test):
    start = time.process_time()
    test()
    return time.process_time() - start


def megabytes(test):
    tracemalloc.start()
    result = test()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.deviate > 0, result
    return peak / 2**20, result.constraints[0].binding


def measure(design, null, units):
    """Print a row, and give the larger of its two growths."""
    small, large = map(partial(one_test, design, null), (units, 10 * units))
    small(), large()  # The kernels load, and each study fills its caches.
    (few, _), (many, binds) = megabytes(small), megabytes(large)
    quick, slow = np.min([(seconds(small), seconds(large)) for _ in range(3)], axis=0)
    name = null if binds else f"{null}; the constraint does not bind"
    print(
        f"| {design} | {name} | {slow:.2f} s | {slow / quick:.1f} | {many:.0f} MB "
        f"| {many / few:.1f} |",
        flush=True,
    )
    return max(slow / quick, many / few)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="")
    parser.add_argument("--units", type=int, default=20_000)
    given = parser.parse_args()
    rows = [(design, null) for design in DESIGNS for null in list(NULLS)[: OFFERED.get(design)]]
    if not (rows := [row for row in rows if given.only in ", ".join(row)]):
        parser.error(f"No design or null is named {given.only!r}.")
    print(f"| design | null | time at {10 * given.units:,} units | growth | memory | growth |")
    print("| --- " * 6 + "|")
    with silenced():
        sys.exit(int(max(measure(*row, given.units) for row in rows) > MOST_GROWTH))


if __name__ == "__main__":
    main()
