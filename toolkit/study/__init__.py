"""A study: its units, their sets, and what could have been assigned in each."""
