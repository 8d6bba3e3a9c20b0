"""Checked input and safe output, for every other layer."""
