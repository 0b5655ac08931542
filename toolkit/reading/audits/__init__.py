"""Signs that a table does not hold the study that it seems to."""
