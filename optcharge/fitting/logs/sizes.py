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
