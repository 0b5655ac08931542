"""The cheapest mixture of options within one budget, by a search for the budget's price."""

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled

_MOST_STEPS = 200


@compiled
def cheapest_shares(
    edges: Integers, cost: Floats, spend: Floats, budget: float
) -> tuple[Floats, float]:
    """Give each option's share, and the price. Every choice must have an option that is free.

    The least ``cost + price * spend`` is concave and piecewise linear in the price. Each step goes
    to where the lines of a pick `over` the budget and of one `within` it cross. A choice on which
    the two agree is the same at every price between theirs, so it is no longer `undecided`.
    """
    count = len(edges) - 1
    over, undecided = np.empty(count, np.intp), np.empty(count, np.intp)
    spent = size = price = share = 0.0
    for i in range(count):
        over[i], undecided[i] = _best(edges, i, cost, spend, 0.0), i
        spent, size = spent + spend[over[i]], size + abs(cost[over[i]])
    within, new, left = over.copy(), over.copy(), budget
    if spent > budget:
        for i in range(count):
            within[i] = _best(edges, i, cost, spend, np.inf)
        for step in range(_MOST_STEPS + 1):
            kept, saving, outlay = 0, 0.0, 0.0
            for j in range(count):
                i = undecided[j]
                if within[i] != over[i]:
                    undecided[kept], kept = i, kept + 1
                    saving += cost[within[i]] - cost[over[i]]
                    outlay += spend[over[i]] - spend[within[i]]
            if not outlay > 0:  # Only rounding told the picks' totals apart.
                share = 0.0
                break
            count, price, share = kept, max(saving, 0.0) / outlay, min(left / outlay, 1.0)
            gain = extra = 0.0
            for j in range(count):
                i = undecided[j]
                new[i] = _best(edges, i, cost, spend, price)
                gain += cost[over[i]] - cost[new[i]] + price * (spend[over[i]] - spend[new[i]])
                extra += spend[new[i]] - spend[within[i]]
            if gain <= 1e-14 * (size + price * budget) or step == _MOST_STEPS:
                break
            replaced, left = (over, left) if extra > left else (within, left - extra)
            for j in range(count):
                replaced[undecided[j]] = new[undecided[j]]
    shares = np.zeros(len(cost))
    for i in range(len(over)):
        shares[within[i]] = 1 - share
        shares[over[i]] += share
    return shares, price


@compiled
def least_cost(edges: Integers, cost: Floats, spend: Floats, budget: float, price: float) -> float:
    """Bound the cost of every mixture within the budget from below. Any price will do."""
    total = spent = 0.0
    for i in range(len(edges) - 1):
        best = _best(edges, i, cost, spend, price)
        total, spent = total + cost[best], spent + spend[best]
    return total + price * (spent - budget)


@compiled
def _best(edges: Integers, choice: int, cost: Floats, spend: Floats, price: float) -> int:
    best, least = edges[choice], np.inf
    for o in range(edges[choice], edges[choice + 1]):
        value = cost[o] + price * spend[o] if spend[o] else cost[o]
        if value < least:
            best, least = o, value
    return best
