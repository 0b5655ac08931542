"""From a table as users hold it to the arrays of a study."""
