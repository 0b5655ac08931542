"""The distribution of the largest deviate in a cone, for jointly normal statistics."""

import math
from itertools import combinations

import numpy as np

from toolkit.arrays import Floats
from toolkit.program.cones import rank
from toolkit.references.rule import Tail, normal_tail

_MOST_FOR_CHI_BAR = 6  # Its weights take an orthant probability for every subset.
_DRAWS = 4096


def chi_tail(degrees: int) -> Tail:
    """Of the root of a chi-squared variable, which covers every direction."""
    return _chi_mixture(np.eye(degrees + 1)[-1])


def chi_bar_bound(correlation: Floats) -> Tail:
    """A bound for the positive directions, which holds at any correlation of the same rank ``r``.

    The mixture's even and odd degrees of freedom each have weight 1/2, so it is at most an equal
    mixture of ``r - 1`` and ``r``. That fails only if the positive combinations fill a subspace.
    """
    from scipy.optimize import nnls

    degrees = rank(correlation)
    if nnls(correlation, -correlation.sum(axis=1))[1] < 1e-9:
        return chi_tail(degrees)
    return _chi_mixture(np.append(np.zeros(degrees - 1), [0.5, 0.5]))


def chi_bar_tail(correlation: Floats | None) -> Tail | None:
    """For the positive directions, if the correlation is known, of full rank and not too large."""
    if correlation is None or not rank(correlation) == len(correlation) <= _MOST_FOR_CHI_BAR:
        return None
    count = len(correlation)
    weights, inverse = np.zeros(count + 1), np.linalg.inv(correlation)
    for size in range(count + 1):
        for chosen in combinations(range(count), size):
            rest = [k for k in range(count) if k not in chosen]
            # The inverse of a block of the inverse is a conditional covariance.
            blocks = correlation[np.ix_(chosen, chosen)], inverse[np.ix_(rest, rest)]
            weights[size] += math.prod(_orthant(np.linalg.inv(block)) for block in blocks)
    return _chi_mixture(weights / weights.sum())


def bonferroni_tail(count: int) -> Tail:
    """A bound for the largest of so many normal variables."""
    return lambda z: min(1.0, count * normal_tail(z))


def maximum_tail(correlation: Floats) -> Tail:
    """For the largest of some normal variables; beyond two, by importance sampling.

    The chance of a union of events is the sum of their chances times the mean of one over the
    number that occur, given one of them. Its relative error is small however rare they are.
    """
    from scipy.special import ndtri, owens_t
    from scipy.stats import qmc

    count = len(correlation)
    if count == 2:
        slope = math.sqrt((1 - correlation[0, 1]) / (1 + correlation[0, 1] + 1e-300))
        return lambda z: min(1.0, normal_tail(z) + 2 * float(owens_t(z, slope)))
    variances, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(variances.clip(min=0)) @ axes.T
    uniform = qmc.Sobol(count + 1, seed=0).random(_DRAWS).clip(1e-12, 1 - 1e-12)
    free = ndtri(uniform[:, 1:]) @ root

    def tail(z: float) -> float:
        single = normal_tail(z)
        if single < 1e-280:
            return count * single
        beyond, share = -ndtri(single * uniform[:, :1]), 0.0
        for k in range(count):
            given = free + (beyond - free[:, k : k + 1]) * correlation[k]
            share += float(np.mean(1 / np.maximum((given >= z - 1e-9).sum(axis=1), 1)))
        return min(1.0, single * share)

    return tail


def _chi_mixture(weights: Floats) -> Tail:
    from scipy.special import chdtrc

    degrees = np.arange(1, len(weights))
    return lambda z: float(weights[1:] @ chdtrc(degrees, z * z)) if z > 0 else 1.0


def _orthant(covariance: Floats) -> float:
    """The chance that a centred normal vector is positive: in closed form up to 3 dimensions."""
    count = len(covariance)
    deviations = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviations, deviations)
    if count <= 3:
        angles = np.arcsin(correlation[np.triu_indices(count, 1)].clip(-1, 1)).sum()
        return float((1 + 2 * angles / math.pi) / 2**count)
    from scipy.stats import multivariate_normal

    normal = multivariate_normal(cov=correlation, allow_singular=True, seed=0)
    return float(normal.cdf(np.zeros(count)))
