"""Pricing by formula, on a lattice and by simulation, for any model that offers one."""
