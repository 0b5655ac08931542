"""Measure how far the deviate of StratifiedOdds lies above brute force, on small strata.

python -m tests.benchmarks.strata_error
"""

import warnings

import numpy as np
from scipy.stats import norm

from tests.brute_force import stratified_odds_deviate
from tests.designs import frame_of, study_of
from toolkit import Analysis
from toolkit_balance import Univariate
from toolkit_models import StratifiedOdds

# The sizes of the strata, how many there are, and the values that u may take.
COMPARISONS = [
    ((4, 6), (15, 40), (0, 1)),
    ((9, 10), (6, 12), (0, 1)),
    ((4, 5), (15, 40), (0, 0.5, 1)),
    ((4, 4), (15, 40), np.linspace(0, 1, 6)),
]


def excess(seed, sizes, counts, levels, balance):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(*sizes, rng.integers(*counts, endpoint=True), endpoint=True)
    study, gamma = (
        study_of(frame_of(sizes, rng.integers(2, sizes - 1), seed, effect=2)),
        rng.uniform(2, 5),
    )
    result = Analysis(
        study, StratifiedOdds(gamma), balance=balance and Univariate(balance, 0.2)
    ).test()
    if result.status == "falsified":
        return np.nan
    return result.deviate - stratified_odds_deviate(study, gamma, balance, norm.isf(0.1), levels)


def main():
    warnings.simplefilter("ignore")
    print(
        "| strata | values of u | constraint | designs | median | largest |\n" + "| --- " * 6 + "|"
    )
    for sizes, counts, levels in COMPARISONS:
        for balance in (None, "x"):
            found = np.array([excess(seed, sizes, counts, levels, balance) for seed in range(30)])
            found = found[~np.isnan(found)].clip(min=0)
            cells = [
                " to ".join(map(str, sorted(set(sizes)))) + " units",
                len(levels),
                "yes" if balance else "no",
                len(found),
            ]
            print(
                "|",
                *(f"{cell} |" for cell in cells),
                f"{np.median(found):.4f} | {found.max():.4f} |",
            )


if __name__ == "__main__":
    main()
