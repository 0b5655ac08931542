"""Moments by enumeration, written without any of the toolkit's machinery."""

from itertools import combinations, product

import numpy as np


def assignments(n, m):
    """Every way of treating m of n units, one a row."""
    return np.array(
        [[j in chosen for j in range(n)] for chosen in combinations(range(n), m)], float
    )


def moments(totals, probabilities):
    mean = probabilities @ totals
    return mean, probabilities @ (totals - mean) ** 2


def matched_deviate(study, scores, chances):
    """The treated total's deviate in matched sets, given each unit's chance of treatment."""
    mean = variance = 0.0
    for i in range(len(study.sets)):
        inside = study.sets.index == i
        x, p = scores[inside], chances[inside]
        if study.treatment[inside].sum() == 1:
            m, v = moments(x, p)
        else:
            m, v = moments(x.sum() - x, 1 - p)
        mean, variance = mean + m, variance + v
    return (scores @ study.treatment - mean) / np.sqrt(variance)


def odds_candidates(x, m, gamma, levels=(0, 1)):
    """The (mean, variance) of each column of x's treated total, for every u on a grid."""
    z = assignments(len(x), m)
    odds = gamma ** (np.array(list(product(levels, repeat=len(x)))) @ z.T)
    probabilities, totals = odds / odds.sum(axis=1, keepdims=True), z @ x
    means = probabilities @ totals
    return means, probabilities @ totals**2 - means**2


def stratified_odds_deviate(study, gamma, balance=None, limit=None, levels=(0, 1)):
    """The least deviate when each stratum may mix its candidates linearly in (mean, variance)."""
    import cvxpy as cp

    x = np.column_stack([study.outcome] + ([] if balance is None else [study.column(balance)]))
    excess, variance, constraints = x.T @ study.treatment, 0, []
    for i, m in enumerate(study.treated_counts):
        means, variances = odds_candidates(x[study.sets.index == i], m, gamma, levels)
        shares = cp.Variable(len(means), nonneg=True)
        excess, variance = excess - shares @ means, variance + shares @ variances
        constraints.append(cp.sum(shares) == 1)
    if balance is not None:
        constraints.append(cp.abs(excess[1]) <= limit * cp.sqrt(variance[1]))
    objective = cp.Minimize(cp.quad_over_lin(excess[0], variance[0]))
    return np.sqrt(cp.Problem(objective, constraints).solve("CLARABEL"))
