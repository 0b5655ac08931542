"""Measure how often the confidence set of an instrument covers the true effect.

python -m tests.simulations.instruments
"""

import argparse
import math
import zlib
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd

from tests.simulations.command import show
from toolkit import Analysis, NeymanNull, SharpNull, Study
from toolkit_models import Rosenbaum

SIZES = {"pairs": [2] * 200, "full": [2, 3, 4, 5] * 50}
COMPLIERS = {"strong": 0.6, "weak": 0.05}
NULLS = {"sharp": SharpNull, "weak": NeymanNull, "weak, 0/1": NeymanNull}


def encouragement(rng, design, compliers, gamma=1.0, outcome="sharp"):
    """A study with a 0/1 dose "d", and its true effect ratio.

    Units with a high `u` take the dose unasked, and have high outcomes. The instrument favours,
    by `gamma`, those whose outcome less its effect is above their set's mean.
    """
    sizes = np.array(SIZES[design])
    sets = np.repeat(np.arange(len(sizes)), sizes)
    u, x, noise = rng.normal(size=(3, len(sets)))
    always = u > 0.85
    doses = np.array([always, always | (rng.random(len(sets)) < compliers / 0.8)], float)
    gains = 1.0 if outcome == "sharp" else rng.normal(1, 2, len(sets))
    outcomes = 2 * u + x + noise + gains * doses
    if outcome == "weak, 0/1":
        outcomes = 1.0 * (outcomes > 2)
    effect = np.diff(outcomes, axis=0).sum() / np.diff(doses, axis=0).sum()

    adjusted = (outcomes - effect * doses).mean(axis=0)
    high = adjusted > (np.bincount(sets, adjusted) / sizes)[sets]
    one_control = (sizes[sets] > 2) & (sets % 8 < 4)
    clocks = rng.standard_exponential(len(sets)) / np.where(high != one_control, gamma, 1)
    singled_out = clocks == np.minimum.reduceat(clocks, np.cumsum(sizes) - sizes)[sets]
    z = singled_out != one_control
    columns = {"d": np.where(z, *doses[::-1]), "x": x}
    return Study.from_arrays(z, np.where(z, *outcomes[::-1]), sets, covariates=columns), effect


def shape(pieces):
    if not pieces or math.isfinite(pieces[-1].high - pieces[0].low):
        return "bounded"
    return "line" if len(pieces) == 1 else "rays"


def measure(design, instrument, gamma, runs, whole_sets):
    """Coverage is that of the test of the true effect. The first few runs find the set too."""
    row, counts = {"design": design, "instrument": instrument, "gamma": gamma}, Counter()
    for name, kind in NULLS.items():
        rng = np.random.default_rng(zlib.crc32(f"{design} {instrument} {gamma} {name}".encode()))
        covered = 0
        for run in range(runs):
            study, effect = encouragement(rng, design, COMPLIERS[instrument], gamma, name)
            analysis = Analysis(study, Rosenbaum(gamma), null=kind(effect, dose="d"))
            retained = analysis.decide(0.05) == "retained"
            covered += retained
            if run < whole_sets:
                pieces = analysis.confidence_set(0.95)
                counts[shape(pieces)] += 1
                counts["disagree"] += retained != any(a <= effect <= b for a, b in pieces)
        row[name] = covered / runs
    return row | {name: counts[name] for name in ("bounded", "rays", "line", "disagree")}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="runs in each cell")
    parser.add_argument("--sets", type=int, default=2, help="those of them that find the whole set")
    options = parser.parse_args()
    cells = product(SIZES, COMPLIERS, (1, 2))
    rows = [measure(*cell, options.runs, options.sets) for cell in cells]
    show("Coverage of 95% sets, and their shapes", pd.DataFrame(rows).set_index("design"))


if __name__ == "__main__":
    main()
