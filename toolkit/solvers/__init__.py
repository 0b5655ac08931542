"""Algorithms that bound the fractional program."""
