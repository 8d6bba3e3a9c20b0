"""A Parquet file as a table, through pyarrow. Only the columns that matter are unpacked."""

from pathlib import Path
from typing import Any

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs import sizes
from optcharge.fitting.logs.choosing import listed
from optcharge.fitting.logs.columns import candidates
from optcharge.fitting.logs.headings import Heading, heading
from optcharge.fitting.logs.isolated import Format, read_isolated
from optcharge.fitting.logs.numbers import Cells
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.table import Sheet

PARQUET = Format(
    "Parquet file", "pyarrow", "optcharge[parquet]", "copy or write it again, or export it as CSV"
)
_MOST_COLUMNS = 10_000
_BYTES_PER_VALUE = 8
_UNNAMED_INDEX = "__index_level_0__"  # As pandas writes it.


def parquet_sheets(path: Path, layout: Layout, needed: tuple[str, ...]) -> list[Sheet]:
    """Return the one table of a Parquet file.

    Raises:
        InputError: If it is damaged or too large, or lacks a column that is needed.
    """
    return [read_isolated(PARQUET, _read, path, layout, needed)]


def _read(path: Path, layout: Layout, needed: tuple[str, ...]) -> Sheet:
    import pyarrow.parquet as pq

    # Given a stream, pyarrow never takes the path for an address or a folder of files.
    with path.open("rb") as stream:
        metadata = pq.read_metadata(stream)
        if metadata.num_columns > _MOST_COLUMNS:
            raise InputError(f"has over {_MOST_COLUMNS:,} columns; write only those of the log")
        sizes.check_rows(path, metadata.num_rows)
        schema = metadata.schema.to_arrow_schema()
        ranges = _range_indexes(schema, metadata.num_rows)
        headings = [*_headings(schema), *map(heading, ranges)]
        found = _find_columns(headings, schema, layout, needed)

        used = {position for positions in found.values() for position in positions}
        stored = {at: schema.names[at] for at in used if at < len(schema)}
        names = list(stored.values())
        _check_names(schema, names)
        unpacked_bytes = _declared_bytes(metadata, names)
        sizes.check_unpacked(path, unpacked_bytes)
        # As a dictionary, a text that repeats is held once.
        file = pq.ParquetFile(stream, read_dictionary=names, page_checksum_verification=True)
        table = file.read(names, use_threads=False)

    if table.num_rows != metadata.num_rows:
        raise PARQUET.damaged(f"it has {table.num_rows} of its {metadata.num_rows} rows")
    cells: dict[int, Cells] = dict(enumerate(ranges.values(), len(schema)))
    for position, name in stored.items():
        cells[position] = column = _cells(table[name])
        if isinstance(column, list):
            unpacked_bytes += sum(map(len, column))
            sizes.check_unpacked(path, unpacked_bytes)
    return Sheet("", headings, found, cells, np.arange(table.num_rows) + 1)


def _range_indexes(schema: Any, rows: int) -> dict[str, Cells]:
    """Return each named index that pandas saved as a range, such as a time in whole seconds."""
    ranges: dict[str, Cells] = {}
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("name"):
            start, step = index["start"], index["step"]
            # A tool that drops rows may keep the range that they had.
            if len(range(start, index["stop"], step)) == rows:
                ranges[str(index["name"])] = start + step * np.arange(rows, dtype=float)
    return ranges


def _headings(schema: Any) -> list[Heading]:
    """Return the columns' headings. If none names the time, a column's type may show it."""
    from pyarrow import types

    headings = []
    for field in schema:
        is_list = types.is_nested(field.type)
        headings.append(Heading(field.name, (), ()) if is_list else heading(field.name))
    if any(each.rank("time") or each.rank("date") for each in headings):
        return headings
    for position, field in enumerate(schema):
        if types.is_timestamp(field.type):
            headings[position] = Heading(field.name, ("date",), ())
        elif types.is_duration(field.type) and field.name == _UNNAMED_INDEX:
            headings[position] = Heading(field.name, ("time",), ())
    return headings


def _find_columns(
    headings: list[Heading], schema: Any, layout: Layout, needed: tuple[str, ...]
) -> dict[str, list[int]]:
    from pyarrow import types

    found = candidates(headings, layout)
    missing = [quantity for quantity in needed if not found[quantity]]
    if not missing:
        return found
    example = ",".join(f"{quantity}=NAME" for quantity in missing)
    names = listed([each.text for each in headings])
    reason = f"has no column for {', '.join(missing)}; give --columns {example}, from: {names}"
    if nested := [field.name for field in schema if types.is_nested(field.type)]:
        reason += f". These hold lists or structs, and must be flattened first: {listed(nested)}"
    raise InputError(reason)


def _check_names(schema: Any, names: list[str]) -> None:
    from pyarrow import types

    for name in names:
        if schema.names.count(name) > 1:
            raise InputError("is the name of several columns; rename or drop the others", name)
        if types.is_nested(schema.field(name).type):
            raise InputError("holds lists or structs; write it with one value in each row", name)


def _declared_bytes(metadata: Any, names: list[str]) -> int:
    """Return what the file says that these columns unpack to."""
    columns = [at for at in range(metadata.num_columns) if metadata.schema.column(at).path in names]
    total_bytes = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, columns):
            total_bytes += max(chunk.total_uncompressed_size, _BYTES_PER_VALUE * chunk.num_values)
    return total_bytes


def _cells(column: Any) -> Cells:
    """Return a column as numbers, dates, durations or text, with nulls as blanks."""
    import pyarrow as pa
    from pyarrow import types

    if types.is_dictionary(column.type):
        return _texts(column)
    if types.is_timestamp(column.type) and column.type.tz:
        # These are instants, so no change of the clocks is to be looked for in them.
        instants = column.to_numpy()
        known = instants[~np.isnat(instants)]
        return instants - known[0] if len(known) else instants
    if types.is_timestamp(column.type) or types.is_duration(column.type):
        return column.to_numpy()
    if types.is_float32(column.type) or types.is_decimal(column.type):
        column = column.cast(pa.string())  # So that 3.7 is 3.7, and shows its resolution.
    elif not (types.is_floating(column.type) or types.is_integer(column.type)):
        return _texts(column.cast(pa.string()).dictionary_encode())
    return column.cast(pa.float64(), safe=False).to_numpy()


def _texts(column: Any) -> list[str]:
    """Return a dictionary column's texts, where those that are equal are one object."""
    texts = []
    for chunk in column.chunks:
        words = [_text(value) for value in chunk.dictionary.to_pylist()]
        texts += ["" if index is None else words[index] for index in chunk.indices.to_pylist()]
    return texts


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
