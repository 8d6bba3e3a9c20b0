"""A program that writes a workbook's sheets out as rows of text.

The workbook library allocates each sheet whole, and aborts its process when it can't. So `workbook`
runs this as a process of its own, with capped memory. It imports nothing of optcharge's, to start
quickly.

    python unpack_workbook.py WORKBOOK FOLDER MOST_CELLS MOST_BYTES

FOLDER gets a file for each sheet, named by its index, with a JSON list on each line. Standard
output gets one JSON object, with each sheet's number of rows under its name.
"""

import contextlib
import datetime
import json
import sys
from pathlib import Path

# Exit statuses. An abort also means that the workbook is too large.
DAMAGED = 3
TOO_LARGE = 4
_BASE_MEMORY_BYTES = 500_000_000
_MEMORY_PER_BYTE = 3


def main(workbook: Path, folder: Path, most_cells: int, most_bytes: int) -> None:
    """Unpack every sheet, or raise MemoryError once they pass a limit."""
    from python_calamine import CalamineWorkbook

    _cap_memory(_BASE_MEMORY_BYTES + _MEMORY_PER_BYTE * most_bytes)
    with workbook.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    heights = {}
    cells = 0
    written_bytes = 0
    for index, name in enumerate(book.sheet_names):
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        cells += (last_row + 1) * (last_column + 1)
        if cells > most_cells:
            raise MemoryError
        rows = sheet.to_python(skip_empty_area=False)
        heights[name] = len(rows)
        with (folder / str(index)).open("w", encoding="ascii") as out:
            for row in rows:
                written_bytes += out.write(json.dumps(list(map(_cell_text, row))) + "\n")
                if written_bytes > most_bytes:
                    raise MemoryError
    print(json.dumps(heights))


def _cap_memory(most_bytes: int) -> None:
    # Windows has no such limits, and a lower one may be in force already.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        present_bytes = resource.getrlimit(resource.RLIMIT_AS)[0]
        if present_bytes == resource.RLIM_INFINITY or present_bytes > most_bytes:
            resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date) and value.year <= 1900:
        # A duration of over a day, in a cell that is formatted as a time of day.
        moment = datetime.datetime.fromisoformat(value.isoformat())
        value = moment - datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        return f"0:00:{value.total_seconds()}"
    return str(value)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4]))
    except MemoryError:
        sys.exit(TOO_LARGE)
    except BaseException as error:  # The library is in Rust, and a damaged file can make it panic.
        print(json.dumps(str(error)))
        sys.exit(TOO_LARGE if "limit exceeded" in str(error) else DAMAGED)
