"""Neyman's weak null and its three methods. docs/weak-null.md gives the arguments."""
