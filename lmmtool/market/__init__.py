"""Quotes, conventions, curves and volatility surfaces."""
