"""Feedback chargers: measurements in, current out."""
