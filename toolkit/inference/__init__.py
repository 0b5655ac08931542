"""One test of a whole study: its balance scores, its sides and guards, and its result."""
