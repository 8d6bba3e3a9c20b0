"""Thevenin cells from PyBaMM's equivalent circuits, measured against PyBaMM's own model of them."""
