"""Turns a CasADi function into vector machine code. Importing any module here imports numba."""
