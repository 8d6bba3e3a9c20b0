"""From cells to quantities, with a note of everything that it assumed."""

import re
from collections.abc import Sequence

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs.headings import REQUIRED, UNITS
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.sheets import Sheet
from optcharge.fitting.logs.signs import CHARGE, DISCHARGE, signed
from optcharge.fitting.logs.values import DAY_S, clock_seconds, is_clock, numbers, uses_decimal_comma, without_unit
from optcharge.numerics.arrays import Array

BLANK = re.compile(r"|nan|n/?a|#n/a|null|none|-|[-+]?9\.9\d*e\+?37", re.I)  # The last is a meter's overload.
SHOWN = {"s": "s", "a": "A", "ma": "mA", "ua": "µA", "ka": "kA", "v": "V", "mv": "mV", "c": "°C", "k": "K", "f": "°F"}
HIGHEST_V = 100


class Reading:
    def __init__(self, sheet: Sheet, layout: Layout, needed: Sequence[str]) -> None:
        self.sheet, self._layout, self._needed = sheet, layout, needed
        self._notes: list[str] = []
        self._columns: dict[str, str] = {}
        self._rows = np.arange(len(sheet.lines))
        self.first_s = self.last_s = 0.0
        chosen = [
            (without_unit(sheet.cells[at], sheet.headings[at].label), sheet.lines)
            for key in (*REQUIRED[::-1], "temperature", "charge")
            for at in sheet.candidates.get(key, ())
        ]
        self._comma = layout.decimal == "comma" if layout.decimal else uses_decimal_comma(chosen)
        self._parsed: dict[int, Array] = {}

    def log(self, name: str) -> Log:
        at = {quantity: self._position(quantity) for quantity in self._needed[::-1]}
        self._keep_sound_rows(at)
        if "voltage" in at:
            self._drop_lost_voltages(at["voltage"])
        time_s = self._time(at["time"])
        if (
            "voltage" not in at
            and (found := self.sheet.candidates.get("voltage"))
            and np.isfinite(self._raw(found[0])).all()
        ):
            at["voltage"] = found[0]
        voltage_v = self._voltage(at["voltage"]) if "voltage" in at else None
        current_a = self._current(at["current"], voltage_v)
        return Log(
            name,
            time_s,
            current_a,
            0 * time_s if voltage_v is None else voltage_v,
            self._temperature("temperature", time_s),
            self._temperature("ambient", time_s),
            self._soc(current_a),
            self._columns,
            tuple(self._notes),
        )

    def _raw(self, position: int) -> Array:
        if position not in self._parsed:
            cells = without_unit(self.sheet.cells[position], self.sheet.headings[position].label)
            self._parsed[position] = self._clock(position) if is_clock(cells) else numbers(cells, self._comma)
        return self._parsed[position][self._rows]

    def _clock(self, position: int) -> Array:
        cells = self.sheet.cells[position]
        if re.search(r"(?<![:a-z])(mm?|min):s", self._title(position), re.I):
            return clock_seconds([f"0:{text.strip()}" if text.count(":") == 1 else text for text in cells])
        seconds = clock_seconds(cells)
        # A time of day may have its date beside it. One that starts from zero is a duration.
        for at in self.sheet.candidates.get("date", ()) if 60 < seconds[0] < DAY_S else ():
            if isinstance(dates := self.sheet.cells[at], list) and not is_clock(dates):
                dated = clock_seconds([f"{date} {text}" for date, text in zip(dates, cells, strict=True)])
                if np.isfinite(dated).sum() == np.isfinite(seconds).sum():
                    return dated
        return seconds

    def _title(self, position: int) -> str:
        return self.sheet.headings[position].text or f"column {position + 1}"

    def _position(self, quantity: str) -> int:
        found = self.sheet.candidates[quantity]
        filled = [at for at in found if np.isfinite(self._raw(at)).any()] or found
        if quantity == "time":
            # Some cyclers call the time within a step plain "Time".
            return next(
                (at for at in filled if _in_order(self._raw(at)[np.isfinite(self._raw(at))]) is not None), filled[0]
            )
        outs = [at for at in filled if DISCHARGE.search(self._title(at))]
        ins = [at for at in filled if CHARGE.search(self._title(at)) and at not in outs]
        if quantity == "current" and len(ins) == len(outs) == len({self._unit(quantity, at) for at in filled}) == 1:
            into, out = (abs(self._parsed[at]) for at in (*ins, *outs))
            self._parsed[ins[0]] = np.where(np.isnan(into), -out, into - np.nan_to_num(out))
            self._notes.append(f"The current is {self._title(ins[0])} less {self._title(outs[0])}.")
            return ins[0]
        if any(not np.array_equal(self._raw(filled[0]), self._raw(at), equal_nan=True) for at in filled[1:]):
            names = " and ".join(f"{self._title(at)} ({at + 1})" for at in filled)
            raise InputError(f"{names} could each be it; choose with --columns {quantity}=N", quantity)
        return filled[0]

    def _keep_sound_rows(self, at: dict[str, int]) -> None:
        """A row with no number is a comment or a header. One with some must have the others, or leave them blank."""
        sheet, is_log = self.sheet, "voltage" in at
        known = np.array([np.isfinite(self._raw(position)) for position in at.values()]).reshape(len(at), -1)
        is_cut = (sheet.lines == sheet.cut_line) & is_log
        for row in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0) & ~is_cut):
            for position in (position for position, good in zip(at.values(), known[:, row], strict=True) if not good):
                text = str(sheet.cells[position][row]).strip()
                if not is_log or not BLANK.fullmatch(text):
                    raise InputError(
                        f"must be a finite number, not '{text:.40}'",
                        f"line {sheet.lines[row]}: {self._title(position)}",
                    )
        if is_cut.any():
            self._notes.append(f"The last row, line {sheet.cut_line}, is cut short, and was left out.")
        if (partial := known.any(axis=0) & ~known.all(axis=0) & ~is_cut).any():
            self._notes.append(
                f"{partial.sum()} rows lack a value, from line {sheet.lines[partial][0]}, and were left out."
            )
        self._rows = np.flatnonzero(known.all(axis=0) & ~is_cut)
        if len(self._rows) < 2 or not np.ptp(self._raw(at["time"])):
            reason = "needs rows of plain numbers at two different times at least; check --columns"
            raise InputError(reason, self._title(at["time"]))

    def _drop_lost_voltages(self, position: int) -> None:
        """A logger writes 0 or -9999 for a reading that it missed."""
        level = np.median(raw := self._raw(position))
        is_lost = ((raw <= 0) | (raw > 100 * level)) & (level > 1)
        if 0 < is_lost.sum() < len(raw) / 10:
            line, self._rows = self.sheet.lines[self._rows[is_lost][0]], self._rows[~is_lost]
            self._notes.append(f"{is_lost.sum()} rows have no real voltage, from line {line}, and were left out.")

    def _unit(self, quantity: str, position: int) -> str | None:
        return self._layout.units.get(quantity) or self.sheet.headings[position].unit(quantity)

    def _in_base_unit(self, quantity: str, position: int, unit: str) -> Array:
        self._columns[quantity] = f"{self._title(position)}, in {SHOWN.get(unit, unit)}"
        return self._raw(position) * UNITS[quantity][unit][1]

    def _time(self, position: int) -> Array:
        raw = self._raw(position)
        if raw[0] > raw[-1] and (np.diff(raw) <= 0).all() and len(raw) > 2:
            self._rows = self._rows[::-1]
            self._notes.append("The rows run from the newest, and were turned round.")
        unit = (
            "s" if is_clock(self.sheet.cells[position]) else self._unit("time", position) or self._time_unit(position)
        )
        raw_s = self._in_base_unit("time", position, unit)
        if (time_s := _in_order(raw_s)) is None:
            row = int((np.diff(raw_s) < 0).argmax()) + 1
            raise InputError(
                f"goes back from {raw_s[row - 1]:g} to {raw_s[row]:g} s; sort the rows by time, split the file there, "
                "or choose the whole test's time with --columns time=N",
                f"line {self.sheet.lines[self._rows[row]]}: {self._title(position)}",
            )
        if mended := int((time_s != raw_s).sum()):
            self._notes.append(
                f"The time drops back on {mended} single rows, which were given the time of the row before."
            )
        self.first_s, self.last_s = time_s[0], time_s[-1]
        return time_s - time_s[0]

    def _time_unit(self, position: int) -> str:
        """From a column of dates if there is one. Otherwise seconds, unless that would be absurd."""
        raw, title = self._raw(position), self._title(position)
        if position in self.sheet.candidates.get("date", ()):
            is_days = 2e4 < raw[0] < 8e4 and np.median(np.diff(raw)) < 0.01  # As a spreadsheet counts them.
            epochs = [unit for unit in ("s", "ms", "us", "ns") if 5e8 < raw[0] * UNITS["time"][unit][1] < 5e9]
            for unit in ["d"] * bool(is_days) + epochs:
                self._notes.append(f"{title} has no unit. By its size, it is a date in {unit}.")
                return unit
        for at in (at for at in self.sheet.candidates.get("date", ()) if at != position):
            dates = self._raw(at) * (1 if is_clock(self.sheet.cells[at]) or self._raw(at)[0] > 1e6 else DAY_S)
            for unit in ("s", "min", "h", "ms", "d"):
                if 0.7 < (dates[-1] - dates[0]) / (np.ptp(raw) * UNITS["time"][unit][1]) < 1.4:
                    self._notes.append(f"{title} has no unit. By {self._title(at)}, it is in {unit}.")
                    return unit
        if np.median(np.diff(raw)) < 0.05 and np.ptp(raw) < 100:
            raise InputError(
                f"has no unit, and spans only {np.ptp(raw):.3g}; give it with --units time=s, min or h", title
            )
        self._notes.append(f"{title} has no unit, so seconds were assumed. --units time=... changes that.")
        return "s"

    def _voltage(self, position: int) -> Array:
        unit, title, level = self._unit("voltage", position), self._title(position), np.median(self._raw(position))
        if level > HIGHEST_V and unit != "mv" and "voltage" not in self._layout.units:
            if unit and not 0.5 < self._energy_per_charge_v() / (level / 1000) < 2:
                reason = f"says volts, but reads about {level:.0f}; give one cell's voltage, or --units voltage=mV"
                raise InputError(reason, title)
            unit = "mv"
            self._notes.append(f"{title} reads about {level:.0f}, so it holds millivolts.")
        elif unit == "mv" and 0 < level < 5:
            raise InputError(f"reads only {level:g} mV; if that mark groups thousands, give --decimal", title)
        elif not unit:
            self._notes.append(f"{title} has no unit. By its size, it is in volts.")
        return self._in_base_unit("voltage", position, unit or "v")

    def _energy_per_charge_v(self) -> float:
        sizes = []
        for quantity in ("energy", "charge"):
            for at in self.sheet.candidates.get(quantity, ())[:1]:
                sizes.append(
                    np.nanmax(abs(self._raw(at)), initial=0) * UNITS[quantity][self._unit(quantity, at) or ""][1]
                )
        return sizes[0] / sizes[1] if len(sizes) == 2 and sizes[1] else 0.0

    def _current(self, position: int, voltage_v: Array | None) -> Array:
        title, sign = self._title(position), self._layout.charge_sign
        if not (unit := self._unit("current", position)):
            if abs(self._raw(position)).max() > 1000:
                raise InputError(
                    "has no unit, and is too large to pass for amperes; give --units current=mA or A", title
                )
            self._notes.append(f"{title} has no unit, so amperes were assumed. --units current=... changes that.")
        if "voltage" not in self._needed and title.lower() == "current_a":
            sign, voltage_v = sign or "positive", None  # A profile in our own form, whose other columns may be stale.
        texts = (self.sheet.cells[at] for at in self.sheet.candidates.get("mode", ()))
        modes = next(
            (
                [cells[row] for row in self._rows]
                for cells in texts
                if isinstance(cells, list) and cells[self._rows[0]].strip()[:1].isalpha()
            ),
            None,
        )
        current_a, note = signed(self._in_base_unit("current", position, unit or "a"), voltage_v, modes, sign)
        self._notes += [note] * bool(note)
        return current_a

    def _temperature(self, quantity: str, time_s: Array) -> Array | None:
        """The first column of it that reads anything. A sensor that isn't connected reads zero or nonsense."""
        for position in self.sheet.candidates.get(quantity, ()):
            raw = self._raw(position)
            if (known := np.isfinite(raw)).any() and raw[known].any():
                unit = self._unit(quantity, position) or ("k" if np.median(raw[known]) > 200 else "c")
                degc = {"c": raw, "k": raw - 273.15, "f": (raw - 32) / 1.8}[unit]
                if (known := known & (degc > -80) & (degc < 150)).sum() > len(raw) / 20:
                    self._in_base_unit(quantity, position, unit)
                    if unit == "k" and not self._unit(quantity, position):
                        self._notes.append(f"{self._title(position)} has no unit. By its size, it is in kelvin.")
                    return np.interp(time_s, time_s[known], degc[known]) if not known.all() else degc
            self._notes.append(f"{self._title(position)} holds no temperature, and was left out.")
        return None

    def _soc(self, current_a: Array) -> Array | None:
        """Only a column that rises with the charge is believed."""
        for position in self.sheet.candidates.get("soc", ()):
            if np.isfinite(raw := self._raw(position)).all():
                soc = raw if raw.max() < 1.5 else raw / 100
                if -0.01 <= soc[0] <= 1.01 and np.diff(soc) @ (current_a[1:] + current_a[:-1]) > 0:
                    self._columns["soc"] = self._title(position)
                    return soc
                self._notes.append(f"{self._title(position)} doesn't follow the charge, and was left out.")
        return None


def _in_order(time_s: Array) -> Array | None:
    """The times with any lone row that drops back mended, or None if they go back for longer."""
    highest_s = np.maximum.accumulate(time_s)
    is_back = time_s < highest_s
    return (
        None
        if (is_back[1:] & is_back[:-1]).any() or is_back[-1:].any() or is_back.sum() > len(time_s) / 5
        else highest_s
    )
