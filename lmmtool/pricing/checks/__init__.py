"""Whether a calibration, a price and a Greek can be trusted."""
