"""A log as a profile with its SOC and temperature."""

from pathlib import Path

from optcharge.cells.cell import Cell
from optcharge.simulation.profile import Profile, load_profile


def charge_profile(path: Path, cell: Cell) -> Profile:
    return load_profile(path)
