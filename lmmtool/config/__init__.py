"""From a YAML file or a dict to a validated config, with errors that name file and line."""
