"""Results as the rows of the result files."""
