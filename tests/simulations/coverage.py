"""Measure how often a sample's average bias exceeds the bound of FogartyHasegawa.

python -m tests.simulations.coverage
"""

from itertools import product

import numpy as np
import pandas as pd

from tests.simulations.command import show
from toolkit_models import FogartyHasegawa


def exceedance(model, pairs, runs):
    """Sample the most variable population that the model allows: pairs at 1/2 or at the edge."""
    edge, mean = (g / (1 + g) - 0.5 for g in (model.gamma, model.gamma_bar))
    at_edge = np.random.default_rng(0).binomial(pairs, mean / edge, runs)
    return float(np.mean(0.5 + edge * at_edge / pairs > model.mean_bound(pairs)))


def main():
    rows = [
        {
            "gamma": gamma,
            "gamma_bar": str(gamma_bar),
            "pairs": pairs,
            "rate": f"{exceedance(FogartyHasegawa(gamma, gamma_bar), pairs, 1_000_000):.4f}",
        }
        for (gamma, gamma_bar), pairs in product(
            [(4, 1.05), (4, 1.3), (4, 2), (4, 3), (10, 1.3)], (30, 100, 441, 2000)
        )
    ]
    table = pd.DataFrame(rows).pivot(index=["gamma", "gamma_bar"], columns="pairs", values="rate")
    show("Share of samples above the bound, beta = 0.005", table)


if __name__ == "__main__":
    main()
