"""Checks that a model, a balance constraint and a null keep their contracts on a given study."""
