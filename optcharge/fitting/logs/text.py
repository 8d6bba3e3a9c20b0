"""Delimited text as a table: its separator, its quoting, and where its preamble ends."""

import csv
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from optcharge.files.errors import InputError
from optcharge.files.reading import open_text
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.table import SEARCHED_LINES, Row, Sheet, find_header, read_table

SEPARATORS = "\t;,| "  # From the likeliest. A comma may be a decimal one, and a space anything.
LONGEST_PREAMBLE_LINES = 20_000
_OVERLAP_LINES = 100
_SEARCHED_CHARACTERS = 20_000  # Of a line.
_NUMBER = re.compile(r"[-+−]?[\d.,:eE+-]+")
_QUOTED_LINE = re.compile(r'"((?:[^"]|"")*+)"[;,\t]*\s*')


def text_sheets(path: Path, layout: Layout, needed: tuple[str, ...]) -> list[Sheet]:
    """Return the one table in a text file."""
    with open_text(path) as stream:
        start = "".join(itertools.islice(stream, 20))
    if not start:
        raise InputError("is empty; copy or export it again")
    if start.count("\0") > 10:
        fix = "if it isn't damaged, export it from the cycler's software as one of those"
        raise InputError(f"isn't text, a workbook, or a MATLAB, Parquet or Neware file; {fix}")
    with open_text(path) as stream:
        sheet = split_table("", stream, layout, needed)
    last_column = sheet.cells.get(len(sheet.headings) - 1)
    if isinstance(last_column, list) and _ends_inside_a_value(path, last_column):
        sheet.cut_line = int(sheet.lines[-1])
    return [sheet]


def split_table(name: str, lines: Iterator[str], layout: Layout, needed: tuple[str, ...]) -> Sheet:
    """Return the table in these lines, by the separator that suits them best."""
    try:
        head = list(itertools.islice(lines, LONGEST_PREAMBLE_LINES))
        if _are_quoted_whole(head[:SEARCHED_LINES]):
            head = list(map(_unquoted, head))
            lines = map(_unquoted, lines)
        skipped = _skippable_lines(head, layout, needed)
        splits = _splits(head[skipped : skipped + SEARCHED_LINES])
        separator = max(splits, key=lambda mark: _merit(splits[mark], mark, layout, needed))
        rows = _rows(itertools.chain(head[skipped:], lines), separator)
        return read_table(name, rows, layout, needed, first_line=skipped + 1)
    except csv.Error as error:
        raise InputError(f"isn't a table of text ({error}); check for an unclosed quote") from None


def _are_quoted_whole(lines: Sequence[str]) -> bool:
    """A spreadsheet that took each line for one cell saves it in quotes."""
    filled = [line[:_SEARCHED_CHARACTERS] for line in lines if line.strip()]
    quoted = [line for line in filled if _QUOTED_LINE.fullmatch(line)]
    return 2 * len(quoted) > len(filled)


def _unquoted(line: str) -> str:
    quoted = _QUOTED_LINE.fullmatch(line)
    return quoted[1].replace('""', '"') if quoted else line


def _skippable_lines(head: Sequence[str], layout: Layout, needed: tuple[str, ...]) -> int:
    """Return how many lines to skip, so that a long preamble's end is among those searched."""
    for first in range(0, len(head), SEARCHED_LINES - _OVERLAP_LINES):
        window = head[first : first + SEARCHED_LINES]
        if first + SEARCHED_LINES >= len(head):
            splits = _splits(window).values()
            return first if first and any(find_header(s, layout, needed) for s in splits) else 0
        ends = _splits(window[-40:]).values()
        if any(_usual_count_of_numbers(rows) >= len(needed) for rows in ends):
            return first
    return 0


def _splits(lines: Sequence[str]) -> dict[str, list[Row]]:
    """Return the lines as each separator would split them."""
    starts = [line[:_SEARCHED_CHARACTERS] for line in lines]
    return {separator: list(_rows(starts, separator)) for separator in SEPARATORS}


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        return (line.split() for line in lines)
    # A quote that opens in a preamble must not swallow the lines after it.
    safe = (line.replace('"', "'") if line.count('"') % 2 else line for line in lines)
    return csv.reader(safe, delimiter=separator, skipinitialspace=separator != "\t")


def _merit(
    head: list[Row],
    separator: str,
    layout: Layout,
    needed: tuple[str, ...],
) -> tuple[bool, int, int]:
    """Return what ranks a separator: a header, rows that fit under it, and how usual it is."""
    header = find_header(head, layout, needed)
    rows_that_fit = header.rows_that_fit if header else 0
    has_header = header is not None and (rows_that_fit > 0 or separator != " ")
    if separator == " ":
        rows_that_fit //= 2  # Spaces also split headings and dates, so they must fit far better.
    has_numbers = rows_that_fit > 0 or _usual_count_of_numbers(head[-40:]) >= len(needed)
    likelihood = len(SEPARATORS) - SEPARATORS.index(separator)
    return has_header, rows_that_fit, likelihood if has_numbers else 0


def _usual_count_of_numbers(rows: Sequence[Row]) -> int:
    counts: Counter[int] = Counter()
    for row in filter(any, rows):
        counts[sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in row)] += 1
    return counts.most_common(1)[0][0] if counts else 0


def _ends_inside_a_value(path: Path, cells: Sequence[str]) -> bool:
    """Return whether the file stops with no line end, on the first digits of the value above."""
    if len(cells) < 3:
        return False
    above, last = cells[-2:]
    if not last.strip("0.,-") or len(last) > len(above) - 2 or not above.startswith(last):
        return False
    with path.open("rb") as stream:
        stream.seek(-4, os.SEEK_END)
        return stream.read().rstrip(b"\0")[-1:] not in b"\r\n"
