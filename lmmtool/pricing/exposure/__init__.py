"""Netting sets, and their exposure, adjustments and risk under one calibration."""
