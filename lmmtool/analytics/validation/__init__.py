"""`validate`: the tests of a config's models on its trades, each with its criterion and its verdict."""
