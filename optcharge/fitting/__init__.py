"""Cells from measurements."""
