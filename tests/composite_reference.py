"""The composite nulls from their definitions: every table of potential outcomes, and cvxpy."""

from itertools import permutations, product
from math import comb

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from toolkit import AttributableEffect, EffectQuantile, RiskDifference


def set_options(null, z, y, side):
    """For one set, each option's spend, and its statistic as a function of the assignment."""
    if isinstance(null, EffectQuantile):
        yield from rank_options(null, z, y, side)
        return
    for unseen in product((0, 1), repeat=len(z)):
        y1, y0 = np.where(z, y, unseen), np.where(z, unseen, y)
        if isinstance(null, AttributableEffect):
            if (y1 >= y0).all() and (y1 == y0)[~z].all():
                yield side * (y1 - y0).sum(), lambda w, y0=y0: side * y0[w].sum()
        elif (y1 >= y0).all() or not null.monotone:
            f = 1 if isinstance(null, RiskDifference) else null.effect
            yield (
                side * (y1 - f * y0).sum(),
                lambda w, y1=y1, y0=f * y0: side * len(w) * (y1[w].mean() - y0[~w].mean()),
            )


def rank_options(null, z, y, side):
    """Try every set of unbounded effects, and keep the orders that some outcomes could give."""
    swap = null.switch and 2 * z.sum() < len(z)
    arm, y, c = (~z, -side * y, side * null.effect) if swap else (z, side * y, side * null.effect)
    for order in permutations(range(len(z))):
        costs = []
        for unbounded in product((False, True), repeat=len(z)):
            low = np.where(arm, np.where(unbounded, -np.inf, y - c), y)[list(order)]
            if (np.maximum.accumulate(low) <= np.where(arm, np.inf, y)[list(order)]).all():
                costs.append(sum(unbounded))
        scores = np.array([comb(r, null.stephenson - 1) for r in np.argsort(order)])
        if costs:
            yield min(costs), lambda w, scores=scores: scores[w != swap].sum()


def budget(null, study, side):
    if isinstance(null, EffectQuantile):
        return len(study) - null.rank if side > 0 else null.rank - 1
    scale = {RiskDifference: len(study), AttributableEffect: 1}.get(type(null), 0)
    return side * scale * null.effect


def tables(null, study, side, x):
    """For each set, the balance score's gains, and each option's spend and gains.

    A gain is what singling out a unit would add to a statistic, less what was observed.
    """
    for first, last in zip(study.sets.edges, study.sets.edges[1:], strict=False):
        z, y = study.treatment[first:last], study.outcome[first:last]
        draws = np.eye(len(z), dtype=bool) == (z.sum() == 1)
        options = {
            (spend, *(term(w) - term(z) for w in draws))
            for spend, term in set_options(null, z, y, side)
        }
        yield (draws - 1.0 * z) @ x[first:last], np.array(sorted(options))


def least_deviate(sets, total, gamma, limit=None):
    """Over mixtures of the options within the total, and bias, by a conic program for each z."""
    balance = np.concatenate([np.tile(x, len(options)) for x, options in sets])
    gains = np.concatenate([options[:, 1:].ravel() for _, options in sets])
    spend = np.concatenate([options[:, 0] for _, options in sets])
    owner = np.repeat(np.arange(len(sets)), [len(options) for _, options in sets])
    option = np.repeat(np.arange(len(owner)), np.array([len(x) for x, _ in sets])[owner])
    within = csr_array((np.ones(len(option)), (option, np.arange(len(option)))))
    mass, floor = cp.Variable(len(gains), nonneg=True), cp.Variable(len(owner))
    shares = within @ mass
    constraints = [mass >= floor[option], mass <= gamma * floor[option], spend @ shares <= total]
    constraints.append((owner == np.arange(len(sets))[:, None]) @ shares == 1)

    def deviation(x):
        squares, means = cp.Variable(len(owner)), within @ cp.multiply(x, mass)
        constraints.append(cp.SOC(squares + shares, cp.vstack([2 * means, squares - shares])))
        return cp.sqrt(x**2 @ mass - cp.sum(squares))

    if limit is not None:
        test = cp.abs(balance @ mass) <= limit * deviation(balance)
        constraints.append(test)
    z = cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(-gains @ mass - z * deviation(gains)), constraints)

    def slack(value):
        z.value = value
        return problem.solve("CLARABEL")

    return brentq(slack, 0, 20, xtol=1e-6) if slack(0) > 0 else 0.0


def least_pure_deviate(sets, total, gamma, limit, points=9):
    """For pairs: over every choice of one option a set, and a grid of all their chances."""
    chances = np.linspace(1, gamma, points) / (1 + gamma)
    p = np.array(list(product(chances, repeat=len(sets))))

    def deviates(gains):
        mean = (1 - p) @ gains[:, 0] + p @ gains[:, 1]
        return -mean / np.sqrt((p * (1 - p)) @ np.diff(gains)[:, 0] ** 2 + 1e-300)

    p = p[np.abs(deviates(np.array([x for x, _ in sets]))) <= limit]
    picks = (np.array(pick) for pick in product(*(options for _, options in sets)))
    return min(deviates(pick[:, 1:]).min() for pick in picks if pick[:, 0].sum() <= total + 1e-9)
