"""Simulation: blocks of paths, regression for early exercise, the dual bound and self-checks."""
