"""From a config to result tables."""
