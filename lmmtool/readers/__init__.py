"""From users' files to a market and to trades, with an account of everything that was read."""
