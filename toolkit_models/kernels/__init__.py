"""Compiled inner loops. They are imported on first use, because importing numba is slow."""
