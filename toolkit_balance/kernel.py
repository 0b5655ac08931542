"""The learner that `Sequential` uses by default: kernel ridge regression, at a linear cost."""

from typing import Any

import numpy as np

from toolkit_balance.arrays import Floats

_LANDMARKS = 100
_PENALTY = 5.0


def normal_scores(x: Floats) -> Floats:
    """Replace each column by the normal scores of its ranks, and make the total variance 1.

    Outliers then cannot carry a square or a product, and a rare label counts for little.
    """
    from scipy.special import ndtri
    from scipy.stats import rankdata

    scores = ndtri((rankdata(x, axis=0) - 0.5) / len(x))
    ordered = np.sort(scores, axis=0)  # These sums round alike, whatever the order of the rows.
    return (scores - ordered.mean(axis=0)) / (np.sqrt(ordered.var(axis=0).sum()) or 1)


def kernel_ridge(rows: int) -> Any:
    """Build a regressor for this many rows of `normal_scores`.

    Its kernel is ``x'y + (x'y)^2 + 2 exp(-|x - y|^2 / 2)``. Nystroem's method approximates the last
    two terms from a sample of the rows.
    """
    from sklearn.kernel_approximation import Nystroem
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import FeatureUnion, make_pipeline

    count = min(rows, _LANDMARKS)
    terms = [
        ("linear", "passthrough"),
        ("quadratic", Nystroem("poly", degree=2, gamma=1, coef0=0, n_components=count)),
        ("local", Nystroem("rbf", gamma=0.5, n_components=count)),
    ]
    features = FeatureUnion(terms, transformer_weights={"local": np.sqrt(2)})
    return make_pipeline(features, Ridge(_PENALTY, copy_X=False))
