"""A log as it was understood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optcharge.fitting.logs.intervals import Intervals
from optcharge.numerics.arrays import Array

SUMMARISED = ("current_a", "voltage_v", "temperature_degc", "charge_ah")


@dataclass(frozen=True, eq=False)
class Flow:
    """How charge flowed in the time before each row.

    Attributes:
        mean_current_a: The mean current, which is taken as zero in a gap.
        moved_ah: The charge put in. In a gap, it is what a counter shows.
        is_gap: Whether logging had stopped, so that the current there isn't known.
    """

    mean_current_a: Array
    moved_ah: Array
    is_gap: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """A cell's measurements, with a value for each row.

    Attributes:
        name: Its file's, with that of its sheet or struct if the file has several.
        time_s: From the first row.
        current_a: With charging positive.
        voltage_v: At the terminals.
        temperature_degc: The cell's, if it was logged.
        ambient_degc: Likewise.
        soc: From 0 to 1, if it was logged.
        columns: The column that each quantity came from.
        notes: What was assumed, changed or left out.
        flow: How charge flowed, if a counter or a gap shows that the current doesn't tell it all.
    """

    name: str
    time_s: Array
    current_a: Array
    voltage_v: Array
    temperature_degc: Array | None
    ambient_degc: Array | None
    soc: Array | None
    columns: dict[str, str]
    notes: tuple[str, ...]
    flow: Flow | None = None

    @cached_property
    def between_rows(self) -> Flow:
        """How charge flowed, as far as is known."""
        if self.flow:
            return self.flow
        mean_a = Intervals(self.time_s, self.current_a, self.voltage_v).mean_current_a
        return Flow(mean_a, mean_a * self.duration_s / 3600, np.zeros(len(mean_a), bool))

    @property
    def mean_current_a(self) -> Array:
        """The mean current over the time before each row."""
        return self.between_rows.mean_current_a

    @property
    def duration_s(self) -> Array:
        """The time before each row."""
        return np.diff(self.time_s, prepend=0)

    @property
    def charge_ah(self) -> Array:
        """The charge put in since the first row."""
        return np.cumsum(self.between_rows.moved_ah)

    def to_data(self) -> dict[str, Any]:
        """Return a summary as plain data."""
        data: dict[str, Any] = {
            "name": self.name,
            "rows": len(self.time_s),
            "duration_s": float(self.time_s[-1]),
        }
        for key in SUMMARISED:
            values = getattr(self, key)
            data[f"min_{key}"] = None if values is None else float(values.min())
            data[f"max_{key}"] = None if values is None else float(values.max())
        return data | {"columns": self.columns, "notes": list(self.notes)}

    def __repr__(self) -> str:
        return f"Log({self.name!r}, {len(self.time_s)} rows)"
