"""Errors, notes, units and workers: what every layer uses. No numerical library is imported here."""
