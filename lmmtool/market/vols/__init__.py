"""Vol surfaces, as a function of their quotes."""
