"""Curve quotes, vols and fixings, from their files to a `Market`."""
