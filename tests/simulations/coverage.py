"""Compute how often a sample's average bias exceeds the bound of FogartyHasegawa.

python -m tests.simulations.coverage
"""

from itertools import product

import numpy as np
from scipy.stats import binom

from toolkit_models import FogartyHasegawa


def exceedance(model, pairs):
    """The chance of that in the most variable population allowed: pairs at 1/2 or at the edge."""
    edge, mean = (g / (1 + g) - 0.5 for g in (model.gamma, model.gamma_bar))
    allowed = (model.mean_bound(pairs) - 0.5) * pairs / edge
    return float(binom.sf(np.floor(allowed + 1e-9), pairs, mean / edge))


def main():
    shares = np.geomspace(1e-4, 0.95, 100)
    settings = list(product((1.5, 2, 4, 10), shares, (10, 20, 30, 100, 441, 2000)))
    for bound in ("finite-sample", "normal"):
        worst = max(
            exceedance(FogartyHasegawa(gamma, gamma**share, bound=bound), pairs)
            for gamma, share, pairs in settings
        )
        print(f"{bound}: at most {worst:.4f} in {len(settings):,} settings, at beta = 0.005")


if __name__ == "__main__":
    main()
