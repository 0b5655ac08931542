"""Blocking and optimal matching, for simulations and for data that have no sets yet."""

from toolkit.matching.balance_table import BalanceTable, standardized_differences
from toolkit.matching.blocks import block
from toolkit.matching.match import full_match, pair_match

__all__ = ["BalanceTable", "block", "full_match", "pair_match", "standardized_differences"]
