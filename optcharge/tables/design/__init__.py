"""From a problem to a verified table."""
