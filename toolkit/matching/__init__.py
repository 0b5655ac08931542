"""Optimal matching, for simulations and for data that are not matched yet."""

from toolkit.matching.balance_table import BalanceTable, standardized_differences
from toolkit.matching.match import full_match, pair_match

__all__ = ["BalanceTable", "full_match", "pair_match", "standardized_differences"]
