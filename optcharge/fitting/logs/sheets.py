"""A file as tables of cells, by what it holds and whatever it is called."""

from pathlib import Path

from optcharge.files.errors import warn
from optcharge.files.reading import read_head
from optcharge.fitting.logs.matlab import matlab_sheets
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.sizes import MAX_LOG_MB
from optcharge.fitting.logs.table import Sheet
from optcharge.fitting.logs.text import text_sheet
from optcharge.fitting.logs.workbook import workbook_sheets

_WORKBOOK_MARKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")


def sheets(path: Path, layout: Layout, needed: tuple[str, ...]) -> list[Sheet]:
    """Return the tables of a file that have the needed quantities.

    Raises:
        InputError: If there is none, or the file is too large.
    """
    if _is_workbook(path):
        return workbook_sheets(path, layout, needed)
    if _is_matlab(path):
        return matlab_sheets(path, layout, needed)
    if layout.part:
        warn(
            "has no effect, since this is text and not a workbook or a MATLAB file", "--part", path
        )
    return [text_sheet(path, layout, needed)]


def has_parts(path: Path) -> bool:
    """Return whether the file is of a kind that has sheets or structs to choose from."""
    return _is_workbook(path) or _is_matlab(path)


def _is_workbook(path: Path) -> bool:
    return read_head(path, MAX_LOG_MB).startswith(_WORKBOOK_MARKS)


def _is_matlab(path: Path) -> bool:
    return read_head(path, MAX_LOG_MB).startswith(b"MATLAB") or path.suffix.lower() == ".mat"
