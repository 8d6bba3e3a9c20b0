"""A MATLAB file's structs and matrices as tables."""

import os
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs import sizes
from optcharge.fitting.logs.choosing import chosen_parts, listed
from optcharge.fitting.logs.columns import candidates, is_header
from optcharge.fitting.logs.headings import heading
from optcharge.fitting.logs.matlab_hdf5 import MatlabObject, load_hdf5
from optcharge.fitting.logs.numbers import Cells
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.table import Sheet

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_HDF5_STARTS = (0, 512)  # Format 7.3 has a header of MATLAB's own before the HDF5 file.
_HEADER_BYTES = 128
_COMPRESSED = 15  # The type of a compressed element, in format 5.
_CHUNK_BYTES = 1 << 14  # This inflates to 17 MB at most.
_MOST_COLUMNS = 1000
_CLASSES_WITHOUT_NUMBERS = ("string", "categorical", "function_handle", "missing")
_CONVERSIONS = {
    "table": 'save table2struct(T, "ToScalar", true), or use writetable or parquetwrite',
    "timetable": "use writetimetable or parquetwrite",
    "datetime": "save posixtime(t) in place of a datetime",
    "duration": "save seconds(t) in place of a duration",
}


class _Table(NamedTuple):
    """Vectors of one length. Those of a matrix have blank headings."""

    name: str
    headings: list[str]
    columns: list[np.ndarray]


class _Object(NamedTuple):
    """Where a file has an object that can't be read, and its class."""

    name: str
    kind: str


def matlab_sheets(path: Path, layout: Layout, needed: tuple[str, ...]) -> list[Sheet]:
    """Return the tables that have the needed columns: all in the file's order, or those chosen."""
    contents = list(_tables("", _load(path)))
    tables = [each for each in contents if isinstance(each, _Table)]
    objects = [each for each in contents if isinstance(each, _Object)]
    usable = {table.name: table for table in tables if _has_columns(table, layout, needed)}
    if not usable:
        raise _no_table(tables, objects, needed)
    if layout.part:
        names = chosen_parts(list(usable), layout.part)
    else:
        names = [name for name in usable if any(usable[name].headings)] or list(usable)

    most_values = sizes.SPARE_MATLAB_VALUES + path.stat().st_size
    if sum(column.size for name in names for column in usable[name].columns) > most_values:
        reason = f"holds over {most_values:,} values, the limit for a file of its size"
        raise InputError(f"{reason}; choose fewer with --part, or export the log as CSV")
    sheets = [_sheet(usable[name], layout) for name in names]
    if objects:
        sheets[0].notes = (f"These were left out. {_about_objects(objects)}.",)
    return sheets


def _has_columns(table: _Table, layout: Layout, needed: tuple[str, ...]) -> bool:
    # Some data sets keep the charge, and leave the current to be worked out from it.
    with_charge = ("time", "charge", "voltage")
    if "current" not in layout.columns and is_header(table.headings, layout, with_charge):
        return True
    return is_header(table.headings, layout, needed)


def _sheet(table: _Table, layout: Layout) -> Sheet:
    headings = list(map(heading, table.headings))
    found = candidates(headings, layout)
    used = {position for positions in found.values() for position in positions}
    cells: dict[int, Cells] = {position: table.columns[position].astype(float) for position in used}
    return Sheet(table.name, headings, found, cells, np.arange(len(table.columns[0])) + 1)


def _no_table(tables: list[_Table], objects: list[_Object], needed: tuple[str, ...]) -> InputError:
    reason = f"has no struct with {', '.join(needed)}"
    fields = sorted({text for table in tables for text in table.headings if text})
    matrices = [f"{t.name} ({len(t.columns)} columns)" for t in tables if not any(t.headings)]
    fixes = []
    if fields:
        fixes.append(f"name them with --columns, from: {listed(fields)}")
    if matrices:
        example = ",".join(f"{quantity}=N" for quantity in needed)
        fixes.append(f"give their positions in {listed(matrices)} with --columns {example}")
    if objects:
        return InputError("; or ".join([f"{reason}. {_about_objects(objects)}", *fixes]))
    fix = "; or ".join(fixes) or "save them as numeric vectors"
    return InputError(f"{reason}; {fix}")


def _about_objects(objects: list[_Object]) -> str:
    """Say why these can't be read, and how to save them so that they can."""
    named = listed([f"{each.name} ({each.kind})" for each in objects])
    fixes = dict.fromkeys(
        _CONVERSIONS.get(each.kind, "save its values as vectors") for each in objects
    )
    reason = f"MATLAB stores objects in a form that it doesn't document, so {named} can't be read"
    return f"{reason}; {', and '.join(fixes)}"


def _tables(name: str, value: Any) -> Iterator[_Table | _Object]:
    """Yield every table and object in a value, however deep in structs and cell arrays it lies."""
    if kind := _object_class(value):
        if kind not in _CLASSES_WITHOUT_NUMBERS:
            yield _Object(name, kind)
    elif isinstance(value, dict):
        yield from _struct_tables(name, value)
    elif _is_cell_array(value):
        for number, item in enumerate(value, 1):
            yield from _tables(f"{name}({number})", item)
    elif _is_numeric(value, dimensions=2) and 0 < min(value.shape) <= _MOST_COLUMNS:
        columns = list(value.T if value.shape[0] >= value.shape[1] else value)
        yield _Table(name, [""] * len(columns), columns)
    elif hasattr(value, "_fieldnames"):  # SciPy leaves a struct in a 2-D cell array as it is.
        yield from _struct_tables(name, {key: getattr(value, key) for key in value._fieldnames})


def _struct_tables(name: str, fields: dict[str, Any]) -> Iterator[_Table | _Object]:
    yield from _table_of_vectors(name, fields)

    # Each field may instead be a cell array, with a vector for each cycle.
    by_cycle = {key: value for key, value in fields.items() if _holds_vectors(value)}
    by_cycle = _of_commonest_length(by_cycle)
    for number, cycle in enumerate(zip(*by_cycle.values(), strict=True), 1):
        yield from _table_of_vectors(f"{name}({number})", dict(zip(by_cycle, cycle, strict=True)))

    for key, value in fields.items():
        if not key.startswith("__"):
            yield from _tables(f"{name}.{key}".lstrip("."), value)


def _table_of_vectors(name: str, fields: dict[str, Any]) -> Iterator[_Table]:
    vectors = {key: value for key, value in fields.items() if _is_numeric(value, dimensions=1)}
    if vectors := _of_commonest_length(vectors):
        yield _Table(name, list(vectors), list(vectors.values()))


def _of_commonest_length(fields: dict[str, Any]) -> dict[str, Any]:
    lengths = Counter(map(len, fields.values()))
    commonest = max(lengths, key=lambda length: lengths[length], default=0)
    return {key: value for key, value in fields.items() if len(value) == commonest}


def _object_class(value: Any) -> str | None:
    """Return the class of one of MATLAB's objects, or None for any other value."""
    if isinstance(value, MatlabObject):
        return value.kind
    if type(value).__name__ != "MatlabOpaque":
        return None
    return _opaque_field(value, "s2") or _opaque_field(value, "_Class") or "object"


def _opaque_field(opaque: Any, field: str) -> str:
    """Return some text of SciPy's record of an object. Its versions have different fields."""
    text = opaque[field].flat[0] if field in opaque.dtype.names else ""
    return text.decode(errors="replace") if isinstance(text, bytes) else str(text)


def _is_numeric(value: Any, dimensions: int) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == dimensions and value.dtype.kind in "fiu"


def _is_cell_array(value: Any) -> bool:
    is_objects = isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    return is_objects or isinstance(value, list)


def _holds_vectors(value: Any) -> bool:
    return _is_cell_array(value) and any(_is_numeric(item, dimensions=1) for item in value)


def _load(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        head = stream.read(max(_HDF5_STARTS) + len(HDF5_MARK))
    is_hdf5 = any(head.startswith(HDF5_MARK, start) for start in _HDF5_STARTS)
    if is_hdf5 or head.startswith(b"MATLAB 7.3"):
        return load_hdf5(path)
    return _load_up_to_7(path)


def _load_up_to_7(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        with path.open("rb") as stream:
            _check_inflated_size(path, stream)
            stream.seek(0)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", 'Duplicate variable name "None"')
                variables = loadmat(stream, simplify_cells=True)
        # Some versions of SciPy call each object "None", and keep only the last.
        if _object_class(variables.get("None")):
            unnamed = variables.pop("None")
            variables[_opaque_field(unnamed, "s0") or "a variable"] = unnamed
        return variables
    except (InputError, MemoryError):
        raise
    except Exception as error:  # SciPy raises nearly anything on a damaged file.
        reason = f"isn't a readable MATLAB file ({error}); save it again with -v7"
        raise InputError(reason) from None


def _check_inflated_size(path: Path, stream: BinaryIO) -> None:
    """Inflate each compressed variable without keeping it, and stop at the limit."""
    header = stream.read(_HEADER_BYTES)
    if 0 in header[:4]:
        return  # Format 4, which has no compression.
    byte_order = "<" if header.endswith(b"IM") else ">"
    inflated_bytes = 0
    while len(tag := stream.read(8)) == 8:
        kind, length = struct.unpack(f"{byte_order}II", tag)
        if kind != _COMPRESSED:
            stream.seek(length, os.SEEK_CUR)
            continue
        inflater = zlib.decompressobj()
        while chunk := stream.read(min(length, _CHUNK_BYTES)):
            length -= len(chunk)
            inflated_bytes += len(inflater.decompress(chunk))
            sizes.check_unpacked(path, inflated_bytes)
