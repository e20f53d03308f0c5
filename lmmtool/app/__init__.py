"""The commands: what each measures, how it runs, and its result tables."""
