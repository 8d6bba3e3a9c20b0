"""Cells from measurements: reading cycler logs, fitting a cell to them, and validating it."""
