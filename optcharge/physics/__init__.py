"""Cells derived from PyBaMM's DFN model, and checks against it. PyBaMM is imported only when it is run."""
