"""One reader for every market and trade table."""
