"""A current over time, as it is replayed, saved and read."""

import csv
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from optcharge.files.errors import InputError, blaming, suggestion
from optcharge.files.reading import read_text
from optcharge.files.writing import csv_text
from optcharge.problem.system import Array

_REQUIRED = ("time_s", "current_a")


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
                raise InputError(f"needs one value for each time: {len(times)}, not {len(values)}", name)
        if len(back := np.flatnonzero(np.diff(times) < 0)):
            before, after = times[back[0] : back[0] + 2]
            raise InputError(f"goes back from {before:g} to {after:g}; sort the rows by time", "time_s")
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


def load_profile(path: str | Path) -> Profile:
    """The `time_s` and `current_a` columns of a CSV file. Any other column is ignored."""
    with blaming(path):
        lines = read_text(Path(path)).split("\n")
        header_index, separator, positions = _find_header(lines)
        rows, width = [], len(_cells(lines[header_index], separator))
        for number, line in enumerate(lines[header_index + 1 :], header_index + 2):
            cells = _cells(line, separator)
            if any(cells) and not line.startswith("# "):  # "#N/A" is a spreadsheet's error, not a comment.
                if any(cells[width:]):
                    raise InputError("has more values than the header has names", f"line {number}")
                rows.append([_number(cells, position, f"line {number}: {name}") for name, position in positions])
        return Profile(*np.reshape(rows, (-1, 2)).T)


def _find_header(lines: list[str]) -> tuple[int, str, list[tuple[str, int]]]:
    for index, line in enumerate(lines[:100]):
        for separator in ",;\t|":
            names = [name.lower() for name in _cells(line, separator)]
            if all(name in names for name in _REQUIRED):
                if any(names.count(name) > 1 for name in _REQUIRED):
                    raise InputError("names time_s or current_a twice; keep one of each", f"line {index + 1}")
                return index, separator, [(name, names.index(name)) for name in _REQUIRED]
    raise InputError("has no header with the columns time_s and current_a; add one")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"isn't a CSV file ({error})") from None


def _number(cells: list[str], position: int, key: str) -> float:
    text = cells[position] if position < len(cells) else ""
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"'{text}' could be thousands or decimals; write it with a point or no comma", key)
    try:
        value = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"must be a finite number, not '{text:.40}'", key)
    return value
