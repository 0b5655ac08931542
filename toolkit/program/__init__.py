"""The fractional program, and the regions over which it is solved."""
