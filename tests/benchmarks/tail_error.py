"""Compare accurate tails with brute force on small skewed designs.

python -m tests.benchmarks.tail_error
"""

import argparse

import numpy as np
import pandas as pd

from tests import brute_force
from tests.designs import frame_of, study_of
from tests.simulations.command import show
from tests.tail_reference import searched_over_best
from toolkit import Analysis, SharpNull
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum, StratifiedAssignments, StratifiedOdds

# Each design's model, set sizes and numbers treated.
DESIGNS = {
    "12 pairs": (Rosenbaum, [2] * 12, [1] * 12),
    "7 sets of 4": (Rosenbaum, [4] * 7, [1] * 7),
    "4 sets of 11": (Rosenbaum, [11] * 4, [1] * 4),
    "full matching": (Rosenbaum, [2, 3, 3, 4, 4, 5, 6], [1, 1, 2, 1, 3, 4, 1]),
    "strata, odds": (StratifiedOdds, [5, 6, 8], [2, 3, 2]),
    "strata, assignments": (StratifiedAssignments, [4, 5, 5, 4], [2, 2, 3, 2]),
}
OUTCOMES = {
    "lognormal": lambda y: np.exp(1.2 * y),
    "mostly zero": lambda y: np.floor(np.exp(y - 0.5)),
}


def case(design, outcome, seed):
    """A study, and a model under which its p-value is usually between 0.001 and 0.3."""
    model, sizes, treated = DESIGNS[design]
    frame = frame_of(sizes, treated, seed)
    frame["y"] = OUTCOMES[outcome](frame["y"])
    return study_of(frame), model(np.random.default_rng(seed).uniform(1.2, 4))


def ratio(study, model, level=None):
    """Our one-sided p-value over the brute-force one; nan where that is of no interest."""
    balance, null = level and Univariate("x", level), SharpNull(tail="accurate")
    result = Analysis(study, model, balance=balance, null=null, alternative="greater").test()
    by_unit = type(model) is StratifiedOdds
    if not level:
        true = brute_force.worst_tail(study, model.gamma, by_unit=by_unit)
    elif result.status == "falsified":
        return np.nan
    else:
        limit = result.constraints[0].limit
        true = brute_force.worst_balanced_tail(study, model.gamma, "x", limit, by_unit=by_unit)
    return result.conditional_pvalue / true if 0.001 <= true <= 0.5 else np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = parser.parse_args().seeds
    rows = [
        {
            "design": design,
            "constraint": "yes" if level else "no",
            "ratio": ratio(*case(design, outcome, seed), level),
        }
        for design in DESIGNS
        for level in (None, 0.3)
        for outcome in OUTCOMES
        for seed in range(seeds // 5 if level else seeds)
    ]
    ratios = pd.DataFrame(rows).groupby(["design", "constraint"], sort=False)["ratio"]
    show("Ours over brute force", ratios.agg(["count", "min", "median", "max"]))
    larger = [searched_over_best(seed) for seed in range(2000, 2000 + 20 * seeds)]
    kept = pd.Series([ratio for ratio, best in larger if 1e-6 < best < 0.5])
    show("Ours over exact steps, in larger studies", kept.describe([0.01, 0.5]).to_frame("ratio"))


if __name__ == "__main__":
    main()
