"""A current over time, as it is replayed and saved."""

import numpy as np
from numpy.typing import ArrayLike

from optcharge.files.errors import InputError, suggestion
from optcharge.files.writing import csv_text
from optcharge.numerics.arrays import Array


class Profile:
    """Current is linear between rows, and a step is two rows at one time.

    Every column is a read-only array, reached as an attribute. A result's profile has the cell's signals
    too: `soc`, `voltage_v`, `temperature_degc`, ...
    """

    def __init__(self, time_s: ArrayLike, current_a: ArrayLike, **signals: ArrayLike) -> None:
        given = {"time_s": time_s, "current_a": current_a, **signals}
        columns = {name: _column(name, values) for name, values in given.items()}
        times = columns["time_s"]
        for name, values in columns.items():
            if len(values) != len(times):
                raise InputError(
                    f"needs one value for each time: {len(times)}, not {len(values)}", name
                )
        if len(back := np.flatnonzero(np.diff(times) < 0)):
            before, after = times[back[0] : back[0] + 2]
            raise InputError(
                f"goes back from {before:g} to {after:g}; sort the rows by time", "time_s"
            )
        if len(times) < 2 or times[-1] == times[0]:
            raise InputError("needs rows at two different times at least", "time_s")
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
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError("must be a list of finite numbers", name)
    array.flags.writeable = False
    return array


def profile_data(profile: Profile) -> dict[str, list[float]]:
    """The columns as plain lists."""
    return {name: values.tolist() for name, values in profile.columns.items()}


def profile_csv(profile: Profile) -> str:
    """The text of `profile.csv`."""
    data = profile_data(profile)
    return csv_text(list(data), zip(*data.values(), strict=True))
