"""A table's columns as numbers, on the rows that are sound."""

import re

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs.clocks import DAY_S, clock_seconds, is_clock, typed_seconds
from optcharge.fitting.logs.numbers import Cells, numbers, uses_decimal_comma, without_unit
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.table import Sheet
from optcharge.fitting.logs.units import UNITS, symbol
from optcharge.numerics.arrays import Array

# The last is a meter's overload.
_BLANK = re.compile(r"|nan|nat|n/?a|#n/a|null|none|-|[-+]?9\.9\d*e\+?37", re.I)
_MINUTES_AND_SECONDS = re.compile(r"(?<![:a-z])(mm?|min):s", re.I)


class TooShortError(InputError):
    """A table has too few rows to be a log."""


class Rows:
    """The rows of a table that are kept, and a record of how they were read.

    Attributes:
        kept: The indices of those rows, in the order of time.
        sources: The column and unit that each quantity came from.
        notes: Everything that was assumed, changed or left out.
    """

    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        self.sheet = sheet
        self.layout = layout
        self.kept = np.arange(len(sheet.lines))
        self.sources: dict[str, str] = {}
        self.notes = list(sheet.notes)
        self._parsed: dict[int, Array] = {}
        if layout.decimal:
            self._decimal_comma = layout.decimal == "comma"
        else:
            quantities = ("voltage", "current", "time", "temperature", "charge")
            columns = (self._cells(at) for key in quantities for at in self.candidates(key))
            self._decimal_comma = uses_decimal_comma(columns, sheet.lines)

    def candidates(self, quantity: str) -> list[int]:
        """Return the positions of the columns that might hold a quantity."""
        return self.sheet.candidates[quantity]

    def title(self, position: int) -> str:
        """Return what to call a column."""
        return self.sheet.headings[position].text or f"column {position + 1}"

    def line(self, row: int) -> int:
        """Return the file's line for a kept row."""
        return int(self.sheet.lines[self.kept[row]])

    def unit(self, quantity: str, position: int) -> str | None:
        """Return the unit that the user gave, or else the heading's, if either did."""
        return self.layout.units.get(quantity) or self.sheet.headings[position].unit(quantity)

    def is_clock(self, position: int) -> bool:
        """Return whether a column is written as clock times, whose values are then seconds."""
        return is_clock(self.sheet.cells[position])

    def values(self, position: int) -> Array:
        """Return a column's numbers, with NaN where it has none."""
        if position not in self._parsed:
            if self.is_clock(position):
                self._parsed[position] = self._clock_seconds(position)
            else:
                self._parsed[position] = numbers(self._cells(position), self._decimal_comma)
        return self._parsed[position][self.kept]

    def take(self, quantity: str, position: int, unit: str) -> Array:
        """Record a column as a quantity's source, and return it in the base unit."""
        self.sources[quantity] = f"{self.title(position)}, in {symbol(unit)}"
        return self.values(position) * UNITS[quantity][unit].size

    def subtract(self, into: int, out_of: int) -> None:
        """Make a column of charging current the net one, given that of discharging current."""
        charging = abs(self._parsed[into])
        discharging = abs(self._parsed[out_of])
        net = charging - np.nan_to_num(discharging)
        self._parsed[into] = np.where(np.isnan(charging), -discharging, net)
        self.notes.append(f"The current is {self.title(into)} less {self.title(out_of)}.")

    def keep_sound(self, positions: list[int], allows_blanks: bool) -> None:
        """Keep the rows that have a number in each of these columns.

        A row with none is a comment or a header. One with some must have the others too, or leave
        them blank if that is allowed.
        """
        lines = self.sheet.lines
        has_number = np.array([np.isfinite(self.values(position)) for position in positions])
        is_whole = has_number.all(axis=0)
        is_cut = (lines == self.sheet.cut_line) & allows_blanks
        is_partial = has_number.any(axis=0) & ~is_whole & ~is_cut
        for row in np.flatnonzero(is_partial):
            for position in np.array(positions)[~has_number[:, row]]:
                text = str(self.sheet.cells[position][row]).strip()
                if not (allows_blanks and _BLANK.fullmatch(text)):
                    place = f"line {lines[row]}: {self.title(position)}"
                    raise InputError(f"must be a finite number, not '{text:.40}'", place)
        if is_cut.any():
            self.notes.append(f"The last row, line {lines[-1]}, is cut short, and was left out.")
        if is_partial.any():
            lack = f"{is_partial.sum()} rows lack a value, from line {lines[is_partial][0]}"
            self.notes.append(f"{lack}, and were left out.")
        self.kept = np.flatnonzero(is_whole & ~is_cut)

    def drop_lost_voltages(self, position: int) -> None:
        """Leave out the rows where a logger wrote 0 or -9999 for a reading that it missed."""
        voltage = self.values(position)
        level = np.median(voltage)
        is_lost = (voltage <= 0) | (voltage > 100 * level)
        if level > 1 and 0 < is_lost.sum() < len(voltage) / 10:
            lost = f"{is_lost.sum()} rows have no real voltage"
            line = self.line(int(is_lost.argmax()))
            self.notes.append(f"{lost}, from line {line}, and were left out.")
            self.kept = self.kept[~is_lost]

    def _cells(self, position: int) -> Cells:
        heading = self.sheet.headings[position]
        unit = heading.label or heading.words[1:][-1:]  # As in "Time (s)", or in "time_s".
        return without_unit(self.sheet.cells[position], unit)

    def _clock_seconds(self, position: int) -> Array:
        column = self.sheet.cells[position]
        if not isinstance(column, list):
            return typed_seconds(column)
        cells = [text.strip() for text in column]
        if _MINUTES_AND_SECONDS.search(self.title(position)):
            return clock_seconds([f"0:{text}" if text.count(":") == 1 else text for text in cells])
        seconds = clock_seconds(cells)
        if not 60 < seconds[0] < DAY_S:
            return seconds  # One that starts from zero is a duration.
        # A time of day may have its date beside it.
        for at in self.candidates("date"):
            if not self.is_clock(at):
                pairs = zip(self.sheet.cells[at], cells, strict=True)
                dated = clock_seconds([f"{date} {time}" for date, time in pairs])
                if np.isfinite(dated).sum() == np.isfinite(seconds).sum():
                    return dated
        return seconds
