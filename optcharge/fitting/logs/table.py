"""From rows of text to a table: where its header is, and the cells of the columns that matter."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs.columns import candidates, is_header
from optcharge.fitting.logs.headings import Heading, heading
from optcharge.fitting.logs.numbers import Cells
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.units import UNITS

Row = list[str]

SEARCHED_LINES = 500
_TOTALS = {"total", "totals", "sum", "mean", "average"}
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")
_UNIT_WORDS = {"#", "%", "w", "ohm"}.union(*UNITS.values())


@dataclass
class Sheet:
    """One table of a file.

    Attributes:
        name: That of its sheet or struct.
        headings: Those of all its columns.
        candidates: For each quantity, the positions of the columns that might hold it.
        cells: Those columns, by position.
        lines: The line that each row came from.
        cut_line: The last line, if it stops short.
        notes: What the file's reader assumed or left out.
    """

    name: str
    headings: list[Heading]
    candidates: dict[str, list[int]]
    cells: dict[int, Cells]
    lines: np.ndarray
    cut_line: int | None = None
    notes: tuple[str, ...] = ()


class Header(NamedTuple):
    """A table's headings, the index of the row after them, and how many rows fit under them."""

    texts: Row
    first_row: int
    rows_that_fit: int


def find_header(head: Sequence[Row], layout: Layout, needed: tuple[str, ...]) -> Header | None:
    """Return the likeliest header among a file's first rows. A preamble may have others."""
    counts = [_count_numbers(row) for row in head]
    widths = [_filled_width(row) for row in head]
    headers = []
    for index, row in enumerate(head):
        filled = sum(bool(cell.strip()) for cell in row)
        if not counts[index] < len(needed) <= filled:
            continue
        texts, first_row = _with_units(head, index)
        if not is_header(texts, layout, needed):
            continue
        below = zip(counts[index:], widths[index:], strict=True)
        fitting = sum(count >= len(needed) and width <= len(row) for count, width in below)
        merit = (fitting, not _is_unit_row(row), index)
        headers.append((merit, Header(texts, first_row, fitting)))
    return max(headers)[1] if headers else None


def read_table(
    name: str,
    rows: Iterator[Row],
    layout: Layout,
    needed: tuple[str, ...],
    first_line: int = 1,
) -> Sheet:
    """Return the table whose header is among the first of these rows.

    Raises:
        InputError: If there is no header and no positions are given, or a row is too long.
    """
    head = list(itertools.islice(rows, SEARCHED_LINES))
    header = find_header(head, layout, needed) or _blank_header(head, layout, needed)
    headings = list(map(heading, header.texts))
    found = candidates(headings, layout)
    used = sorted({position for positions in found.values() for position in positions})

    body = head[header.first_row :]
    numbered = enumerate(itertools.chain(body, rows), first_line + header.first_row)
    pick = itemgetter(*used, used[0])  # With one position alone, it wouldn't give a tuple.
    blanks = [""] * len(headings)
    picked = []
    lines = []
    length = length_before = 0
    for line, row in _records(numbered, _indent(header, body)):
        if len(row) > len(headings) and _count_numbers(row[len(headings) :]):
            reason = "has more values than the header has names; check its separators"
            raise InputError(reason, f"line {line}")
        picked.append(pick(row if len(row) >= len(headings) else row + blanks))
        lines.append(line)
        length_before = length
        length = len(row)

    cells: dict[int, Cells] = {}
    for index, position in enumerate(used):
        cells[position] = [row[index] for row in picked]
    cut_line = lines[-1] if length < length_before else None
    return Sheet(name, headings, found, cells, np.array(lines, int), cut_line)


def _records(numbered: Iterable[tuple[int, Row]], indent: int) -> Iterator[tuple[int, Row]]:
    """Leave out blank rows, comments, totals, and the outer rows of a nested export."""
    for line, row in numbered:
        if not any(row) or (indent and any(row[:indent])):
            continue
        if not row[0].startswith("# ") and row[0].lower() not in _TOTALS:
            yield line, row


def _indent(header: Header, body: Sequence[Row]) -> int:
    """In a nested export the records are indented, and the cycles and steps between them aren't."""
    indent = next((at for at, text in enumerate(header.texts) if text.strip()), 0)
    indented = sum(not any(row[:indent]) for row in body)
    return indent if 2 * indented > len(body) else 0


def _count_numbers(row: Row) -> int:
    return sum(bool(_NUMERIC.match(cell.strip())) for cell in row)


def _filled_width(row: Row) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def _with_units(head: Sequence[Row], index: int) -> tuple[Row, int]:
    """Return a row with any units from the row under it, and the index of the row after both."""
    names = head[index]
    later = range(index + 1, len(head))
    below = next((at for at in later if _filled_width(head[at])), None)
    if below is None or not _is_unit_row(head[below]):
        return names, index + 1
    units = itertools.chain((cell.strip("[]() ") for cell in head[below]), itertools.repeat(""))
    pairs = zip(names, units, strict=False)
    return [f"{name} [{unit}]" if unit else name for name, unit in pairs], below + 1


def _is_unit_row(row: Row) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    return not _count_numbers(row) and 2 * sum(map(_is_unit, filled)) > len(filled)


def _is_unit(text: str) -> bool:
    return text[0] in "[(" or text.lower().lstrip("°").replace(" ", "") in _UNIT_WORDS


def _blank_header(head: Sequence[Row], layout: Layout, needed: tuple[str, ...]) -> Header:
    """A table without headings can be read by position alone."""
    if layout.has_positions(needed) and any(map(any, head)):
        return Header([""] * max(map(len, head)), 0, 0)
    example = ",".join(f"{quantity}=N" for quantity in needed)
    fix = f"give each one's heading or position with --columns {example}"
    reason = f"has no header that names {', '.join(needed)}; {fix}"
    whole_rows = [row for row in head[:-1] or head if _filled_width(row)]
    if whole_rows:
        cells = enumerate(map(str.strip, whole_rows[-1][:16]), 1)
        reason += ". A row reads " + " ".join(f"{at}:{cell:.12}" for at, cell in cells if cell)
    raise InputError(reason)
