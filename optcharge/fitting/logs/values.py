"""Cells as numbers and as times. One that can't be read becomes NaN."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from optcharge.files.errors import InputError
from optcharge.numerics.arrays import Array

DAY_S = 86400.0
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}
CLOCK = re.compile(
    r"(?:(\d+)\s*(?:d|days?|\.|-),?\s*)?(\d+):(\d+)(?::(\d+(?:[.,]\d*)?)(?::(\d{3}))?|([.,]\d+))?\s*([ap]m)?", re.I
)
DATED = re.compile(r"(.*?\d.*?)[ T,]+(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?)\s*(z|utc|[-+]\d\d:?\d\d)?", re.I)
DATE_FORMATS = (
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
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": None, "\u202f": None, " ": None, "'": None, "’": None})  # noqa: RUF001


def uses_decimal_comma(columns: Iterable[tuple[Any, np.ndarray]]) -> bool:
    """From columns of cells and their lines. "1,234" alone could be either, and is refused."""
    doubtful = None
    for cells, lines in columns:
        for text, line in zip(cells, lines, strict=True) if isinstance(cells, list) else ():
            if ("," in text or "." in text) and re.fullmatch(
                r"[-+]?[\d.,]+([eE][-+]?\d+)?", text := text.translate(_TIDY)
            ):
                if "," in text and "." in text:
                    return text.rfind(",") > text.rfind(".")
                mark = "," if "," in text else "."
                if text.count(mark) > 1 or not GROUPED[mark].fullmatch(text):
                    return (mark == ",") == (text.count(mark) == 1)
                doubtful = doubtful or (mark == "," and (text, line))
    if doubtful:
        reason = f"'{doubtful[0]}' could be thousands or decimals; say which mark is the decimal one with --decimal"
        raise InputError(reason, f"line {doubtful[1]}")
    return False


def without_unit(cells: Any, label: Sequence[str]) -> Any:
    """Cells such as "3.6 V" may repeat their heading's unit. Any other unit stays, to be refused."""
    suffix = re.compile(rf"(?<=\d)\s*°?{re.escape(''.join(label))}\s*$", re.I)
    repeats = label and isinstance(cells, list) and any(map(suffix.search, cells[:20]))
    return [suffix.sub("", text) for text in cells] if repeats else cells


def numbers(cells: Any, decimal_comma: bool) -> Array:
    if isinstance(cells, np.ndarray):
        values = cells
    else:
        try:
            values = np.array(list(map(float, cells)) if not decimal_comma else [_number(text, True) for text in cells])
        except ValueError:
            values = np.array([_number(text, decimal_comma) for text in cells])
    return np.where(abs(values) < 1e30, values, np.nan)


def _number(text: str, decimal_comma: bool) -> float:
    group = "." if decimal_comma else ","
    if not text.isascii() or " " in text or "'" in text:
        text = unicodedata.normalize("NFKC", text).translate(_TIDY)
    if group in text and GROUPED[group].fullmatch(text):
        text = text.replace(group, "")
    try:
        return float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        negative = re.fullmatch(r"\(([\d.,eE+-]+)\)|([\d.,]+)-", text)  # As accountants write it.
        return -_number(negative[1] or negative[2], decimal_comma) if negative else math.nan


def is_clock(cells: Any) -> bool:
    sample = cells[:: max(len(cells) // 20, 1)] if isinstance(cells, list) else []
    return 2 * sum(":" in text for text in sample) > len(sample)


def clock_seconds(cells: Sequence[str]) -> Array:
    """Durations such as "2d 03:10:00.5", or dates with their time of day."""
    parts = [None if CLOCK.fullmatch(text.strip()) else DATED.fullmatch(text.strip()) for text in cells]
    seconds = np.array(
        [_clock(part[2] if part else text.strip()) - _zone(part) for part, text in zip(parts, cells, strict=True)]
    )
    if not any(parts):
        # A time of day passes midnight.
        known, wraps = np.isfinite(seconds), np.zeros(len(cells))
        wraps[known] = np.diff(seconds[known], prepend=0) < -0.9 * DAY_S
        return seconds + DAY_S * wraps.cumsum() * (np.nanmax(seconds, initial=0) < DAY_S)
    dates = [part[1] if part else "" for part in parts]
    readings = [seconds + DAY_S * np.array([days[date] for date in dates]) for days in _calendars(set(dates))]
    # Of day-first and month-first, the right one has no jump of a month or more.
    return min(readings, key=lambda times: (np.isnan(times).sum(), np.nansum(abs(np.diff(times[np.isfinite(times)])))))


def _calendars(dates: set[str]) -> Iterable[dict[str, float]]:
    def day(date: str, form: str) -> float:
        try:
            return float(datetime.datetime.strptime(" ".join(re.findall(r"\w+", date)), form).toordinal() - 730_000)
        except ValueError:
            return math.nan

    return ({date: day(date, form) for date in dates} for form in DATE_FORMATS)


def _clock(text: str) -> float:
    if not (found := CLOCK.fullmatch(text)):
        return math.nan
    days, hours, minutes, seconds, milliseconds, fraction, half = found.groups()
    if fraction:  # Minutes and seconds.
        return 60 * float(hours) + float(minutes + fraction.replace(",", "."))
    hour = float(hours) % 12 + 12 * (half.lower() == "pm") if half else float(hours)
    return (
        float(days or 0) * DAY_S
        + 3600 * hour
        + 60 * float(minutes)
        + float((seconds or "0").replace(",", "."))
        + float(milliseconds or 0) / 1000
    )


def _zone(dated: re.Match[str] | None) -> float:
    zone = dated[3] if dated else None
    return int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:])) if zone and zone[0] in "+-" else 0
