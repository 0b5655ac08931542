"""Searches for the gamma or the effect at which a decision changes."""
