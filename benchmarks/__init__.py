"""Speed and memory, measured beside QuantLib in one run."""
