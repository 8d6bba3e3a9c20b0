"""A log's temperatures and its SOC, from those of their columns that can be believed."""

from typing import NamedTuple

import numpy as np

from optcharge.fitting.logs.intervals import Intervals, before
from optcharge.fitting.logs.rows import Rows
from optcharge.numerics.arrays import Array

LOWEST_DEGC = -80
HIGHEST_DEGC = 150
LEAST_SHARE_OF_ROWS = 0.05


class _Sensor(NamedTuple):
    position: int
    unit: str
    degc: Array


def cell_temperature(rows: Rows, time_s: Array) -> Array | None:
    """Return the hottest of the cell's sensors, in °C, since that is the one that limits it."""
    positions = rows.candidates("temperature")
    titles = {rows.title(at): at for at in positions}
    if {"temperature_degc", "surface_temperature_degc"} <= set(titles):
        # Our own profile.csv. The first is the model's core, which no sensor reads.
        positions = [titles["surface_temperature_degc"]]
    sensors = _working_sensors(rows, "temperature", positions, time_s)
    if not sensors:
        return None

    headings = rows.sheet.headings
    on_cell = [each for each in sensors if headings[each.position].is_cell_sensor] or sensors
    # One that never changes, while others do, is stuck or is a setting.
    live = [each for each in on_cell if np.ptp(each.degc)] or on_cell
    hottest = max(live, key=lambda each: _peak_degc(each.degc))
    if len(sensors) > 1:
        others = ", ".join(rows.title(each.position) for each in sensors if each is not hottest)
        rows.notes.append(
            f"{rows.title(hottest.position)} was taken as the cell's hottest sensor, "
            f"and not {others}. --columns temperature=... chooses another."
        )
    return _take(rows, "temperature", hottest)


def ambient_temperature(rows: Rows, time_s: Array) -> Array | None:
    """Return the likeliest of the ambient's sensors that works, in °C."""
    sensors = _working_sensors(rows, "ambient", rows.candidates("ambient"), time_s)
    if len(sensors) > 1:
        others = ", ".join(rows.title(each.position) for each in sensors[1:])
        rows.notes.append(
            f"{rows.title(sensors[0].position)} was taken as the ambient, "
            f"and not {others}. --columns ambient=... chooses another."
        )
    return _take(rows, "ambient", sensors[0]) if sensors else None


def state_of_charge(rows: Rows, intervals: Intervals) -> Array | None:
    """Return the SOC from 0 to 1, if a column of it rises with the charge."""
    for position in rows.candidates("soc"):
        values = rows.values(position)
        if not np.isfinite(values).all():
            continue
        soc = values if values.max() < 1.5 else values / 100
        if -0.01 <= soc[0] <= 1.01 and _rises_with_charge(soc, intervals):
            rows.sources["soc"] = rows.title(position)
            return soc
        rows.notes.append(f"{rows.title(position)} doesn't follow the charge, and was left out.")
    return None


def _rises_with_charge(soc: Array, intervals: Intervals) -> bool:
    """By the current. If the SOC moves only across gaps, by the voltage there."""
    gained = soc - before(soc)
    flow_a = intervals.current_a + before(intervals.current_a)
    is_close = ~intervals.is_long
    agreement = gained[is_close] @ flow_a[is_close]
    return bool((agreement or gained[~is_close] @ intervals.rise_v[~is_close]) > 0)


def _working_sensors(
    rows: Rows,
    quantity: str,
    positions: list[int],
    time_s: Array,
) -> list[_Sensor]:
    sensors = []
    for position in positions:
        if sensor := _read_sensor(rows, quantity, position, time_s):
            sensors.append(sensor)
        else:
            rows.notes.append(f"{rows.title(position)} holds no temperature, and was left out.")
    return sensors


def _read_sensor(rows: Rows, quantity: str, position: int, time_s: Array) -> _Sensor | None:
    """A sensor that isn't connected reads zero or nonsense. Lost readings are interpolated."""
    values = rows.values(position)
    known = values[np.isfinite(values)]
    if not known.any():
        return None
    unit = rows.unit(quantity, position) or ("k" if np.median(known) > 200 else "c")
    degc = {"c": values, "k": values - 273.15, "f": (values - 32) / 1.8}[unit]
    is_real = (degc > LOWEST_DEGC) & (degc < HIGHEST_DEGC)
    if is_real.mean() <= LEAST_SHARE_OF_ROWS:
        return None
    if not is_real.all():
        degc = np.interp(time_s, time_s[is_real], degc[is_real])
    return _Sensor(position, unit, degc)


def _peak_degc(degc: Array) -> float:
    """Return the highest temperature that holds for two rows, so that a spike doesn't count."""
    return float(np.minimum(degc[1:], degc[:-1]).max())


def _take(rows: Rows, quantity: str, sensor: _Sensor) -> Array:
    rows.take(quantity, sensor.position, sensor.unit)
    if sensor.unit == "k" and not rows.unit(quantity, sensor.position):
        title = rows.title(sensor.position)
        rows.notes.append(f"{title} has no unit. By its size, it is in kelvin.")
    return sensor.degc
