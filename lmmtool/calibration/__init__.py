"""What every model's calibration shares: targets, parameters, stages, and the response to a market move."""
