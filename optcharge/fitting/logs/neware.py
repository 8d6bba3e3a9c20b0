"""Neware's binary files, nda and ndax, as a table, through fastnda.

Whatever the file's version, fastnda gives volts, milliamperes with charging positive, a net count
of mAh that starts again at each step, and auxiliary temperatures in °C. Its columns' names carry
those units, so they are recognised as any other log's are.
"""

import logging
import mmap
import re
import shutil
import struct
import tempfile
import warnings
import zipfile
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from optcharge.fitting.logs import sizes
from optcharge.fitting.logs.columns import candidates
from optcharge.fitting.logs.headings import heading
from optcharge.fitting.logs.isolated import Format, read_isolated
from optcharge.fitting.logs.numbers import Cells
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.table import Sheet
from optcharge.numerics.arrays import Array

NEWARE = Format(
    "Neware file",
    "fastnda",
    "optcharge[neware]",
    "copy it again, or export it from Neware's software as CSV",
)
NDA_MARK = b"NEWARE"
NOTED_PAUSE_S = 60
_HIGHEST_A = 10_000
_MOST_CLOCK_LOSS_S = 7 * 86400  # In one record. A clock that is set back loses less.
_MAIN_MEMBER = "data.ndc"

# The layout of an nda file, as fastnda has it.
_VERSION_AT = 14
_SHORTEST_HEADER_BYTES = 98
# Where each version's header has the start and the length of the records, if it is known to.
_POINTERS = {
    **dict.fromkeys((*range(1, 19), 20, 22, 23, 24, 25, 27), (64, "<II")),
    **dict.fromkeys((129, 130), (82, "<QQ")),
}
_FIRST_RECORD = b"\x55\x00\x01\x00\x00\x00"
_RECORD_BYTES = 86
_RECORD_MARKS = (0x55, 0x65)  # Of the main channel, and of an auxiliary one.


def is_ndax(path: Path) -> bool:
    """Return whether a zip archive is Neware's. If its contents don't show, its name does."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        members = []
    is_workbook = any(name.startswith(("xl/", "content.xml")) for name in members)
    is_named = path.suffix.lower() in (".nda", ".ndax")
    return _MAIN_MEMBER in members or (is_named and not is_workbook)


def neware_sheets(path: Path, layout: Layout, needed: tuple[str, ...]) -> list[Sheet]:
    """Return the one table of an nda or ndax file. It has every quantity that may be needed.

    Raises:
        InputError: If it is damaged or too large, or its version is unknown.
    """
    return [read_isolated(NEWARE, _read, path, layout)]


def _read(path: Path, layout: Layout) -> Sheet:
    with path.open("rb") as stream:
        is_nda = stream.read(len(NDA_MARK)) == NDA_MARK
    if is_nda:
        _check_nda(path)
    else:
        _check_ndax(path)
    records, notes = _records(path, ".nda" if is_nda else ".ndax")
    if records.is_empty():
        raise NEWARE.damaged("it has no records")
    sizes.check_rows(path, len(records))
    records = records.sort("index")

    headings = list(map(heading, records.columns))
    found = candidates(headings, layout)
    used = {position for positions in found.values() for position in positions}
    cells = {position: _cells(records.to_series(position)) for position in used}

    total_s = _total_time_s(records)
    cells[records.columns.index("total_time_s")] = total_s
    numbers = records["index"].to_numpy().astype(int)
    has_clock = "unix_time_s" in records.columns
    clock_s = _numbers(records["unix_time_s"]) if has_clock else total_s
    clock_gain_s = np.diff(clock_s - total_s, prepend=np.nan)
    _check_records(_numbers(records["current_mA"]), clock_gain_s, numbers)
    notes += _notes_on_missing_records(numbers)
    if "time" not in layout.columns:
        notes += _notes_on_pauses(clock_gain_s, numbers)
    return Sheet("", headings, found, cells, numbers, notes=tuple(notes))


def _check_nda(path: Path) -> None:
    """Refuse a file that is cut short, which fastnda would read as a shorter test."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if _is_cut_short(data):
            raise NEWARE.damaged("it is cut short")


def _is_cut_short(data: mmap.mmap) -> bool:
    if len(data) < _SHORTEST_HEADER_BYTES:
        return True
    if pointer := _POINTERS.get(data[_VERSION_AT]):
        offset, form = pointer
        start, length = struct.unpack_from(form, data, offset)
        return start + length > len(data)

    # With no length to go by, a cut shows only if it falls inside a record.
    start = data.find(_FIRST_RECORD)
    spare_bytes = (len(data) - start) % _RECORD_BYTES
    if start < 0 or not spare_bytes:
        return False
    marks = data[start::_RECORD_BYTES]
    return all(mark in _RECORD_MARKS for mark in marks[-2:])


def _check_ndax(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile:
        raise NEWARE.damaged("it is cut short, or its zip archive is broken") from None
    sizes.check_unpacked(path, sum(member.file_size for member in members))
    if _MAIN_MEMBER not in (member.filename for member in members):
        raise NEWARE.damaged(f"it has no {_MAIN_MEMBER}")


def _records(path: Path, suffix: str) -> tuple[Any, list[str]]:
    """Return fastnda's table, and notes of the doubts that it has."""
    import fastnda
    from fastnda.utils import UnverifiedFormatWarning

    errors = BufferingHandler(capacity=1000)
    errors.setLevel(logging.ERROR)
    logging.getLogger("fastnda").addHandler(errors)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if path.suffix.lower() != suffix:  # fastnda goes by the name.
            path = shutil.copyfile(path, Path(folder, f"log{suffix}"))
        records = fastnda.read(path, cycle_mode="raw")

    doubts = [str(each.message) for each in caught if each.category is UnverifiedFormatWarning]
    doubts += [record.getMessage() for record in errors.buffer]
    first_sentences = (re.split(r"[.!](?:\s|$)", doubt)[0] for doubt in doubts)
    check = "Check the log against an export from Neware's software."
    return records, [f"fastnda says: {sentence}. {check}" for sentence in first_sentences]


def _cells(column: Any) -> Cells:
    if column.dtype.is_numeric():
        return _numbers(column)
    return [text or "" for text in column.to_list()]


def _numbers(column: Any) -> Array:
    return column.to_numpy().astype(float)


def _total_time_s(records: Any) -> Array:
    """Return the time since the test began.

    Most files have only each step's time, which fastnda adds up where the step's number changes.
    A step that is repeated keeps its number, and then that sum goes back.
    """
    total_s = _numbers(records["total_time_s"])
    if "step_time_s" not in records.columns:
        return total_s
    step_s = _numbers(records["step_time_s"])
    for row in np.flatnonzero(np.diff(total_s) < 0) + 1:
        # A lone row that drops back is a fault of the clock, which `timing` mends.
        stays_back = row + 1 < len(step_s) and step_s[row + 1] <= step_s[row - 1]
        if stays_back:
            return _sum_of_steps_s(records, step_s)
    return total_s


def _sum_of_steps_s(records: Any, step_s: Array) -> Array:
    is_new_step = np.diff(step_s) < 0
    for name in {"step_count", "step_index"} & set(records.columns):
        is_new_step |= np.diff(_numbers(records[name])) != 0
    ended_s = np.where(is_new_step, np.nan_to_num(step_s[:-1]), 0)
    return step_s + np.concatenate([[0], ended_s.cumsum()])


def _check_records(current_ma: Array, clock_gain_s: Array, numbers: np.ndarray) -> None:
    """Refuse what no cycler records. fastnda checks no checksum of an nda file."""
    is_absurd = abs(current_ma) > 1000 * _HIGHEST_A
    is_absurd |= clock_gain_s < -_MOST_CLOCK_LOSS_S
    if is_absurd.any():
        raise NEWARE.damaged(f"record {numbers[is_absurd][0]} has an impossible time or current")


def _notes_on_missing_records(numbers: np.ndarray) -> list[str]:
    skipped = (np.diff(numbers) - 1).clip(0)
    if not skipped.any():
        return []
    first = numbers[skipped.nonzero()[0][0]] + 1
    return [f"{skipped.sum()} records are missing or damaged, from number {first}."]


def _notes_on_pauses(clock_gain_s: Array, numbers: np.ndarray) -> list[str]:
    """The test's own time stands still while a test is stopped, though the cell relaxes."""
    is_pause = clock_gain_s > NOTED_PAUSE_S
    if not is_pause.any():
        return []
    return [
        f"The cycler's clock runs {clock_gain_s[is_pause].sum():.0f} s ahead of the test's time, "
        f"from record {numbers[is_pause][0]}, as when a test is paused. That time was left out; "
        "--columns time=unix_time_s counts it."
    ]
