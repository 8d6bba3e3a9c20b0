"""Lookup tables for firmware: their design, verification and export."""
