"""From a solver's bound to p-values, sensitivity values and intervals."""
