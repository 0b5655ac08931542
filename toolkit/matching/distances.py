"""Distances between treated units and controls."""

import numpy as np

from toolkit.arrays import Booleans, Floats
from toolkit.errors import DataError


def rank_mahalanobis(x: Floats, treated: Booleans) -> Floats:
    """Squared Mahalanobis distances between the covariates' ranks, treated by controls.

    Every covariate is given the variance of untied ranks, so that a rare category does not
    dominate.
    """
    from scipy.spatial.distance import cdist
    from scipy.stats import rankdata

    ranks = rankdata(x[:, np.ptp(x, axis=0) > 0], axis=0)
    if not ranks.size:
        raise DataError("Every covariate is constant, so there is nothing to match on.")
    untied = len(x) * (len(x) + 1) / 12
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(ranks, rowvar=False)))
    kept = values > 1e-10
    whitened = ranks @ (vectors[:, kept] / np.sqrt(untied * values[kept]))
    return cdist(whitened[treated], whitened[~treated], "sqeuclidean")


def within_caliper(log_odds: Floats, treated: Booleans, caliper: float) -> Booleans:
    """Which treated units and controls lie within `caliper` standard deviations of each other."""
    gaps = np.abs(np.subtract.outer(log_odds[treated], log_odds[~treated]))
    return gaps <= caliper * log_odds.std(ddof=1)


def logistic_log_odds(x: Floats, treated: Booleans) -> Floats:
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import scale

    x = scale(x)
    # So light a penalty only keeps the fit finite when the arms are separable.
    return LogisticRegression(C=1e4, max_iter=1000).fit(x, treated).decision_function(x)
