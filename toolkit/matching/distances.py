"""What makes two units near: their covariates' ranks, and their propensities."""

import numpy as np

from toolkit.arrays import Booleans, Floats
from toolkit.errors import DataError


def whitened_ranks(x: Floats) -> Floats:
    """Points whose Euclidean distances are the Mahalanobis distances between the rows' ranks.

    Every covariate is given the variance of untied ranks, so that a rare category does not
    dominate.
    """
    from scipy.stats import rankdata

    ranks = x[:, np.ptp(x, axis=0) > 0]
    for column in ranks.T:  # All at once would take several times the memory.
        column[:] = rankdata(column) - (len(x) + 1) / 2
    if not ranks.size:
        raise DataError(
            "Every covariate is constant, so there is nothing to match on. Name one that varies."
        )
    untied = len(x) * (len(x) + 1) / 12
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(ranks, rowvar=False)))
    kept = values > 1e-10
    return ranks @ (vectors[:, kept] / np.sqrt(untied * values[kept]))


def in_caliper_widths(log_odds: Floats, caliper: float) -> Floats:
    """Rescale log odds so that `caliper` standard deviations are 1."""
    if not np.ptp(log_odds):
        return np.zeros_like(log_odds)
    return (log_odds - log_odds.mean()) / (caliper * log_odds.std(ddof=1))


def logistic_log_odds(x: Floats, treated: Booleans) -> Floats:
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import scale

    x = scale(x)
    # So light a penalty only keeps the fit finite when the arms are separable.
    return LogisticRegression(C=1e4, max_iter=1000).fit(x, treated).decision_function(x)
