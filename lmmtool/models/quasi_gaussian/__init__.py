"""The one-factor quasi-Gaussian model, with Hull-White as its special case."""
