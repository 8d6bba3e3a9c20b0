"""Solvers and controllers by name, and their settings from files."""
