"""A log's time: its column, its unit, its order, and changes of the clocks."""

import datetime

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs.clocks import DAY_S, FIRST_DAY, HOUR_S, is_typed_duration
from optcharge.fitting.logs.intervals import LONG, Intervals
from optcharge.fitting.logs.rows import Rows
from optcharge.fitting.logs.units import UNITS
from optcharge.numerics.arrays import Array

# The ranges that today's dates have in days, as a spreadsheet and as MATLAB count them.
SPREADSHEET_DAYS = (2e4, 8e4)
MATLAB_DAYS = (7.1e5, 7.7e5)
UNIX_SECONDS = (5e8, 5e9)
_MONTHS_OF_SPRING_CHANGES = (3, 4, 9, 10)
_SUNDAY = 6


def time_position(rows: Rows) -> int:
    """Return the first column of time that runs in order. Some call a step's time plain "Time"."""
    found = rows.candidates("time")
    filled = [at for at in found if np.isfinite(rows.values(at)).any()] or found
    for position in filled:
        values = rows.values(position)
        values = values[np.isfinite(values)]
        if rows.is_clock(position) and _is_wall_clock(rows, position, values):
            values = values + HOUR_S * _clocks_go_back(values).cumsum()
        if _in_order(values) is not None:
            return position
    return filled[0]


def read_time(rows: Rows, position: int) -> Array:
    """Return each row's time in seconds, from whatever origin the file has.

    Rows that run from the newest are turned round.

    Raises:
        InputError: If the time goes back, or its unit can't be told.
    """
    values = rows.values(position)
    if len(values) > 2 and _runs_backwards(values):
        rows.kept = rows.kept[::-1]
        rows.notes.append("The rows run from the newest, and were turned round.")

    unit = "s" if rows.is_clock(position) else rows.unit("time", position)
    time_s = rows.take("time", position, unit or _guess_unit(rows, position))
    if _is_wall_clock(rows, position, time_s):
        goes_back = _clocks_go_back(time_s)
        _note_clocks(rows, goes_back, "back", "put in")
        time_s = time_s + HOUR_S * goes_back.cumsum()

    ordered_s = _in_order(time_s)
    if ordered_s is None:
        raise _goes_back(rows, position, time_s)
    if mended := int((ordered_s != time_s).sum()):
        drops = f"The time drops back on {mended} single rows"
        rows.notes.append(f"{drops}, which were given the time of the row before.")
    return ordered_s


def without_skipped_hours(
    rows: Rows,
    position: int,
    intervals: Intervals,
    counted_ah: Array | None,
) -> Array:
    """Return the times, less each hour that the clocks skipped.

    An interval that is an hour too long is such an hour if the counter shows that the current
    didn't flow for it. Where no counter can tell, it must be on a night when clocks do change.
    """
    time_s = intervals.time_s
    if not _is_wall_clock(rows, position, time_s):
        return time_s
    spare_s = intervals.duration_s - HOUR_S
    could_be = (spare_s >= 0) & (spare_s <= 1.5 * intervals.usual_s + 1)
    could_be &= intervals.usual_s < HOUR_S / 2
    is_skipped = np.zeros(len(time_s), bool)
    for row in np.flatnonzero(could_be):
        if counted_ah is not None and np.isfinite(counted_ah[row]) and intervals.is_one_way[row]:
            counted_s = 3600 * counted_ah[row] / intervals.mean_current_a[row]
            is_skipped[row] = abs(counted_s - spare_s[row]) < HOUR_S / 10
        else:
            is_skipped[row] = _is_night_of_change(time_s[row])
    _note_clocks(rows, is_skipped, "forward", "taken out")
    return time_s - HOUR_S * is_skipped.cumsum()


def _runs_backwards(values: Array) -> bool:
    return bool(values[0] > values[-1] and (np.diff(values) <= 0).all())


def _is_wall_clock(rows: Rows, position: int, time_s: Array) -> bool:
    """Whether a column holds dates or times of day, rather than the time since a start."""
    if len(time_s) < 3 or is_typed_duration(rows.sheet.cells[position]):
        return False
    is_dated = time_s[0] > SPREADSHEET_DAYS[0] * DAY_S
    return bool(is_dated or (rows.is_clock(position) and 60 < time_s[0] < DAY_S))


def _clocks_go_back(time_s: Array) -> np.ndarray:
    """Find the rows that are one usual interval on, less an hour."""
    zeros = np.zeros(len(time_s))
    intervals = Intervals(time_s, zeros, zeros)
    real_s = intervals.duration_s + HOUR_S
    is_an_hour = (real_s > -1) & (real_s <= LONG * intervals.usual_s + 1)
    # A step's own time also falls back, but to zero.
    is_past_midnight = time_s > HOUR_S / 2
    return (intervals.duration_s < -HOUR_S / 2) & is_an_hour & is_past_midnight


def _is_night_of_change(time_s: float) -> bool:
    """Whether a date is early on a Sunday in a month when some country's clocks go forward."""
    days, time_of_day_s = divmod(time_s, DAY_S)
    if not SPREADSHEET_DAYS[0] < days < SPREADSHEET_DAYS[1]:
        return False
    date = FIRST_DAY + datetime.timedelta(days=days)
    is_the_day = date.weekday() == _SUNDAY and date.month in _MONTHS_OF_SPRING_CHANGES
    return is_the_day and HOUR_S <= time_of_day_s < 5 * HOUR_S


def _note_clocks(rows: Rows, changes: np.ndarray, way: str, remedy: str) -> None:
    for row in np.flatnonzero(changes)[:10]:
        change = f"The clocks go {way} an hour before line {rows.line(int(row))}"
        rows.notes.append(f"{change}, so that hour was {remedy}.")


def _in_order(time_s: Array) -> Array | None:
    """Return the times with any lone row that drops back mended, or None if more go back."""
    highest_s = np.maximum.accumulate(time_s)
    is_back = time_s < highest_s
    stays_back = (is_back[1:] & is_back[:-1]).any() or is_back[-1:].any()
    return None if stays_back or is_back.sum() > len(time_s) / 5 else highest_s


def _goes_back(rows: Rows, position: int, time_s: Array) -> InputError:
    row = int((np.diff(time_s) < 0).argmax()) + 1
    reason = f"goes back from {time_s[row - 1]:g} to {time_s[row]:g} s"
    if rows.is_clock(position):
        cells = rows.sheet.cells[position]
        earlier = cells[rows.kept[row - 1]]
        later = cells[rows.kept[row]]
        reason = f"goes back from {earlier} to {later}"
    fix = "sort the rows by time, split the file there, or choose the whole test's time"
    place = f"line {rows.line(row)}: {rows.title(position)}"
    return InputError(f"{reason}; {fix} with --columns time=N", place)


def _guess_unit(rows: Rows, position: int) -> str:
    """By its size if it is a date, else by the dates or a counter, else seconds if credible."""
    values = rows.values(position)
    title = rows.title(position)
    if unit := _unit_of_date(values, is_named_date=position in rows.candidates("date")):
        rows.notes.append(f"{title} has no unit. By its size, it is a date in {unit}.")
        return unit
    for at in rows.candidates("date"):
        if at != position and (unit := _unit_by_dates(values, _dates_s(rows, at))):
            rows.notes.append(f"{title} has no unit. By {rows.title(at)}, it is in {unit}.")
            return unit
    for at in rows.candidates("charge"):
        if unit := _unit_by_counter(rows, values, at):
            rows.notes.append(f"{title} has no unit. By {rows.title(at)}, it is in {unit}.")
            return unit
    if np.median(np.diff(values)) < 0.05 and np.ptp(values) < 100:
        reason = f"has no unit, and spans only {np.ptp(values):.3g}"
        raise InputError(f"{reason}; give it with --units time=s, min or h", title)
    fix = "--units time=... changes that."
    rows.notes.append(f"{title} has no unit, so seconds were assumed. {fix}")
    return "s"


def _unit_of_date(values: Array, is_named_date: bool) -> str | None:
    has_small_steps = np.median(np.diff(values)) < 0.01
    if has_small_steps and MATLAB_DAYS[0] < values[0] < MATLAB_DAYS[1]:
        return "d"
    if not is_named_date:
        return None
    if has_small_steps and SPREADSHEET_DAYS[0] < values[0] < SPREADSHEET_DAYS[1]:
        return "d"
    for unit in ("s", "ms", "us", "ns"):
        if UNIX_SECONDS[0] < values[0] * UNITS["time"][unit].size < UNIX_SECONDS[1]:
            return unit
    return None


def _dates_s(rows: Rows, position: int) -> Array:
    dates = rows.values(position)
    is_seconds = rows.is_clock(position) or dates[0] > 1e6
    return dates if is_seconds else DAY_S * dates


def _unit_by_dates(values: Array, dates_s: Array) -> str | None:
    elapsed_s = dates_s[-1] - dates_s[0]
    # The dates may hold a change of the clocks or a pause, which the test's own time doesn't.
    steps_s = np.diff(dates_s)
    jump_s = steps_s[abs(steps_s).argmax()]
    for span_s in (elapsed_s, elapsed_s - jump_s):
        for unit in ("s", "min", "h", "ms", "d"):
            if 0.7 < span_s / (np.ptp(values) * UNITS["time"][unit].size) < 1.4:
                return unit
    return None


def _unit_by_counter(rows: Rows, values: Array, counter: int) -> str | None:
    """Return minutes or hours, if the current takes that long to move the counted charge."""
    charge_unit = rows.unit("charge", counter)
    if not charge_unit or not rows.candidates("current"):
        return None
    current = rows.candidates("current")[0]
    current_size = UNITS["current"][rows.unit("current", current) or "a"].size
    integral = current_size * abs(rows.values(current)[1:]) * np.diff(values)
    counted_as = 3600 * UNITS["charge"][charge_unit].size * abs(np.diff(rows.values(counter)))
    is_telling = (integral > 0.1 * np.nan_to_num(integral).mean()) & np.isfinite(counted_as)
    if is_telling.sum() < 5:
        return None
    size_s = np.median(counted_as[is_telling] / integral[is_telling])
    return next((u for u in ("min", "h") if 0.9 < size_s / UNITS["time"][u].size < 1.1), None)
