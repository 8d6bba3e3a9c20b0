"""How large a log may be, on disk and once it is unpacked.

The limits on unpacking grow with the file, since real measurements never compress very far.
"""

from pathlib import Path

from optcharge.files.errors import InputError

MAX_LOG_MB = 1000
SPARE_UNPACKED_MB = 100
MOST_COMPRESSION = 50
SPARE_WORKBOOK_CELLS = 5_000_000
SPARE_MATLAB_VALUES = 25_000_000
SPARE_MATLAB_ARRAYS = 50_000
FILE_BYTES_PER_MATLAB_ARRAY = 100  # In format 7.3, even an empty array takes more.
SPARE_ROWS = 2_000_000
SPARE_READING_S = 20
READING_S_PER_MB = 2


def most_unpacked_bytes(path: Path) -> int:
    """Return how many bytes this file may unpack to."""
    return SPARE_UNPACKED_MB * 10**6 + MOST_COMPRESSION * path.stat().st_size


def check_unpacked(path: Path, unpacked_bytes: int) -> None:
    """Raise InputError if this file may not unpack to so many bytes."""
    most_bytes = most_unpacked_bytes(path)
    if unpacked_bytes > most_bytes:
        raise InputError(
            f"unpacks to over {most_bytes / 1e6:.0f} MB, the limit for a file of its size; "
            "check that it is the right file, or export the log as CSV"
        )


def check_rows(path: Path, rows: int) -> None:
    """Raise InputError if this Parquet or Neware file may not have so many rows."""
    most_rows = SPARE_ROWS + path.stat().st_size
    if rows > most_rows:
        raise InputError(
            f"has over {most_rows:,} rows, the limit for a file of its size; "
            "check that it is the right file, or thin it out"
        )


def most_matlab_arrays(path: Path) -> int:
    """Return how many fields and cells this MATLAB 7.3 file may have in all."""
    return SPARE_MATLAB_ARRAYS + path.stat().st_size // FILE_BYTES_PER_MATLAB_ARRAY


def most_reading_s(path: Path) -> int:
    """Return the seconds of processor time that a library may take to unpack this file."""
    return SPARE_READING_S + READING_S_PER_MB * path.stat().st_size // 10**6
