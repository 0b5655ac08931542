"""Tail probabilities that do not rest on the normal curve. docs/tails.md gives the method."""
