"""Numerical methods that know nothing of markets, products or models."""
