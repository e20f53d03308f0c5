"""G2++, the two-factor Gaussian short-rate model."""
