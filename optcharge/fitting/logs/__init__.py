"""Cycler logs, however they are laid out."""
