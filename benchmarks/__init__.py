"""Speed and memory, measured beside ORE and QuantLib in one run."""
