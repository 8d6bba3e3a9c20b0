"""The variables of a MATLAB file of format 7.3, which is HDF5, through h5py.

They come out as SciPy gives those of format 7 with `simplify_cells`: a struct as a dict, a cell
array or a struct array as a list, and numbers as an array without its dimensions of one. Nothing
outside the file is ever opened.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs import sizes
from optcharge.fitting.logs.isolated import Format, read_isolated

MATLAB_73 = Format("MATLAB 7.3 file", "h5py", "h5py", "copy it again, or save it again with -v7")
_DEEPEST_NESTING = 100
_PLAIN_CLASSES = {"", "struct", "cell", "char", "logical", "double", "single", "canonical empty"}
_PLAIN_CLASSES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_SAVE_AGAIN = "save the values themselves from MATLAB"


class MatlabObject(NamedTuple):
    """An object, such as a table or a datetime, whose contents only MATLAB can decode."""

    kind: str


class _Read(NamedTuple):
    """A value, with the arrays and the bytes that are in it."""

    value: Any
    arrays: int
    unpacked_bytes: int


def load_hdf5(path: Path) -> dict[str, Any]:
    """Return the file's variables, in the order of their names. Text and sparse matrices are None.

    Raises:
        InputError: If it is damaged or too large, refers to another file, or contains itself.
    """
    return read_isolated(MATLAB_73, _load, path)


def _load(path: Path) -> dict[str, Any]:
    import h5py

    # Given a stream, HDF5 takes no lock on the file, and can open no other.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        walk = _Walk(path, file)
        # MATLAB keeps the contents of cells and objects under "#refs#" and "#subsystem#".
        names = [name for name in file if not name.startswith("#")]
        return {name: walk.value(_member(file, name, name), name) for name in names}


class _Walk:
    """One pass over a file, which counts each array against the limits before it is read."""

    def __init__(self, path: Path, file: Any) -> None:
        self._file = file
        self._path = path
        self._most_arrays = sizes.most_matlab_arrays(path)
        self._arrays = 0
        self._unpacked_bytes = 0
        self._enclosing: set[int] = set()
        self._finished: dict[int, _Read] = {}

    def value(self, node: Any, name: str) -> Any:
        """Return what a group or a dataset holds. One that is shared counts at every use."""
        import h5py

        address = h5py.h5o.get_info(node.id).addr
        if earlier := self._finished.get(address):
            self._count(earlier.arrays, earlier.unpacked_bytes)
            return earlier.value
        if address in self._enclosing:
            raise InputError(f"contains itself, in a cycle of references; {_SAVE_AGAIN}", name)
        if len(self._enclosing) >= _DEEPEST_NESTING:
            reason = f"is nested over {_DEEPEST_NESTING} deep; save the log as one struct"
            raise InputError(reason, name[:60])

        arrays_before, bytes_before = self._arrays, self._unpacked_bytes
        self._enclosing.add(address)
        value = self._decode(node, name)
        self._enclosing.remove(address)
        arrays = self._arrays - arrays_before
        self._finished[address] = _Read(value, arrays, self._unpacked_bytes - bytes_before)
        return value

    def _decode(self, node: Any, name: str) -> Any:
        import h5py

        kind = _matlab_class(node)
        if kind not in _PLAIN_CLASSES:
            return MatlabObject(kind)
        if kind == "char" or "MATLAB_sparse" in node.attrs:
            return None
        if isinstance(node, h5py.Group):
            return self._struct(node, name)
        if not isinstance(node, h5py.Dataset):
            return None
        _check_storage(node, name)
        if node.attrs.get("MATLAB_empty", 0) or node.shape is None:
            return np.array([])  # What is stored is its dimensions.
        if _has_references(node):
            return self._cells(self._references(node), name)
        return self._array(node) if node.dtype.kind in "fiu" else None

    def _struct(self, group: Any, name: str) -> Any:
        self._count(len(group), 0)
        fields = {key: _member(group, key, f"{name}.{key}") for key in _field_names(group)}
        # Each field of a struct array is an array of references that has no class of its own.
        is_array = all(
            _has_references(node) and not _matlab_class(node) for node in fields.values()
        )
        if not (fields and is_array):
            return {key: self.value(node, f"{name}.{key}") for key, node in fields.items()}
        for key, node in fields.items():
            _check_storage(node, f"{name}.{key}")
        references = {key: self._references(node) for key, node in fields.items()}
        if len({each.shape for each in references.values()}) > 1:
            raise MATLAB_73.damaged(f"the fields of {name} differ in size")
        return self._structs(references, name)

    def _structs(self, fields: dict[str, np.ndarray], name: str) -> Any:
        shape = next(iter(fields.values())).shape
        if not shape:
            return {key: self._cells(field, f"{name}.{key}") for key, field in fields.items()}
        rows = ({key: field[at, ...] for key, field in fields.items()} for at in range(shape[0]))
        return [self._structs(row, f"{name}({number})") for number, row in enumerate(rows, 1)]

    def _cells(self, references: np.ndarray, name: str) -> Any:
        if references.ndim == 0:
            reference = references.item()
            return self.value(self._file[reference], name) if reference else None
        rows = range(len(references))
        return [self._cells(references[at, ...], f"{name}({at + 1})") for at in rows]

    def _references(self, dataset: Any) -> np.ndarray:
        self._count(dataset.size, 0)
        return self._array(dataset)

    def _array(self, dataset: Any) -> np.ndarray:
        # A chunk is unpacked whole, however little of it the array uses.
        values = max(dataset.size, math.prod(dataset.chunks or ()))
        self._count(0, values * dataset.dtype.itemsize)
        if not dataset.size:
            return np.array([])
        return np.squeeze(dataset[...].T)  # MATLAB lists the dimensions the other way round.

    def _count(self, arrays: int, unpacked_bytes: int) -> None:
        self._arrays += arrays
        self._unpacked_bytes += unpacked_bytes
        sizes.check_unpacked(self._path, self._unpacked_bytes)
        if self._arrays > self._most_arrays:
            reason = f"holds over {self._most_arrays:,} arrays, the limit for a file of its size"
            raise InputError(f"{reason}; save the log as a struct of vectors")


def _member(group: Any, key: str, name: str) -> Any:
    """Return a member of a group. MATLAB writes no links, and even a soft one can lead outside."""
    import h5py

    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
        raise InputError(f"is an HDF5 link, which is never followed; {_SAVE_AGAIN}", name)
    return group[key]


def _check_storage(dataset: Any, name: str) -> None:
    """Refuse data that is in other files, or whose filter HDF5 would load a plugin for."""
    from h5py import h5z

    if dataset.is_virtual or dataset.external:
        reason = "is a virtual dataset or is stored in another file, which is never opened"
        raise InputError(f"{reason}; {_SAVE_AGAIN}", name)
    built_in = (h5z.FILTER_DEFLATE, h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32, h5z.FILTER_LZF)
    storage = dataset.id.get_create_plist()
    if any(storage.get_filter(at)[0] not in built_in for at in range(storage.get_nfilters())):
        raise InputError(f"is compressed in a way that MATLAB's files aren't; {_SAVE_AGAIN}", name)


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)


def _has_references(node: Any) -> bool:
    import h5py

    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference


def _field_names(group: Any) -> list[str]:
    """Return a struct's fields in MATLAB's order, if the file has it. HDF5 sorts them by name."""
    stored = group.attrs.get("MATLAB_fields")
    spellings = stored if isinstance(stored, np.ndarray) else ()
    in_order = (np.asarray(letters).tobytes().decode(errors="replace") for letters in spellings)
    places = {key: place for place, key in enumerate(in_order)}
    return sorted(group, key=lambda key: places.get(key, len(places)))
