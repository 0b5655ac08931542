"""Raw tables, and best matches found without the package's solver."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog
from scipy.spatial.distance import cdist
from scipy.special import expit, logit
from scipy.stats import rankdata


def raw_table(units, covariates=3, *, levels=None, intercept=-1, seed=0):
    """An unmatched table and its covariates' names. They are normal, or text with some levels."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((units, covariates))
    if levels:
        x = np.floor(rng.random(x.shape) * levels)
    e = expit(intercept + ((x - x.mean()) / x.std()).sum(axis=1) / covariates**0.5)
    frame = pd.DataFrame(x).add_prefix("x")
    frame = frame.astype(str) + " level" if levels else frame
    others = {"z": rng.random(units) < e, "e": e, "site": rng.integers(20, size=units)}
    return frame.assign(**others), list(frame)


def distances(frame, covariates):
    """Squared rank Mahalanobis distances, treated by controls."""
    ranks, z = rankdata(pd.get_dummies(frame[covariates]), axis=0), frame["z"].to_numpy()
    covariance = np.atleast_2d(np.cov(ranks.T))
    rescale = np.diag(np.sqrt(np.var(np.arange(len(z)), ddof=1) / np.diag(covariance)))
    inverse = np.linalg.pinv(rescale @ covariance @ rescale, 1e-10)
    return np.nan_to_num(cdist(ranks[z], ranks[~z], "mahalanobis", VI=inverse)) ** 2


def permitted(frame, caliper):
    log_odds, z = logit(frame["e"].to_numpy()), frame["z"].to_numpy()
    return np.abs(log_odds[z, None] - log_odds[~z]) <= (caliper or np.inf) * log_odds.std(ddof=1)


def summarize(sets, z, costs):
    """The units matched, the total distance, the number of sets and their sum of squared sizes."""
    z, sizes = np.asarray(z), pd.Series(sets).value_counts()
    return sizes.sum(), costs[sets[z, None] == sets[~z]].sum(), len(sizes), (sizes**2).sum()


def brute_force(costs, allowed, size):
    """The `summarize` of the best among all graphs made of stars."""
    graphs = np.array(list(product([0, 1], repeat=costs.size))).reshape(-1, *costs.shape)
    rows, columns = graphs.sum(axis=2), graphs.sum(axis=1)
    spare = graphs * (rows[:, :, None] > 1) * (columns[:, None] > 1)
    degrees = np.hstack([rows, columns])
    legal = (graphs <= allowed).all(axis=(1, 2)) & ~spare.any(axis=(1, 2))
    legal &= degrees.max(axis=1) < (size or np.inf)
    graphs, degrees = graphs[legal], degrees[legal]
    covered, total = (degrees > 0).sum(axis=1), (graphs * costs).sum(axis=(1, 2))
    sets = covered - graphs.sum(axis=(1, 2))
    squares = np.where(degrees > 1, (degrees + 1) ** 2 - 4, 0).sum(axis=1) + 4 * sets
    best = np.lexsort([squares, -sets, total.round(9), -covered])[0]
    return covered[best], total[best], sets[best], squares[best]


def linear_programs(costs, allowed, size):
    """The `summarize` of the best match, by one linear program for each criterion in turn."""
    rows, columns = allowed.nonzero()
    units, degree = sum(costs.shape), (size or sum(costs.shape)) - 1
    ends = sparse.eye_array(units, format="csc")
    # The variables are the edges, and then whether each unit has a first edge, a second, and so on.
    balance = sparse.hstack(
        [ends[:, rows] + ends[:, len(costs) + columns], -sparse.kron(ends, np.ones((1, degree)))]
    )
    k, zero = np.tile(np.arange(degree), units), np.zeros(len(rows))
    criteria = [
        (zero, -1 * (k == 0)),
        (costs[allowed], 0 * k),
        (zero + 1, 0 * k),
        (zero, 2 * k + 1),
    ]
    bounds, values = np.tile([0, 1], (balance.shape[1], 1)), []
    for criterion in criteria:
        best = linprog(np.concatenate(criterion), A_eq=balance, b_eq=np.zeros(units), bounds=bounds)
        settled = (best.lower.marginals > 1e-7) | (best.upper.marginals < -1e-7)
        bounds[settled] = best.x[settled, None].round()
        values.append(best.fun)
    covered, total, edges, squared_degrees = -values[0], *values[1:]
    return covered, total, covered - edges, squared_degrees + covered


def shares(sets, z, costs, controls):
    """How many treated units have a first control, a second and so on, and the total distance."""
    together = sets[np.asarray(z), None] == sets[~np.asarray(z)]
    return *(together.sum(axis=1)[:, None] > np.arange(controls)).sum(axis=0), costs[together].sum()


def dense_shares(costs, allowed, controls):
    """The `shares` of the best match, by assigning a copy of each treated unit for each place."""
    places = np.repeat(np.arange(controls), len(costs))
    copies, reward = np.tile(costs, (controls, 1)), 1 + costs.shape[1] * costs.max()
    gains = (copies - reward * (controls - places)[:, None]) * np.tile(allowed, (controls, 1))
    rows, columns = linear_sum_assignment(gains)
    rows, columns = (ends[gains[rows, columns] < 0] for ends in (rows, columns))
    return *np.bincount(places[rows], minlength=controls), copies[rows, columns].sum()


def dense_optimum(costs, allowed, size):
    """The most units that can be matched and their least distance, by one assignment problem."""
    if size is None:
        costs = np.where(allowed, costs, np.inf)[allowed.any(axis=1)][:, allowed.any(axis=0)]
        rows, columns = costs.min(axis=1), costs.min(axis=0)
        gains = np.minimum(costs - rows[:, None] - columns, 0)
        return sum(costs.shape), rows.sum() + columns.sum() + gains[
            linear_sum_assignment(gains)
        ].sum()
    # Each unit has a copy for each partner that it may take, and its first copy earns a reward.
    costs = np.where(allowed, costs, np.inf)
    firsts = [np.arange(n * (size - 1)) < n for n in costs.shape]
    copies, reward = np.tile(costs, (size - 1, size - 1)), sum(costs.shape) * costs[allowed].max()
    gains = np.minimum(copies - reward * np.add.outer(*firsts, dtype=float), 0)
    rows, columns = linear_sum_assignment(gains)
    rows, columns = (ends[gains[rows, columns] < 0] for ends in (rows, columns))
    return firsts[0][rows].sum() + firsts[1][columns].sum(), copies[rows, columns].sum()
