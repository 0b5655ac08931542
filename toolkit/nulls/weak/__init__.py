"""Neyman's weak null and its three methods. docs/weak-null-evidence.md gives the arguments."""
