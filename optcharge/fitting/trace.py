"""A log made ready for a model: its SOC, its temperature and its surroundings at every row."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from optcharge.fitting.ambient import Ambient, ambient_of, first_rest
from optcharge.fitting.logs.log import Log
from optcharge.numerics.arrays import Array

ASSUMED_DEGC = 25.0
RESTING_C = 0.02
RESTING_SHARE = 0.01  # Of a log's largest current, so that a slow curve is no rest.
LONG_CHARGE_SOC = 0.3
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
        given_ambient_degc: The ambient that the user gave, if any.
    """

    log: Log
    capacity_ah: float
    temperature_degc: Array
    note: str
    given_ambient_degc: float | None = None

    @classmethod
    def of(
        cls,
        log: Log,
        capacity_ah: float,
        given_degc: float | None,
        given_ambient_degc: float | None = None,
    ) -> Self:
        """Return a log's trace, with any temperatures that were given for it."""
        temperature_degc, note = _cell_temperature(log, capacity_ah, given_degc, given_ambient_degc)
        every_row_degc = np.broadcast_to(temperature_degc, log.time_s.shape).astype(float)
        return cls(log, capacity_ah, every_row_degc, note, given_ambient_degc)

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
    def logged_span_soc(self) -> float:
        """The range of SOC that the log would cover if nothing had moved in its gaps."""
        logged_soc = np.where(self.restarts, 0, np.diff(self.gained_soc, prepend=0))
        return float(np.ptp(np.cumsum(logged_soc)))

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
    def is_resting(self) -> np.ndarray:
        """Whether each row has next to no current."""
        return abs(self.c_rate) <= RESTING_C

    @cached_property
    def follows_discharge(self) -> np.ndarray:
        """Whether each row discharges, or is in the rest after a discharge."""
        is_flowing = abs(self.c_rate) > RESTING_SHARE * abs(self.c_rate).max()
        rows = np.arange(len(is_flowing))
        last_flowing_row = np.maximum.accumulate(np.where(is_flowing, rows, 0))
        return (is_flowing & (self.c_rate < 0))[last_flowing_row]

    @cached_property
    def long_charges(self) -> list[slice]:
        """Each run of rows that gains much SOC with no discharge, with any rest after it."""
        changes = np.flatnonzero(np.diff(self.follows_discharge, prepend=True, append=True))
        firsts, ends = changes.reshape(-1, 2).T
        charged_soc = np.cumsum(self.charged_soc)
        is_long = charged_soc[ends - 1] - charged_soc[firsts] >= LONG_CHARGE_SOC
        return [slice(*run) for run in zip(firsts[is_long], ends[is_long], strict=True)]

    @cached_property
    def charged_soc(self) -> Array:
        """The SOC that a logged current put in since the row before. A discharge puts in none."""
        return np.where(self.restarts, 0, np.diff(self.gained_soc, prepend=0)).clip(0)

    def mean_c_rate(self, rows: slice) -> float:
        """Return the rate at which the charge of these rows went in, on average."""
        return float(np.average(self.c_rate[rows], weights=self.charged_soc[rows]))

    @cached_property
    def ambient(self) -> Ambient:
        """The surroundings' temperature at each row, and where it came from."""
        return ambient_of(self.log, self.temperature_degc, self.is_resting, self.given_ambient_degc)

    @property
    def start_degc(self) -> float:
        """The cell's temperature at the start, from a line through its first rest."""
        rows = first_rest(self.log.time_s, self.is_resting)
        time_s = self.log.time_s[rows]
        degc = self.temperature_degc[rows]
        if time_s[-1] == 0:
            return float(degc.mean())
        _, at_start_degc = np.polyfit(time_s, degc, 1)
        return float(at_start_degc)

    @property
    def notes(self) -> list[str]:
        """What the user should know of where the log's temperatures came from."""
        notes = [self.note] if self.note else []
        if self.log.temperature_degc is not None:
            notes.append(self.ambient.origin)
        return notes


def _cell_temperature(
    log: Log, capacity_ah: float, given_degc: float | None, given_ambient_degc: float | None
) -> tuple[Array | float, str]:
    """Return the cell's temperature, and a note on where it came from, which may be empty.

    It is the first there is of the log's own, the given one, the ambient, one in the log's name,
    and 25 °C.
    """
    if log.temperature_degc is not None:
        note = "" if given_degc is None else "The log has its own temperature, which was used."
        return log.temperature_degc, note
    if given_degc is not None:
        return given_degc, ""
    ambient_degc = log.ambient_degc if given_ambient_degc is None else given_ambient_degc
    if ambient_degc is not None:
        return ambient_degc, "The cell was taken to be at the ambient."

    degc = _degc_in_name(log.name, peak_c=abs(log.current_a).max() / capacity_ah)
    origin = "read from its name"
    if degc is None:
        degc = ASSUMED_DEGC
        origin = "assumed"
    note = f"The log has no temperature, so {degc:g} °C was {origin}. --temperature-degc gives it."
    return degc, note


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
