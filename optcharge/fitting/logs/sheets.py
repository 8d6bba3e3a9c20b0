"""A file as tables of cells: delimited text, a workbook's sheets, or MATLAB's structs."""

import csv
import datetime
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from optcharge.files.errors import InputError
from optcharge.files.reading import open_text, read_head
from optcharge.fitting.logs.columns import candidates, is_header
from optcharge.fitting.logs.headings import UNITS, Heading, heading
from optcharge.fitting.logs.options import Layout

MAX_LOG_MB = 1000
SEPARATORS = "\t;,| "
SEARCHED_LINES = 500
TOTALS = {"total", "totals", "sum", "mean", "average"}
NUMERIC = re.compile(r"[-+−]?[.,]?\d")


@dataclass
class Sheet:
    """The columns that might matter, by position, with the line that each row came from."""

    name: str
    headings: list[Heading]
    candidates: dict[str, list[int]]
    cells: dict[int, Any]
    lines: np.ndarray
    cut_line: int | None = None  # The last, if it stops short.


def sheets(path: Path, layout: Layout, needed: Sequence[str]) -> list[Sheet]:
    """By what the file holds, whatever it is called."""
    head = read_head(path, MAX_LOG_MB)
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        return _workbook(path, layout, needed)
    if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return _matlab(path, layout, needed)
    return [_text(path, layout, needed)]


def _text(path: Path, layout: Layout, needed: Sequence[str]) -> Sheet:
    try:
        with open_text(path) as stream:
            head = list(itertools.islice(stream, SEARCHED_LINES))
        if "".join(head[:20]).count("\0") > 10:
            raise InputError(
                "isn't text, a workbook or a MATLAB file; export it from the cycler's software as one of those"
            )
        splits = {separator: [next(_rows([line[:20_000]], separator), []) for line in head] for separator in SEPARATORS}
        separator = max(splits, key=lambda s: _merit(splits[s], s, layout, needed))
        with open_text(path) as stream:
            sheet = _table("", _rows(stream, separator), layout, needed, splits[separator])
        if _ends_inside_a_value(path, sheet.cells.get(len(sheet.headings) - 1, [])):
            sheet.cut_line = int(sheet.lines[-1])
        return sheet
    except csv.Error as error:
        raise InputError(f"isn't a table of text ({error}); check for an unclosed quote") from None


def _ends_inside_a_value(path: Path, cells: Sequence[str]) -> bool:
    """The file stops with no line end, on the first few digits of the value above."""
    if len(cells) < 3 or not cells[-1].strip("0.,-") or len(cells[-1]) > len(cells[-2]) - 2:
        return False
    with path.open("rb") as stream:
        stream.seek(-4, os.SEEK_END)
        return cells[-2].startswith(cells[-1]) and stream.read().rstrip(b"\0")[-1:] not in b"\r\n"


def _merit(head: list[list[str]], separator: str, layout: Layout, needed: Sequence[str]) -> tuple[bool, int, int]:
    """Spaces are the last resort, and commas may be decimal ones."""
    rows, at = _header(head, layout, needed)
    width = _width(head)
    return (
        at is not None and (rows > 0 or separator != " "),
        rows,
        (width >= len(needed)) * (len(SEPARATORS) - SEPARATORS.index(separator)),
    )


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return (line.split() for line in lines)
    # A quote that opens in a preamble must not swallow the lines after it.
    safe = (line.replace('"', "'") if line.count('"') % 2 else line for line in lines)
    return csv.reader(safe, delimiter=separator, skipinitialspace=separator != "\t")


def _width(rows: Sequence[Sequence[str]]) -> int:
    """How many numbers most of the later rows have."""
    counts = Counter(
        sum(bool(re.fullmatch(r"[-+−]?[\d.,:eE+-]+", cell.strip())) for cell in row) for row in rows[-40:] if any(row)
    )
    return counts.most_common(1)[0][0] if counts else 0


def _header(head: Sequence[Sequence[str]], layout: Layout, needed: Sequence[str]) -> tuple[int, int | None]:
    """How many rows of numbers fit under the likeliest line of headings, and its index. A preamble may have others."""
    numbers = [sum(bool(NUMERIC.match(cell.strip())) for cell in row) for row in head]
    widths = [max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0) for row in head]
    found = [
        (
            sum(n >= len(needed) and width <= len(row) for n, width in zip(numbers[at:], widths[at:], strict=True)),
            not _is_unit_row(row),
            at,
        )
        for at, row in enumerate(head)
        if numbers[at] < len(needed) <= sum(bool(cell.strip()) for cell in row) and is_header(row, layout, needed)
    ]
    return (max(found)[0], max(found)[2]) if found else (0, None)


def _is_unit_row(row: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    units = [
        cell for cell in filled if cell[0] in "[(" or any(cell.lower().lstrip("°") in known for known in UNITS.values())
    ]
    return not any(NUMERIC.match(cell) for cell in filled) and 2 * len(units) > len(filled)


def _table(
    name: str, rows: Iterator[list[str]], layout: Layout, needed: Sequence[str], head: Sequence[list[str]]
) -> Sheet:
    at = _header(head, layout, needed)[1]
    if at is None:
        texts, first = [""] * _unnamed_width(head, layout, needed), 0
    else:
        texts, first = list(head[at]), at + 1
        below = next((k for k in range(first, len(head)) if any(map(str.strip, head[k]))), None)
        if below is not None and _is_unit_row(head[below]):
            units = [unit.strip("[]() ") for unit in head[below]] + [""] * len(texts)
            texts, first = (
                [f"{text} [{unit}]" if unit else text for text, unit in zip(texts, units, strict=False)],
                below + 1,
            )
    headings = list(map(heading, texts))
    found = candidates(headings, layout)
    used = sorted({position for positions in found.values() for position in positions})
    # In a nested export the records are indented, and the cycles and steps between them are not.
    indent = next((k for k, text in enumerate(texts) if text.strip()), 0)
    indent = indent if 2 * sum(not any(row[:indent]) for row in head[first:]) > len(head[first:]) else 0
    pick, width, blanks = itemgetter(*used, used[0]), len(texts), [""] * len(texts)
    picked, lines, lengths = [], [], [0, 0]
    for line, row in enumerate(itertools.islice(rows, first, None), first + 1):
        if not any(row) or (indent and any(row[:indent])) or row[0].startswith("# ") or row[0].lower() in TOTALS:
            continue
        if len(row) > width and any(map(str.strip, row[width:])) and any(NUMERIC.match(cell) for cell in row[width:]):
            raise InputError("has more values than the header has names; check its separators", f"line {line}")
        picked.append(pick(row if len(row) >= width else row + blanks))
        lines.append(line)
        lengths = [lengths[1], len(row)]
    cells = {position: [row[index] for row in picked] for index, position in enumerate(used)}
    return Sheet(
        name, headings, found, cells, np.array(lines, int), cut_line=lines[-1] if lengths[1] < lengths[0] else None
    )


def _unnamed_width(head: Sequence[Sequence[str]], layout: Layout, needed: Sequence[str]) -> int:
    """A table without headings can be read by position alone."""
    if all(layout.columns.get(quantity, "").isdigit() for quantity in needed) and any(map(any, head)):
        return max(map(len, head))
    row = next((row for row in reversed(head[:-1] or head) if any(row)), [])
    shown = " ".join(f"{k}:{cell.strip():.12}" for k, cell in enumerate(row[:16], 1) if cell.strip())
    example = ",".join(f"{quantity}=N" for quantity in needed)
    raise InputError(
        f"has no header that names {', '.join(needed)}; give each one's heading or position with --columns {example}"
        + f". A row reads {shown}" * bool(shown)
    )


def _workbook(path: Path, layout: Layout, needed: Sequence[str]) -> list[Sheet]:
    """The longest sheet with the columns, and any that carry it on. Others, such as statistics, only repeat it."""
    from python_calamine import CalamineWorkbook

    try:
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except BaseException as error:  # The reader is in Rust, and a damaged file can make it panic.
        if isinstance(error, KeyboardInterrupt):
            raise
        raise InputError(f"isn't a readable workbook ({error}); save it again as xlsx or CSV") from None
    heads = {name: [list(map(_cell_text, row)) for row in grid[:SEARCHED_LINES]] for name, grid in grids.items()}
    if layout.part is not None:
        return [
            _table(name, (list(map(_cell_text, row)) for row in grids[name]), layout, needed, heads[name])
            for name in _chosen(grids, layout)
        ]
    headers = {name: head[at] for name, head in heads.items() if (at := _header(head, layout, needed)[1]) is not None}
    longest = max(headers or grids, key=lambda name: len(grids[name]), default=None)
    if longest is None:
        raise InputError("has no sheet")
    names = [name for name in grids if name == longest or (name in headers and headers[name] == headers[longest])]
    return [
        _table(name, (list(map(_cell_text, row)) for row in grids[name]), layout, needed, heads[name]) for name in names
    ]


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"0:00:{value.total_seconds()}"
    return value.isoformat(" ") if isinstance(value, datetime.datetime) else str(value)


def _chosen(names: Iterable[str], layout: Layout) -> list[str]:
    names = list(names)
    chosen = [name for name in names if layout.part in (None, name, name.rpartition(".")[2])]
    if names and not chosen:
        raise InputError(f"there is no '{layout.part}'; choose from: {', '.join(names)}", "--part")
    return chosen


def _matlab(path: Path, layout: Layout, needed: Sequence[str]) -> list[Sheet]:
    from scipy.io import loadmat

    try:
        with path.open("rb") as stream:
            structs = dict(_structs("", loadmat(stream, simplify_cells=True)))
    except NotImplementedError:
        raise InputError("is in MATLAB's format 7.3; save it again with -v7") from None
    except Exception as error:  # SciPy raises nearly anything on a damaged file.
        raise InputError(f"isn't a readable MATLAB file ({error}); save it again with -v7") from None
    tables = {name: fields for name, fields in structs.items() if is_header(list(fields), layout, needed)}
    if not tables:
        fields = sorted({field for fields in structs.values() for field in fields})
        raise InputError(
            f"has no struct with {', '.join(needed)}; name them with --columns, from: {', '.join(fields[:30])}"
        )
    found = []
    for name in _chosen(tables, layout):
        headings, values = list(map(heading, tables[name])), list(tables[name].values())
        found.append(
            Sheet(name, headings, candidates(headings, layout), dict(enumerate(values)), np.arange(len(values[0])) + 1)
        )
    return found


def _structs(name: str, value: Any) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Each struct, with those of its fields that are vectors of its commonest length."""
    if isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _structs(f"{name}({number})", item)
    if isinstance(value, dict):
        vectors = {
            k: v for k, v in value.items() if isinstance(v, np.ndarray) and v.ndim == 1 and v.dtype.kind in "fiu"
        }
        for length, _ in Counter(map(len, vectors.values())).most_common(1):
            yield name, {key: vector.astype(float) for key, vector in vectors.items() if len(vector) == length}
        for key, item in value.items():
            yield from _structs(f"{name}.{key}".lstrip("."), item)
