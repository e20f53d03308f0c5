"""Payoffs as data. They know no model and never discount."""
