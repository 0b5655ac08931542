"""The cheapest mixture of options within one budget, by a search for the budget's price."""

from typing import NamedTuple

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled

_MOST_STEPS = 200


class _Pick(NamedTuple):
    """One option from each choice, and their totals."""

    options: Integers
    cost: float
    spend: float

    def at(self, price: float) -> float:
        return self.cost + price * self.spend


def cheapest_shares(
    edges: Integers, cost: Floats, spend: Floats, budget: float
) -> tuple[Floats, float]:
    """Give each option's share, and the price. Every choice must have an option that is free.

    The least ``cost + price * spend`` is concave and piecewise linear in the price. Each step goes
    to where the lines of a pick above the budget and of one within it cross.
    """
    within = over = _Pick(*_pick(edges, cost, spend, 0.0))
    price = share = 0.0
    if over.spend > budget:
        within = _Pick(*_pick(edges, cost, spend, np.inf))
        for _ in range(_MOST_STEPS):
            price = max(within.cost - over.cost, 0.0) / (over.spend - within.spend)
            new = _Pick(*_pick(edges, cost, spend, price))
            if new.at(price) >= over.at(price) - 1e-14 * (abs(over.cost) + price * over.spend):
                break
            within, over = (within, new) if new.spend > budget else (new, over)
        share = (budget - within.spend) / (over.spend - within.spend)
    shares = np.zeros(len(cost))
    shares[within.options] = 1 - share
    shares[over.options] += share
    return shares, price


def least_cost(edges: Integers, cost: Floats, spend: Floats, budget: float, price: float) -> float:
    """Bound the cost of every mixture within the budget from below. Any price will do."""
    found = _Pick(*_pick(edges, cost, spend, price))
    return found.cost + price * (found.spend - budget)


@compiled
def _pick(
    edges: Integers, cost: Floats, spend: Floats, price: float
) -> tuple[Integers, float, float]:
    options, total, spent = np.empty(len(edges) - 1, dtype=np.intp), 0.0, 0.0
    for i in range(len(options)):
        best, least = edges[i], np.inf
        for o in range(edges[i], edges[i + 1]):
            value = cost[o] + price * spend[o] if spend[o] else cost[o]
            if value < least:
                best, least = o, value
        options[i] = best
        total += cost[best]
        spent += spend[best]
    return options, total, spent
