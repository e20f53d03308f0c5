"""Discount and projection curves, as a function of their quotes."""
