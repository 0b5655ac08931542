"""Climbing the dual function, which needs far fewer calls to the oracle than the master does."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from toolkit.arrays import Floats
from toolkit.solvers.bracket import Bracket
from toolkit.solvers.pricing import Pricing

if TYPE_CHECKING:
    from toolkit.solvers.newton import Newton

NO_VARIANCE = 1e-12
_HIGHEST_PRICE = 1e3  # Prices grow without end if nothing is feasible.
_TOLERANCE = 1e-9


def ascend(bracket: Bracket, newton: Newton) -> Iterator[float]:
    """Take Newton's steps while they gain. Pause, with their deviate, when the master may help."""
    pricing, a = bracket.pricing, bracket.prices.a
    tests, least_gain, least_gap = len(a) - 1, math.inf, math.inf
    patience, wait = 2 + tests // 2, 0
    while a[0] == bracket.sign and pricing.latest.variance[0] > NO_VARIANCE:
        newton.learn(a, pricing.latest)
        bracket.estimate = newton.estimate
        if bracket.is_settled or a.dot(a) > _HIGHEST_PRICE**2:
            return
        z, gain, lower = newton.estimate, newton.gain, bracket.prices.least_deviate(bracket.sign)
        gap, enough = z - max(lower, 0.0) if z > 0 else gain, bracket.precision * max(abs(z), 1.0)
        # Once the lower bound is good, steps still serve the upper by meeting the tests exactly.
        patience -= not (0 < gap < least_gap / 2 or (gap < enough and gain < least_gain / 2))
        least_gain, least_gap = min(least_gain, gain), min(least_gap, abs(gap))
        if patience < 0 or not math.isfinite(z):
            return
        z, violation, wait = max(min(z, bracket.upper), lower), pricing.violation, wait - 1
        spare = max(enough, _spare(bracket, z))
        is_near = tests > 0 and max(gap, gain) <= spare and wait < 0
        if is_near if bracket.best else not newton.is_bounded:
            wait = tests // 4  # The master costs more with every test.
            yield z
        # Steps that close in from outside would never give a feasible column.
        is_outside = bracket.best is None and gain <= 30 * spare
        a, b = newton.propose(z, spare / 2, violation / 4 if is_outside else 0.0)
        # With several tests the excesses must be exact, and their error is the root of this one.
        finest = 0.3 * spare if tests < 2 or bracket.critical is not None else 0.0
        bracket.ask(a, b, min(max(0.01 * gain, finest), 0.02) * newton.deviation, z)


def _spare(bracket: Bracket, z: float) -> float:
    """How far above the least deviate `z` a feasible allocation can lie, and still decide."""
    if bracket.critical is None:
        return -z if bracket.pricing.program.two_sided else 0.0
    return math.inf if bracket.lower > bracket.critical else bracket.critical - z


def falsified_by_ascent(pricing: Pricing) -> bool:
    """Seek a column well inside the balance tests, and return whether there is provably none."""
    a, b = np.zeros_like(pricing.limits), np.zeros_like(pricing.limits)
    b[1:] = 1 / len(b)  # Any strictly concave objective makes the dual smooth.
    for done, share in enumerate((0.9, 0.97, 0.997, 1.0, 1.0)):
        if pricing.violation < 0:
            break
        a, on_variance = _towards_feasible(pricing, a, b, 20 + 10 * done, share)
        size = np.abs(a).sum() or 1.0
        if pricing.price(a / size, on_variance / size, _TOLERANCE).falsify:
            return True
        pricing.price(a, b + on_variance, _TOLERANCE)
    return False


def _towards_feasible(
    pricing: Pricing, a: Floats, b: Floats, calls: int, share: float
) -> tuple[Floats, Floats]:
    """Improve ``a[1:]`` for the objective ``-b @ V`` by L-BFGS, in about so many `calls`.

    The tests have this `share` of their limits, and each ``sqrt(V)`` is replaced by its tangent at
    the latest allocation. Returns the new ``a``, and what the tests add to ``b``.
    """
    from scipy.optimize import minimize

    limits = share * pricing.limits[1:]
    roots = np.sqrt(pricing.latest.variance[1:].clip(min=NO_VARIANCE))
    slopes, intercepts = limits / (2 * roots), limits * roots / 2 + pricing.margins[1:]

    def weights(prices: Floats) -> tuple[Floats, Floats]:
        above, below = np.split(prices, 2)
        return np.append(0.0, above - below), np.append(0.0, (above + below) * slopes)

    def negated_dual(prices: Floats) -> tuple[float, Floats]:
        on_excess, on_variance = weights(prices)
        pricing.price(on_excess, b + on_variance, _TOLERANCE)
        found = pricing.latest
        room, excess = slopes * found.variance[1:] + intercepts, found.excess[1:]
        slacks = np.concatenate([room - excess, room + excess])
        return prices @ slacks + b @ found.variance, slacks

    sides = pricing.program.sides
    highest = _HIGHEST_PRICE * np.concatenate([sides >= 0, sides <= 0])
    best = minimize(
        negated_dual,
        np.concatenate([a[1:], -a[1:]]).clip(0, highest),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, high) for high in highest],
        options={"maxfun": calls, "maxcor": 40, "ftol": 0, "gtol": 1e-8},
    )
    return weights(best.x)
