"""Vega, delta and hedges, through recalibration."""
