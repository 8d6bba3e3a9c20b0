"""A log made ready for a model: its SOC, its temperature and its surroundings at every row."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from optcharge.fitting.logs.log import Log
from optcharge.numerics.arrays import Array

ASSUMED_DEGC = 25.0
SENSOR_OFFSET_K = 1.0  # A cell that starts this near the ambient's sensor is at the ambient.
RESTING_C = 0.02
LONGEST_FIRST_REST_S = 60
STEP_SHARE = 0.1  # A change by this share of the largest current is a step.
GAINED_SOC_COLUMN = 3  # Of `Trace.inputs`.

_TEMPERATURE_IN_NAME = re.compile(
    r"(?:(?<![a-z\d])(-|minus|neg|m|n))?"  # A sign, unless it ends a word.
    r"(?<![\d.])(?<!\dp)(\d{1,2})"  # A whole number, and not the decimals of 0.5 or 0p5.
    r"[ _]?(deg[ _]?c|°c|c)(?![a-z])",  # The unit.
    re.IGNORECASE,
)
LEAST_BARE_DEGC = 5  # From "1C" up to this, a name always gives a rate.


@dataclass(frozen=True, eq=False)
class Trace:
    """A log, with what a model needs besides.

    Attributes:
        log: The measurements.
        capacity_ah: The cell's, which turns charge into SOC.
        temperature_degc: The cell's at each row, whether it was logged or not.
        note: What the user should know of where that temperature came from. It may be empty.
    """

    log: Log
    capacity_ah: float
    temperature_degc: Array
    note: str

    @classmethod
    def of(cls, log: Log, capacity_ah: float, given_degc: float | None) -> Self:
        """Return a log's trace.

        Its temperature is the first there is of the log's own, the given one, the log's ambient,
        one in the log's name, and 25 °C.
        """
        if log.temperature_degc is not None:
            note = ""
            if given_degc is not None:
                note = f"{log.name} has its own temperature, which was used."
            return cls(log, capacity_ah, log.temperature_degc, note)
        if given_degc is not None:
            return cls(log, capacity_ah, np.full(len(log.time_s), given_degc), note="")
        if log.ambient_degc is not None:
            note = f"{log.name}: the cell was taken to be at the ambient."
            return cls(log, capacity_ah, log.ambient_degc, note)

        degc = _degc_in_name(log.name, peak_c=abs(log.current_a).max() / capacity_ah)
        origin = "read from its name"
        if degc is None:
            degc = ASSUMED_DEGC
            origin = "assumed"
        note = (
            f"{log.name} has no temperature, so {degc:g} °C was {origin}. "
            "--temperature-degc gives it."
        )
        return cls(log, capacity_ah, np.full(len(log.time_s), degc), note)

    @cached_property
    def gained_soc(self) -> Array:
        """The SOC gained since the first row."""
        log = self.log
        counted_soc = log.charge_ah / self.capacity_ah
        if log.soc is None:
            return counted_soc
        # Where only the SOC column tells of a gap, it needs no capacity that the reader estimated.
        flow = log.between_rows
        is_counted_by_soc = log.columns.get("soc", "SOC") in log.columns.get("charge", "")
        follows_soc = flow.is_gap & ((flow.moved_ah == 0) | is_counted_by_soc)
        shortfall_soc = np.diff(log.soc, prepend=0) - flow.moved_ah / self.capacity_ah
        return counted_soc + np.cumsum(follows_soc * shortfall_soc)

    @property
    def span_soc(self) -> float:
        """The range of SOC that the log covers."""
        return float(np.ptp(self.gained_soc))

    @property
    def c_rate(self) -> Array:
        """The current at each row, as a multiple of the capacity."""
        return self.log.current_a / self.capacity_ah

    @cached_property
    def restarts(self) -> np.ndarray:
        """Whether each row follows a gap in which charge moved, and so starts from rest."""
        has_moved = np.diff(self.gained_soc, prepend=0) != 0
        return self.log.between_rows.is_gap & has_moved

    @cached_property
    def logged_s(self) -> Array:
        """The time before each row, less any gap."""
        return np.where(self.log.between_rows.is_gap, 0, self.log.duration_s)

    @cached_property
    def step_rows(self) -> np.ndarray:
        """The rows at which the current has jumped."""
        current_a = self.log.current_a
        jumps_a = abs(np.diff(current_a, prepend=current_a[0]))
        return np.flatnonzero(jumps_a > STEP_SHARE * abs(current_a).max())

    @cached_property
    def inputs(self) -> Array:
        """What drives a model, as one array for compiled code.

        The columns are the time since the last row, the mean current over that time, the current,
        the SOC gained and the temperature.
        """
        log = self.log
        # An endless rest leaves nothing of the state before a restart.
        duration_s = np.where(self.restarts, np.inf, log.duration_s)
        return np.column_stack(
            [duration_s, log.mean_current_a, log.current_a, self.gained_soc, self.temperature_degc]
        )

    @cached_property
    def ambient_degc(self) -> Array:
        """The ambient at each row, as the cell's own sensor would read it."""
        logged_degc = self.log.ambient_degc
        if logged_degc is None:
            return np.full(len(self.temperature_degc), self.start_degc)
        offset_k = self.start_degc - logged_degc[self._is_first_rest].mean()
        if abs(offset_k) < SENSOR_OFFSET_K:
            return logged_degc + offset_k
        return logged_degc

    @property
    def start_degc(self) -> float:
        """The cell's temperature at the start."""
        return float(self.temperature_degc[self._is_first_rest].mean())

    @property
    def _is_first_rest(self) -> np.ndarray:
        """Marks up to a minute of rest at the start, over which a sensor's noise averages out."""
        is_flowing = abs(self.log.current_a) > RESTING_C * self.capacity_ah
        last_resting_row = max(int(is_flowing.argmax()) - 1, 0)
        end_s = min(self.log.time_s[last_resting_row], LONGEST_FIRST_REST_S)
        return self.log.time_s <= end_s


def _degc_in_name(name: str, peak_c: float) -> float | None:
    """Return the temperature in a name such as "hppc_10degC" or "hppc-40C", if there is one.

    The second form is a rate, unless the log's current is far below that rate.
    """
    for sign, digits, unit in _TEMPERATURE_IN_NAME.findall(name):
        number = float(digits)
        says_degrees = unit.lower() != "c"
        is_above_any_rate = number >= LEAST_BARE_DEGC and peak_c < number / 2
        if says_degrees or digits == "0" or is_above_any_rate:
            return -number if sign else number
    return None
