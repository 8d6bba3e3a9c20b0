"""A table in integers, and the lookup that firmware runs on it. `table.h` is the same in C."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Self

from optcharge.files.errors import InputError

PER_KELVIN, PER_SOC, PER_VOLT, PER_AMPERE = 100, 10_000, 1000, 1_000_000
OVERVOLTAGE_PERCENT = (
    1  # A reading further than this above the limit is a fault, where stages switch on voltage.
)


def floored(value: float, per_unit: int) -> int:
    """A value in integer units, rounded down. Round-off in a value that is a whole number of them is forgiven."""
    return math.floor(value * per_unit * (1 + math.copysign(1e-14, value)) + 1e-6)


def exactly(value: float, per_unit: int, key: str) -> int:
    """A setting in integer units, which it must be a whole number of."""
    if abs(value * per_unit - (count := round(value * per_unit))) > 1e-6 * max(abs(count), 1) or (
        value and not count
    ):
        raise InputError(
            f"firmware can't hold {value:g}; round it to a multiple of {1 / per_unit:g}", key
        )
    return count


@dataclass(frozen=True)
class Firmware:
    """Temperatures in 0.01 °C, SOC in 0.01%, voltages in mV and currents in µA.

    Each band has its `currents`, and one fewer `switches`: the readings at which the next stage begins.
    """

    edges: tuple[int, ...]
    currents: tuple[tuple[int, ...], ...]
    switches: tuple[tuple[int, ...], ...]
    soc_low: int
    soc_high: int
    max_voltage: int | None
    hysteresis: int
    follows_temperature: bool
    switches_on_voltage: bool

    @property
    def highest_reading(self) -> int:
        return (self.max_voltage or 0) * (100 + OVERVOLTAGE_PERCENT) // 100

    def for_pack(self, series: int, parallel: int) -> Self:
        by = series if self.switches_on_voltage else 1
        return replace(
            self,
            currents=tuple(tuple(current * parallel for current in band) for band in self.currents),
            switches=tuple(tuple(switch * by for switch in band) for band in self.switches),
            max_voltage=self.max_voltage and self.max_voltage * series,
        )


class Charger:
    """One charge under a table. Call it every period with the readings, and it gives the current to set."""

    def __init__(self, firmware: Firmware) -> None:
        self._firmware = firmware
        self._has_started, self._stage = False, 0
        self.band: int | None = None  # None where the temperature is outside the table.

    def __call__(
        self, temperature_degc: float, soc: float, voltage_v: float | None = None
    ) -> float:
        """The current in amperes. It is zero where no row applies, and for a reading that isn't a number."""
        if voltage_v is None and self._firmware.switches_on_voltage:
            raise InputError("is needed, since this table switches on voltage", "voltage_v")
        readings = (
            temperature_degc,
            soc,
            voltage_v if self._firmware.switches_on_voltage and voltage_v else 0.0,
        )
        if not all(abs(reading) < 1e100 for reading in readings):
            return 0.0
        return self._current(*map(floored, readings, (PER_KELVIN, PER_SOC, PER_VOLT))) / PER_AMPERE

    def is_full(self, soc: float) -> bool:
        return floored(soc, PER_SOC) >= self._firmware.soc_high

    def _current(self, temperature: int, soc: int, voltage: int) -> int:
        table = self._firmware
        if table.follows_temperature or not self._has_started:
            self.band, self._has_started = self._next_band(temperature), True
        if self.band is None or not table.soc_low <= soc < table.soc_high:
            return 0
        currents, switches = table.currents[self.band], table.switches[self.band]
        if not table.switches_on_voltage:
            return currents[bisect_right(switches, soc)]
        if not 0 < voltage <= table.highest_reading:
            return 0
        self._stage = max(self._stage, bisect_right(switches, voltage))
        return currents[min(self._stage, len(switches))]

    def _next_band(self, temperature: int) -> int | None:
        """A warmer band is entered at its edge, and left only `hysteresis` below it."""
        edges = self._firmware.edges
        if not edges[0] <= temperature < edges[-1]:
            return None
        band = bisect_right(edges, temperature) - 1
        if self.band is not None and temperature >= edges[self.band] - self._firmware.hysteresis:
            return max(band, self.band)
        return band
