"""A log as it was understood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optcharge.numerics.arrays import Array

LONG_ROW_S, STEP = 2.5, 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """In seconds from the first row, amperes with charging positive, volts and °C.

    `columns` says where each came from, and `notes` what was assumed, changed or left out.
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

    @property
    def mean_current_a(self) -> Array:
        """Over the time before each row. A cycler logs a step's end, so across a long gap the next was running."""
        before_a = np.append(self.current_a[0], self.current_a[:-1])
        is_step = abs(self.current_a - before_a) > STEP * np.maximum(abs(self.current_a), abs(before_a))
        return np.where(is_step & (self.duration_s > LONG_ROW_S), self.current_a, (self.current_a + before_a) / 2)

    @property
    def duration_s(self) -> Array:
        """The time before each row."""
        return np.diff(self.time_s, prepend=0)

    @property
    def charge_ah(self) -> Array:
        return np.cumsum(self.mean_current_a * self.duration_s) / 3600

    def to_data(self) -> dict[str, Any]:
        """A summary."""
        signals = {key: getattr(self, key) for key in ("current_a", "voltage_v", "temperature_degc", "charge_ah")}
        ends = {
            f"{end.__name__}_{key}": None if values is None else float(end(values))
            for key, values in signals.items()
            for end in (np.min, np.max)
        }
        return {
            "name": self.name,
            "rows": len(self.time_s),
            "duration_s": float(self.time_s[-1]),
            **ends,
            "columns": self.columns,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"Log({self.name!r}, {len(self.time_s)} rows)"
