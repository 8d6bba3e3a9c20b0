"""What a solver may choose at each instant."""

from typing import NamedTuple

CURRENT = "current_a"  # Always the first input.


class Input(NamedTuple):
    """One input and its range. The cell, the limits and the costs read it as the signal `name`.

    An input other than the current is zero when idle, so its range must include zero.
    """

    name: str
    low: float
    high: float
