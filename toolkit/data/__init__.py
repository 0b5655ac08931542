"""A study's rows: reading, checking and grouping them."""
