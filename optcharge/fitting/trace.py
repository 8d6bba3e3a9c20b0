"""A log made ready for a model: its temperature, its surroundings, and which of its rows matter most."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from optcharge.fitting.logs.log import Log
from optcharge.numerics.arrays import Array

ASSUMED_DEGC = 25.0
SENSOR_OFFSET_K = 1.0  # A cell that starts this near the ambient's sensor is at the ambient.
DISCHARGE_WEIGHT, STEP_WEIGHT, TIME_WEIGHT, END_WEIGHT = 0.12, 0.22, 0.02, 0.2
START_WEIGHT = 0.02
BIN_SOC = 0.02


@dataclass(frozen=True, eq=False)
class Trace:
    log: Log
    capacity_ah: float
    temperature_degc: Array
    note: str  # On where that temperature came from, if not from the log.

    @classmethod
    def of(cls, log: Log, capacity_ah: float, given_degc: float | None) -> Self:
        if log.temperature_degc is not None:
            note = f"{log.name} has its own temperature, which was used." * (given_degc is not None)
            return cls(log, capacity_ah, log.temperature_degc, note)
        if log.ambient_degc is not None and given_degc is None:
            return cls(
                log,
                capacity_ah,
                log.ambient_degc,
                f"{log.name}: the cell was taken to be at the ambient.",
            )
        note = ""
        if given_degc is None:
            named_degc = _named_degc(log.name, abs(log.current_a).max() / capacity_ah)
            given_degc, origin = (
                (ASSUMED_DEGC, "assumed")
                if named_degc is None
                else (named_degc, "read from its name")
            )
            note = f"{log.name} has no temperature, so {given_degc:g} °C was {origin}. --temperature-degc gives it."
        return cls(log, capacity_ah, np.full(len(log.time_s), given_degc), note)

    @cached_property
    def gained_soc(self) -> Array:
        """The SOC gained since the first row."""
        flow = self.log.between_rows
        gained = self.log.charge_ah / self.capacity_ah
        if self.log.soc is None:
            return gained
        # Where only the SOC column tells of a gap, it needs no capacity that the reader estimated.
        is_counted_by_soc = self.log.columns.get("soc", "SOC") in self.log.columns.get("charge", "")
        by_soc = flow.is_gap & ((flow.moved_ah == 0) | is_counted_by_soc)
        shortfall = np.diff(self.log.soc, prepend=0) - flow.moved_ah / self.capacity_ah
        return gained + np.cumsum(by_soc * shortfall)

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
    def inputs(self) -> Array:
        """Rows of: the time since the last, the mean current over it, the current, SOC gained and temperature."""
        log = self.log
        # An endless rest leaves nothing of the state before a restart.
        duration_s = np.where(self.restarts, np.inf, log.duration_s)
        currents_a = (log.mean_current_a, log.current_a)
        return np.column_stack([duration_s, *currents_a, self.gained_soc, self.temperature_degc])

    @cached_property
    def ambient_degc(self) -> Array:
        """As the cell's own sensor would read it."""
        first_degc, ambient_degc = self.start_degc, self.log.ambient_degc
        if ambient_degc is None:
            return np.full(len(self.temperature_degc), first_degc)
        offset_k = first_degc - ambient_degc[self.log.time_s <= self._quiet_s].mean()
        return ambient_degc + offset_k * (abs(offset_k) < SENSOR_OFFSET_K)

    @property
    def start_degc(self) -> float:
        return float(self.temperature_degc[self.log.time_s <= self._quiet_s].mean())

    @property
    def _quiet_s(self) -> float:
        """Up to a minute of rest at the start, over which the sensor's noise averages out."""
        flowing = abs(self.log.current_a) > 0.02 * self.capacity_ah
        return min(self.log.time_s[max(int(flowing.argmax()) - 1, 0)], 60)

    @cached_property
    def steps(self) -> np.ndarray:
        """The rows at which the current has jumped."""
        jumps_a = abs(np.diff(self.log.current_a, prepend=self.log.current_a[0]))
        return np.flatnonzero(jumps_a > 0.1 * abs(self.log.current_a).max())

    def samples(self, count: int, soc_start: float | None = None) -> tuple[np.ndarray, Array]:
        """At most this many rows, and their weights.

        Charging counts most, by the SOC that it covers and more at a higher rate. What follows a step counts too,
        since it shows the time constants. A stretch of SOC that is crossed many times counts once.
        """
        log = self.log
        moved = np.where(self.restarts, 0, abs(np.diff(self.gained_soc, prepend=0)))
        place = 2 * ((self.gained_soc - self.gained_soc.min()) // BIN_SOC).astype(int) + (
            log.current_a > 0
        )
        weights = moved / np.maximum(np.bincount(place, moved) / BIN_SOC, 1)[place]
        weights *= (
            np.where(log.current_a > 0, 1, DISCHARGE_WEIGHT)
            * (abs(log.current_a) / self.capacity_ah) ** 0.3
        )
        last_step = np.append(0, self.steps)[
            np.searchsorted(self.steps, np.arange(len(moved)), side="right")
        ]
        duration_s = self.logged_s.clip(1e-3)
        recent = (
            duration_s / (log.time_s - log.time_s[last_step] + duration_s + 2) * (last_step > 0)
        )
        extent = min(
            np.ptp(self.gained_soc) + 0.1 * (abs(log.current_a).max() > 0.2 * self.capacity_ah), 1
        )
        weights += extent * (
            STEP_WEIGHT * recent / (recent.sum() or 1) + TIME_WEIGHT * duration_s / duration_s.sum()
        )
        if soc_start is not None:
            soc = soc_start + self.gained_soc
            weights *= np.where(
                (soc < -1e-3) | (soc > 1 + 1e-3),
                1e-6,
                np.where((soc < 0.06) | (soc > 0.95), END_WEIGHT, 1),
            )
        weights[0] += extent * START_WEIGHT  # The cell is relaxed there, which places it best.
        weights[self.restarts] += extent * START_WEIGHT
        total = np.cumsum(weights + 1e-15)
        rows, repeats = np.unique(
            np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1]), return_counts=True
        )
        return rows, repeats * total[-1] / count


def _named_degc(name: str, c_rate: float) -> float | None:
    """From a name such as "hppc_10degC" or "hppc-40C". The second is a rate unless the current is far below it."""
    signed = r"(?:(?<![a-z\d])(-|minus|neg|m|n))?(?<![\d.])(?<!\dp)(\d{1,2})"
    for sign, number, unit in re.findall(
        signed + r"[ _]?(deg[ _]?c|°c|c)(?![a-z])", name, re.IGNORECASE
    ):
        if (
            unit.lower() != "c"
            or number == "0"
            or (float(number) >= 5 and c_rate < float(number) / 2)
        ):
            return -float(number) if sign else float(number)
    return None
