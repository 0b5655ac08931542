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


def _by_assignment(study, x):
    return [
        assignments(n, m) @ x[study.sets.index == i]
        for i, (n, m) in enumerate(zip(study.sets.sizes, study.treated_counts, strict=True))
    ]


def _in_tail(study, y):
    """For every joint assignment, one axis a set, whether it reaches the observed total."""
    totals = _by_assignment(study, y)
    return (sum(np.ix_(*totals)) >= y @ study.treatment - 1e-9).astype(float), totals


def worst_tail(study, gamma, sign=1, *, by_unit=False):
    """The largest tail over every assignment and every allocation that favours large outcomes.

    Gamma bounds the ratio of two assignments' chances or, `by_unit`, of two units' odds.
    """
    y = sign * study.outcome
    tail, totals = _in_tail(study, y)
    for i, values in enumerate(totals):
        if by_unit:
            own = y[study.sets.index == i]
            powers = (own >= own[:, None]) @ assignments(len(own), study.treated_counts[i]).T
        else:
            powers = values >= values[:, None]
        odds = float(gamma) ** powers
        tail = np.tensordot(tail, odds / odds.sum(axis=1, keepdims=True), (0, 1))
    return tail.max()


def worst_balanced_tail(study, gamma, column, limit, *, by_unit=False, starts=6):
    """The same under ``|e| <= limit sqrt(V)``, by local searches of the enumerated tail."""
    from scipy.optimize import minimize

    tail, totals = _in_tail(study, study.outcome)
    x, rng = study.column(column), np.random.default_rng(0)
    scores = _by_assignment(study, x)
    # The unknowns are log odds: one an assignment, or one a unit.
    shapes = zip(study.sets.sizes, study.treated_counts, totals, strict=True)
    spans = [assignments(n, m) if by_unit else np.eye(len(values)) for n, m, values in shapes]
    cuts = np.cumsum([span.shape[1] for span in spans])

    def chances(logs):
        odds = map(np.exp, map(np.matmul, spans, np.split(logs, cuts[:-1])))
        return [each / each.sum() for each in odds]

    def log_tail(logs):
        value = tail
        for p in chances(logs):
            value = np.tensordot(p, value, 1)
        return np.log(value)

    def slacks(logs):
        mean, variance = np.sum(list(map(moments, scores, chances(logs))), axis=0)
        return limit * np.sqrt(variance) + np.array([1, -1]) * (x @ study.treatment - mean)

    runs = [
        minimize(
            lambda logs: -log_tail(logs),
            rng.uniform(0, np.log(gamma), cuts[-1]),
            method="SLSQP",
            bounds=[(0, np.log(gamma))] * cuts[-1],
            constraints={"type": "ineq", "fun": slacks},
        )
        for _ in range(starts)
    ]
    return max((np.exp(-run.fun) for run in runs if slacks(run.x).min() > -1e-6), default=np.nan)


def continuous_deviate(study, low, high, balance=None, limit=None, starts=3):
    """The least deviate that local searches find, over odds anywhere between their bounds."""
    from scipy.optimize import minimize

    x = np.column_stack([study.outcome] + ([] if balance is None else [study.column(balance)]))
    edges, bounds = study.sets.edges, np.log([low, high]).T
    ways = list(map(assignments, study.sets.sizes, study.treated_counts))

    def deviates(log_odds):
        """Each statistic's deviate, and its gradient."""
        excess, variance, slopes = x.T @ study.treatment, 0, np.empty((2, *x.shape))
        for z, units in zip(ways, map(slice, edges[:-1], edges[1:]), strict=True):
            p = np.exp(z @ log_odds[units])
            p /= p.sum()
            gaps = z @ x[units] - p @ z @ x[units]
            excess, variance = excess - p @ z @ x[units], variance + p @ gaps**2
            slopes[:, units] = (z - p @ z).T * p @ [gaps, gaps**2]
        sd = np.sqrt(variance)
        # SLSQP misreads a gradient that is not contiguous.
        return excess / sd, (-slopes[0] / sd - excess * slopes[1] / (2 * sd**3)).T.copy()

    within = {
        "type": "ineq",
        "fun": lambda u: limit**2 - deviates(u)[0][1:] ** 2,
        "jac": lambda u: -2 * deviates(u)[0][1:, None] * deviates(u)[1][1:],
    }
    rng, found = np.random.default_rng(0), []
    for _ in range(starts):
        result = minimize(
            lambda u: tuple(each[0] for each in deviates(u)),
            rng.uniform(*bounds.T),
            jac=True,
            bounds=bounds,
            constraints=[within] * (balance is not None),
            method="SLSQP",
            options={"maxiter": 400, "ftol": 1e-9},
        )
        if balance is None or within["fun"](result.x) > -1e-6:
            found.append(result.fun)
    return min(found, default=np.nan)


def best_corner(x, low, high, treated, b):
    """The largest mean plus b times the variance of a stratum's total, over all corners."""
    sums = np.zeros((3, treated + 1, 1))
    sums[0, 0] = 1
    for score, *ends in zip(x, low, high, strict=True):
        odds, sums = np.repeat(ends, sums.shape[2]), np.tile(sums, 2)
        mass, total, square = sums[:, :-1]
        entered = [mass, total + score * mass, square + 2 * score * total + score**2 * mass]
        sums[:, 1:] += odds * entered
    mean, square = sums[1:, treated] / sums[0, treated]
    return (mean + b * (square - mean**2)).max()
