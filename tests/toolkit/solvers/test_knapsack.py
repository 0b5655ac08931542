"""The cheapest mixture of options within a budget."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from toolkit import Sets
from toolkit.program.knapsack import cheapest_shares, least_cost


@pytest.mark.parametrize("decimals", [0, 8], ids=["ties", "no ties"])
@pytest.mark.parametrize("budget", [0.0, 0.3, 7.0, 20.5, 1000.0])
def test_the_shares_and_the_bound_match_a_linear_program(budget, decimals):
    rng = np.random.default_rng(0)
    choices = Sets(rng.integers(1, 6, 60), np.arange(60))
    cost, spend = rng.exponential(size=(2, choices.edges[-1])).round(decimals)
    spend[choices.edges[:-1]] = 0.0
    best = linprog(cost, [spend], [budget], choices.matrix, np.ones(60)).fun
    shares, price = cheapest_shares(choices.edges, cost, spend, budget)
    assert shares.min() >= 0
    assert choices.sum(shares) == approx(1)
    assert shares @ spend <= budget + 1e-12
    assert (shares @ cost, least_cost(choices.edges, cost, spend, budget, price)) == approx(
        (best, best)
    )
