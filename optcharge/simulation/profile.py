"""A current over time, as it is replayed and saved."""

import numpy as np
from numpy.typing import ArrayLike

from optcharge.files.errors import InputError, suggestion
from optcharge.files.writing import csv_text
from optcharge.numerics.arrays import Array


class Profile:
    """A current over time, with any other signals at the same times.

    Current is linear between rows, and a step is two rows at one time. Every column is a read-only
    array, reached as an attribute. A result's profile has the cell's signals too: `soc`,
    `voltage_v`, `temperature_degc`, ...

    Attributes:
        time_s: The time of each row, in seconds.
        current_a: The current at each row, in amperes. Charging is positive.
    """

    def __init__(self, time_s: ArrayLike, current_a: ArrayLike, **signals: ArrayLike) -> None:
        """Make a profile from its columns, which are copied.

        Args:
            time_s: The time of each row, in seconds. It never goes back.
            current_a: The current at each row, in amperes.
            **signals: Any further columns, by name.

        Raises:
            InputError: A column isn't one finite number for each time, time goes back, or no
                time passes.
        """
        given = {"time_s": time_s, "current_a": current_a, **signals}
        columns = {name: _column(name, values) for name, values in given.items()}
        rows = len(columns["time_s"])
        for name, values in columns.items():
            if len(values) != rows:
                raise InputError(f"needs one value for each time: {rows}, not {len(values)}", name)
        _check_times(columns["time_s"])
        self.__dict__.update(columns)

    @property
    def columns(self) -> dict[str, Array]:
        """Every column by name."""
        return dict(self.__dict__)

    def __getattr__(self, name: str) -> Array:
        raise AttributeError(f"the profile has no column {name}; {suggestion(name, self.__dict__)}")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a profile can't be changed; make a new one")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and profile_data(self) == profile_data(other)

    def __hash__(self) -> int:
        return hash((self.time_s.tobytes(), self.current_a.tobytes()))

    def __repr__(self) -> str:
        return f"Profile({len(self.time_s)} rows of {', '.join(self.columns)})"


def _column(name: str, values: ArrayLike) -> Array:
    """A read-only copy of the values, which must be finite numbers."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError("must be a list of finite numbers", name)
    array.flags.writeable = False
    return array


def _check_times(time_s: Array) -> None:
    steps_back = np.flatnonzero(np.diff(time_s) < 0)
    if len(steps_back):
        row = steps_back[0]
        raise InputError(
            f"goes back from {time_s[row]:g} to {time_s[row + 1]:g}; sort the rows by time",
            "time_s",
        )
    if len(time_s) < 2 or time_s[-1] == time_s[0]:
        raise InputError("needs rows at two different times at least", "time_s")


def profile_data(profile: Profile) -> dict[str, list[float]]:
    """Return the columns as plain lists."""
    return {name: values.tolist() for name, values in profile.columns.items()}


def profile_csv(profile: Profile) -> str:
    """Return the text of `profile.csv`."""
    data = profile_data(profile)
    rows = zip(*data.values(), strict=True)
    return csv_text(list(data), rows)
