"""Whether a bench's readings can be believed. A filter would explain away a broken sensor, and charge on."""

import numpy as np

from optcharge.controllers.ekf import Ekf
from optcharge.controllers.prediction import AMBIENT, SOC, Model

# All assumed, and wide enough for a cell with twice its model's resistance.
DEVIATIONS, ALLOWED = (
    6,
    np.array([0.1, 5.0]),
)  # Of the voltage and the temperature, from what the filter expects.
PAST_OCV_V = 0.2
ALLOWED_C, ALLOWED_SHARE = 0.5, 0.2  # Of a current past its command.
MOST_STRIKES, FORGIVEN = 5, 0.1  # One is forgiven after ten good periods.
STUCK_SOC, STUCK_K = 0.05, 5.0
LAG_SOC, LAG_SHARE = 0.15, 0.15


class FaultMonitor:
    def __init__(self, model: Model, kalman: Ekf) -> None:
        self._kalman, self._one_c_a, degc = (
            kalman,
            model.system.capacity_as / 3600,
            model.system.start_degc,
        )
        self._empty_v, self._full_v = (
            model.readings(model.relaxed(soc, degc), 0)[0][0] for soc in (0, 1)
        )
        self._strikes, self._first_soc = 0.0, np.nan
        self._unchanged: dict[str, tuple[float, float, float]] = {}
        self._offset_a, self._noise_a, self._averaged = 0.0, 0.1 * self._one_c_a, 20

    def is_commanded(self, measured_a: float, command_a: float) -> bool:
        """A supply may give less than it was asked for, but not more, and not the other way."""
        slack_a = ALLOWED_C * self._one_c_a + ALLOWED_SHARE * command_a
        return -slack_a <= measured_a <= command_a + slack_a

    def smoothed_a(self, measured_a: float, command_a: float) -> float:
        """The command plus its mean offset, unless that has jumped. The filter takes the current as exact."""
        error_a = measured_a - command_a - self._offset_a
        self._averaged = min(self._averaged + 1, 100) if abs(error_a) < 6 * self._noise_a else 1
        self._offset_a += error_a / self._averaged
        self._noise_a += 0.05 * (
            min(abs(error_a), 6 * self._noise_a) + 1e-5 * self._one_c_a - self._noise_a
        )
        return command_a + self._offset_a

    def implausible(self, current_a: float, voltage_v: float, temperature_degc: float) -> list[str]:
        expected, deviations = self._kalman.expected(current_a)
        is_off = abs(expected - [voltage_v, temperature_degc]) > DEVIATIONS * deviations + ALLOWED
        if np.isnan(self._first_soc):  # The SOC may be anywhere.
            is_off[0] = not self._empty_v - PAST_OCV_V < voltage_v < self._full_v + PAST_OCV_V
        return [
            key for key, off in zip(("voltage_v", "temperature_degc"), is_off, strict=True) if off
        ]

    def has_struck_out(self, is_implausible: bool) -> bool:
        self._strikes = self._strikes + 1 if is_implausible else max(self._strikes - FORGIVEN, 0)
        return self._strikes >= MOST_STRIKES

    def drift(self, counted_soc: float, voltage_v: float, temperature_degc: float) -> str:
        """Why the charge must end, if the filter is being led away slowly."""
        point = self._kalman.point
        if np.isnan(self._first_soc):
            self._first_soc = point[SOC] - counted_soc
        lag_soc = self._first_soc + counted_soc - point[SOC]
        strains = {
            "voltage_v": (voltage_v, lag_soc / STUCK_SOC),
            "temperature_degc": (temperature_degc, -point[AMBIENT] / STUCK_K),
        }
        for key, (reading, strain) in strains.items():
            if self._unchanged.get(key, (None,))[0] != reading:
                self._unchanged[key] = reading, strain, counted_soc
            _, first_strain, first_soc = self._unchanged[key]
            # A coarse sensor stays put for a while too.
            if strain > first_strain + 1 and counted_soc > first_soc + STUCK_SOC:
                return f"{key} is stuck at {reading:g}."
        is_lost = lag_soc > LAG_SOC + LAG_SHARE * counted_soc
        return "The voltage doesn't rise with the charge that has gone in." * bool(is_lost)
