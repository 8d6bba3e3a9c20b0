"""Grid dynamic programming."""
