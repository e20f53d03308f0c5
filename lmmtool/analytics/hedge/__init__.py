"""The instruments that flatten vega and delta, for each trade and for a book."""
