"""Blocking and optimal matching, for simulations and for data that have no sets yet."""

from toolkit.matching.balance_table import BalanceTable, standardized_differences
from toolkit.matching.blocks import block, block_on_score
from toolkit.matching.match import full_match, pair_match
from toolkit.matching.propensities import propensity_scores

__all__ = [
    "BalanceTable",
    "block",
    "block_on_score",
    "full_match",
    "pair_match",
    "propensity_scores",
    "standardized_differences",
]
