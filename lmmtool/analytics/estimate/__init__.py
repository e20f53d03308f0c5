"""`estimate`: the vols, correlations and model parameters that a history of quotes shows."""
