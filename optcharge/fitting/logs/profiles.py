"""What a file may hold, beside its time and its current, to be replayed as a profile."""

import difflib

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs.headings import Heading
from optcharge.fitting.logs.intervals import before
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.reading import is_own_form
from optcharge.fitting.logs.table import Sheet

UNAPPLIED_INPUTS = ("heating_w", "cooling_w")
NOTED_DRIFT = 0.02  # Of the log's range of charge.
_INPUT_WORDS = {"heating", "cooling", "heater", "cooler"}
_POWER_WORDS = {"power", "w", "kw", "mw", "watt", "watts"}
_SAVED_SIGNALS = ["time_s", "current_a", "soc", "voltage_v", "temperature_degc"]


def refuse_other_inputs(sheet: Sheet) -> None:
    """Raise InputError for a column that asks for something that a replay wouldn't do."""
    for heading in sheet.headings:
        if _is_thermal_input(heading):
            reason = "is an input that can't be applied, since a profile sets only the current"
            raise InputError(f"{reason}; remove the column to replay that alone", heading.text)


def replay_notes(log: Log, sheet: Sheet) -> list[str]:
    """Return notes of what a replay of this log's current leaves out."""
    return _notes_on_own_form(sheet) if is_own_form(log.columns) else _notes_on_drift(log)


def _notes_on_own_form(sheet: Sheet) -> list[str]:
    """Return a note of the columns that weren't applied, unless they are a result's signals."""
    texts = [heading.text for heading in sheet.headings]
    if texts[: len(_SAVED_SIGNALS)] == _SAVED_SIGNALS:
        return []
    used = {*sheet.candidates["time"][:1], *sheet.candidates["current"]}
    others = ", ".join(text for at, text in enumerate(texts) if text and at not in used)
    return [f"Only the time and the current are applied, and not {others}."] if others else []


def _notes_on_drift(log: Log) -> list[str]:
    """Return a note if a current that is linear between rows moves another charge than the log."""
    mean_a = (log.current_a + before(log.current_a)) / 2
    replayed_ah = np.cumsum(mean_a * log.duration_s) / 3600
    if abs(replayed_ah - log.charge_ah).max() <= NOTED_DRIFT * np.ptp(log.charge_ah):
        return []
    return [
        "A profile's current is linear between rows, even across a gap, so it moves "
        f"{replayed_ah[-1]:.4g} Ah where the log shows {log.charge_ah[-1]:.4g} Ah."
    ]


def _is_thermal_input(heading: Heading) -> bool:
    words = {*heading.words, *heading.label}
    if words & _INPUT_WORDS and words <= _INPUT_WORDS | _POWER_WORDS:
        # A cycler's plain "Heater" is a state that it logged.
        return bool(words & _POWER_WORDS or words & {"heating", "cooling"})
    misspelt = difflib.get_close_matches(heading.text.lower(), UNAPPLIED_INPUTS, cutoff=0.88)
    return bool(misspelt)
