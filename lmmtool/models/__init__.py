"""Each model's dynamics and calibration."""
