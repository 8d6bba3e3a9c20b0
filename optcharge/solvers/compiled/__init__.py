"""The step of a problem as machine code. Importing any module here imports numba."""
