"""Cells as durations, times of day and dates. One that can't be read becomes NaN."""

import datetime
import math
import re
from collections.abc import Sequence

import numpy as np

from optcharge.fitting.logs.numbers import Cells
from optcharge.numerics.arrays import Array

HOUR_S = 3600.0
DAY_S = 86400.0
FIRST_DAY = datetime.date(1899, 12, 30)  # Dates count from here, as a spreadsheet's do.

_CLOCK = re.compile(
    r"""(?: (?P<days>\d+) \s* (?:d|days?|\.|-) ,? \s* )?
        (?P<hours>\d+) : (?P<minutes>\d+)
        (?: : (?P<seconds>\d+(?:[.,]\d*)?) (?: :(?P<milliseconds>\d{3}) )?
          | (?P<fraction>[.,]\d+) )?
        \s* (?P<half>[ap]m)?""",
    re.I | re.VERBOSE,
)
_DATED = re.compile(
    r"""(?P<date>.*?\d.*?) [ T,]+
        (?P<clock> \d{1,2}:\d\d (?: :\d\d (?:[.,]\d+)? )? \s* (?:[ap]m)? )
        \s* (?P<zone> z | utc | [-+]\d\d:?\d\d )?""",
    re.I | re.VERBOSE,
)
_DATE_FORMATS = (
    "%Y %m %d",
    "%m %d %Y",
    "%d %m %Y",
    "%m %d %y",
    "%d %m %y",
    "%d %b %y",
    "%d %b %Y",
    "%b %d %Y",
    "%d %B %Y",
    "%B %d %Y",
)


def is_clock(cells: Cells) -> bool:
    """Return whether a column's type is a date or a duration, or most of its cells have colons."""
    if not isinstance(cells, list):
        return cells.dtype.kind in "Mm"
    sample = cells[:: max(len(cells) // 20, 1)]
    return 2 * sum(":" in text for text in sample) > len(sample)


def is_typed_duration(cells: Cells) -> bool:
    """Return whether a column's type says that it is a duration, and so no time of day."""
    return not isinstance(cells, list) and cells.dtype.kind == "m"


def typed_seconds(cells: np.ndarray) -> Array:
    """Return the seconds of NumPy's durations, or of its dates since `FIRST_DAY`."""
    if is_typed_duration(cells):
        return cells / np.timedelta64(1, "s")
    since_first_day = cells.astype("datetime64[us]") - np.datetime64(FIRST_DAY)
    return since_first_day / np.timedelta64(1, "s")


def clock_seconds(cells: Sequence[str]) -> Array:
    """Return the seconds of durations such as "2d 03:10:00.5", or of dates since `FIRST_DAY`."""
    texts = [text.strip() for text in cells]
    matches = [None if _CLOCK.fullmatch(text) else _DATED.fullmatch(text) for text in texts]
    if not any(matches):
        return _past_midnight(np.array([_duration_s(text) for text in texts]))

    # A spreadsheet writes midnight as the date alone.
    dates = [match["date"] if match else text for match, text in zip(matches, texts, strict=True)]
    time_of_day_s = np.array([_time_of_day_s(match) if match else 0.0 for match in matches])
    readings = [time_of_day_s + DAY_S * _days(dates, form) for form in _DATE_FORMATS]
    return min(readings, key=_implausibility)


def _implausibility(time_s: Array) -> tuple[int, float]:
    """Of day-first and month-first, the right one reads every date and never jumps by a month."""
    is_read = np.isfinite(time_s)
    return int((~is_read).sum()), float(abs(np.diff(time_s[is_read])).sum())


def _past_midnight(time_s: Array) -> Array:
    """Add a day wherever a time of day starts again."""
    if np.nanmax(time_s, initial=0) >= DAY_S:
        return time_s
    is_read = np.isfinite(time_s)
    is_new_day = np.zeros(len(time_s))
    is_new_day[is_read] = np.diff(time_s[is_read], prepend=0) < -0.9 * DAY_S
    return time_s + DAY_S * is_new_day.cumsum()


def _days(dates: list[str], form: str) -> Array:
    days = {date: _day(date, form) for date in set(dates)}
    return np.array([days[date] for date in dates])


def _day(date: str, form: str) -> float:
    words = " ".join(re.findall(r"\w+", date))
    try:
        return (datetime.datetime.strptime(words, form).date() - FIRST_DAY).days
    except ValueError:
        return math.nan


def _duration_s(text: str) -> float:
    clock = _CLOCK.fullmatch(text)
    if not clock:
        return math.nan
    if clock["fraction"]:  # As in 03:10.5, which is minutes and seconds.
        seconds = clock["minutes"] + clock["fraction"].replace(",", ".")
        return 60 * float(clock["hours"]) + float(seconds)
    hours = float(clock["hours"])
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"].lower() == "pm" else 0)
    return (
        DAY_S * float(clock["days"] or 0)
        + HOUR_S * hours
        + 60 * float(clock["minutes"])
        + float((clock["seconds"] or "0").replace(",", "."))
        + float(clock["milliseconds"] or 0) / 1000
    )


def _time_of_day_s(dated: re.Match[str]) -> float:
    """In UTC, if a zone is given."""
    local_s = _duration_s(dated["clock"])
    zone = dated["zone"]
    if not zone or zone[0] not in "+-":
        return local_s
    offset_s = HOUR_S * int(zone[1:3]) + 60 * int(zone[-2:])
    return local_s - offset_s if zone[0] == "+" else local_s + offset_s
