"""A file as tables of cells, by what it holds and whatever it is called."""

from collections.abc import Callable
from pathlib import Path

from optcharge.files.errors import warn
from optcharge.files.reading import read_head
from optcharge.fitting.logs.matlab import HDF5_MARK, matlab_sheets
from optcharge.fitting.logs.neware import NDA_MARK, is_ndax, neware_sheets
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.parquet import parquet_sheets
from optcharge.fitting.logs.sizes import MAX_LOG_MB
from optcharge.fitting.logs.table import Sheet
from optcharge.fitting.logs.text import text_sheets
from optcharge.fitting.logs.workbook import workbook_sheets

Reader = Callable[[Path, Layout, tuple[str, ...]], list[Sheet]]

_ZIP_MARK = b"PK\3\4"
_XLS_MARK = b"\xd0\xcf\x11\xe0"
_PARQUET_MARKS = (b"PAR1", b"PARE")  # The second is an encrypted file's.
_SHORTEST_TEXT_BYTES = 32
# The readers of files that have no parts, and what to call such a file.
_WITHOUT_PARTS: dict[Reader, str] = {
    text_sheets: "text",
    parquet_sheets: "Parquet",
    neware_sheets: "a Neware file",
}


def sheets(path: Path, layout: Layout, needed: tuple[str, ...]) -> list[Sheet]:
    """Return the tables of a file that have the needed quantities.

    Raises:
        InputError: If there is none, or the file is too large.
    """
    reader = _reader(path)
    if layout.part and reader in _WITHOUT_PARTS:
        kind = _WITHOUT_PARTS[reader]
        reason = f"has no effect, since this is {kind} and not a workbook or a MATLAB file"
        warn(reason, "--part", path)
    return reader(path, layout, needed)


def has_parts(path: Path) -> bool:
    """Return whether the file is of a kind that has sheets or structs to choose from."""
    return _reader(path) not in _WITHOUT_PARTS


def _reader(path: Path) -> Reader:
    """Choose by the file's first bytes. Its name counts only where they don't tell."""
    head = read_head(path, MAX_LOG_MB)
    # A text may begin with the same letters as a mark.
    is_binary = b"\0" in head or len(head) < _SHORTEST_TEXT_BYTES
    if head.startswith(_ZIP_MARK):
        return neware_sheets if is_ndax(path) else workbook_sheets
    if head.startswith(_XLS_MARK):
        return workbook_sheets
    if is_binary and head.startswith(_PARQUET_MARKS):
        return parquet_sheets
    if is_binary and head.startswith(NDA_MARK):
        return neware_sheets
    if head.startswith((b"MATLAB", HDF5_MARK)) or path.suffix.lower() == ".mat":
        return matlab_sheets
    return text_sheets
