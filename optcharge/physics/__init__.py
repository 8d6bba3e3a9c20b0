"""Cells derived from PyBaMM's Doyle-Fuller-Newman model (DFN), and checks against it.

PyBaMM is imported only when it is run.
"""
