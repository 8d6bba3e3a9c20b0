"""Counts the time and the charge of a session, and tells when it is getting nowhere."""

import math
from typing import NamedTuple

from optcharge.controllers.ekf import Ekf
from optcharge.controllers.prediction import TEMPERATURE, Model

MOST_PERIODS = 500_000
# A charge has stalled if, over a window, its temperature has settled and very little has flowed.
WINDOW_S = 3600.0
SETTLED_K = 0.2
LEAST_SOC = 5e-4
LEAST_SHARE = 0.05  # Of the charge that was commanded.


class _Checkpoint(NamedTuple):
    """How things stood at the start of a window."""

    elapsed_s: float
    counted_soc: float
    commanded_soc: float
    temperature_degc: float


class StallMonitor:
    """The running totals of one charge.

    Attributes:
        periods: How many have been counted.
        elapsed_s: Their total length.
        counted_soc: The integral of the current that flowed, over the model's capacity.
    """

    def __init__(self, model: Model, ekf: Ekf, capacity_as: float) -> None:
        self._model = model
        self._ekf = ekf
        self._capacity_as = capacity_as
        self.periods = 0
        self.elapsed_s = 0.0
        self.counted_soc = 0.0
        self._commanded_soc = 0.0
        self._checkpoint = _Checkpoint(0.0, 0.0, 0.0, temperature_degc=math.inf)

    def count_period(self, duration_s: float, current_a: float, command_a: float) -> None:
        """Add a period, in which `current_a` flowed where `command_a` was asked for."""
        self.periods += 1
        self.elapsed_s += duration_s
        self.counted_soc += current_a * duration_s / self._capacity_as
        self._commanded_soc += command_a * duration_s / self._capacity_as

    def has_stalled(self) -> bool:
        """Return whether the charge has stalled. At the end of a window, begin the next."""
        before = self._checkpoint
        is_within_window = self.periods > 1 and self.elapsed_s < before.elapsed_s + WINDOW_S
        if is_within_window:
            return self.periods > MOST_PERIODS

        readings, _ = self._model.readings(self._ekf.point, 0)
        now_degc = readings[TEMPERATURE]
        now = _Checkpoint(self.elapsed_s, self.counted_soc, self._commanded_soc, now_degc)
        self._checkpoint = now
        flowed_soc = now.counted_soc - before.counted_soc
        commanded_soc = now.commanded_soc - before.commanded_soc
        # A sensor with an offset counts charge that was never commanded.
        gained_soc = min(flowed_soc, commanded_soc)
        has_settled = abs(now.temperature_degc - before.temperature_degc) < SETTLED_K
        return has_settled and gained_soc < max(LEAST_SOC, LEAST_SHARE * commanded_soc)
