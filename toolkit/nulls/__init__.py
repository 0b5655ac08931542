"""The built-in null hypotheses."""
