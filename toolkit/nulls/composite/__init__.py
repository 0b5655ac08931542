"""Nulls that leave many effects open: options with a budget."""
