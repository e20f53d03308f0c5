"""From a contract to a deal on a tenor grid of its own."""
