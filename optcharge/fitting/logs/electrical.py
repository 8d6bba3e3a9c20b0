"""A log's voltage and current: their columns, their units and the current's sign."""

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs.counters import paired_direction
from optcharge.fitting.logs.intervals import Intervals
from optcharge.fitting.logs.rows import Rows
from optcharge.fitting.logs.signs import named_direction, signed
from optcharge.fitting.logs.units import UNITS
from optcharge.numerics.arrays import Array

HIGHEST_V = 100
HIGHEST_UNLABELLED_A = 1000
LARGEST_CELL_AH = 400


def only_position(rows: Rows, quantity: str) -> int:
    """Return the position of the current or the voltage.

    Raises:
        InputError: If columns that differ could each be it.
    """
    found = rows.candidates(quantity)
    filled = [at for at in found if np.isfinite(rows.values(at)).any()] or found
    if quantity == "current":
        charging = [at for at in filled if named_direction(rows.title(at)) > 0]
        discharging = [at for at in filled if named_direction(rows.title(at)) < 0]
        units = {rows.unit(quantity, at) for at in filled}
        if len(charging) == len(discharging) == len(units) == 1:
            rows.subtract(charging[0], discharging[0])
            return charging[0]
    first = rows.values(filled[0])
    if not all(np.array_equal(first, rows.values(at), equal_nan=True) for at in filled[1:]):
        names = " and ".join(f"{rows.title(at)} ({at + 1})" for at in filled)
        raise InputError(f"{names} could each be it; choose with --columns {quantity}=N", quantity)
    return filled[0]


def read_voltage(rows: Rows, position: int) -> Array:
    """Return the voltage in volts, or raise InputError if its size and its unit disagree."""
    unit = rows.unit("voltage", position)
    title = rows.title(position)
    level = np.median(rows.values(position))
    if level > HIGHEST_V and unit != "mv" and "voltage" not in rows.layout.units:
        if unit and not 0.5 < _energy_per_charge_v(rows) / (level / 1000) < 2:
            fix = "give one cell's voltage, or --units voltage=mV"
            raise InputError(f"says volts, but reads about {level:.0f}; {fix}", title)
        unit = "mv"
        rows.notes.append(f"{title} reads about {level:.0f}, so it holds millivolts.")
    elif unit == "mv" and 0 < level < 5:
        fix = "if that mark groups thousands, give --decimal"
        raise InputError(f"reads only {level:g} mV; {fix}", title)
    elif not unit:
        rows.notes.append(f"{title} has no unit. By its size, it is in volts.")
    return rows.take("voltage", position, unit or "v")


def read_current(rows: Rows, position: int) -> Array:
    """Return the current in amperes, with the sign that the file gives it."""
    unit = rows.unit("current", position)
    title = rows.title(position)
    if not unit and abs(rows.values(position)).max() > HIGHEST_UNLABELLED_A:
        reason = "has no unit, and is too large to pass for amperes"
        raise InputError(f"{reason}; give --units current=mA or A", title)
    if not unit:
        fix = "--units current=... changes that."
        rows.notes.append(f"{title} has no unit, so amperes were assumed. {fix}")
    return rows.take("current", position, unit or "a")


def current_from_counter(rows: Rows, position: int, time_s: Array) -> Array:
    """Return the slope of a count of charge, in amperes, for a log that has no current."""
    unit = rows.unit("charge", position)
    title = rows.title(position)
    if not unit and np.ptp(rows.values(position)) < LARGEST_CELL_AH:
        reason = "has no unit, and there is no current to compare it with"
        raise InputError(f"{reason}; give --units charge=Ah or mAh", title)
    if not unit:
        rows.notes.append(f"{title} has no unit. By its size, it is in mAh.")
    charge_ah = rows.take("charge", position, unit or "mah")
    rows.sources["current"] = f"the slope of {title}"
    rows.notes.append(f"There is no current, so it was worked out from {title}.")
    distinct_s, firsts = np.unique(time_s, return_index=True)
    slope_a = 3600 * np.diff(charge_ah[firsts]) / np.diff(distinct_s)
    return np.interp(time_s, distinct_s[1:], slope_a)


def with_charging_positive(rows: Rows, as_logged: Intervals, given_sign: str | None) -> Array:
    """Return the signed current, by the mode, else the voltage, else a pair of counters."""
    try:
        current_a, note = signed(as_logged, _direction_by_mode(rows), given_sign)
    except InputError:
        direction = paired_direction(rows)
        if direction is None:
            raise
        current_a, note = signed(as_logged, direction, given_sign, "the charge counters")
    if note:
        rows.notes.append(note)
    return current_a


def _direction_by_mode(rows: Rows) -> Array:
    for position in rows.candidates("mode"):
        cells = rows.sheet.cells[position]
        if isinstance(cells, list) and cells[rows.kept[0]].strip()[:1].isalpha():
            directions = {mode: named_direction(mode) for mode in set(cells)}
            return np.array([directions[mode] for mode in cells])[rows.kept]
    return np.zeros(len(rows.kept))


def _energy_per_charge_v(rows: Rows) -> float:
    charge_ah = _largest(rows, "charge")
    return _largest(rows, "energy") / charge_ah if charge_ah else 0.0


def _largest(rows: Rows, quantity: str) -> float:
    for position in rows.candidates(quantity):
        if unit := rows.unit(quantity, position):
            return np.nanmax(abs(rows.values(position)), initial=0) * UNITS[quantity][unit].size
    return 0.0
