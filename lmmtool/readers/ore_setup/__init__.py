"""From ORE's own set-up to the sections and tables of a config. docs/ore-import.md says what is carried over."""
