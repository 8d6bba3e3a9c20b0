"""Cells from files, built-in ones included."""

from pathlib import Path
from typing import Any

from optcharge.cells.cell import Cell
from optcharge.cells.electrodes import Electrodes
from optcharge.cells.shepherd import Shepherd
from optcharge.cells.thevenin import Thevenin
from optcharge.cells.two_capacitor import TwoCapacitor
from optcharge.files.errors import InputError, blaming, suggestion
from optcharge.files.reading import is_file, read_data

OWN_MODEL = "(a model of your own is known only in Python, once its class is defined)"
BUILTIN_FILES = {
    path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))
}


def builtin_cells() -> tuple[str, ...]:
    """The names of the cells that ship with optcharge."""
    return tuple(BUILTIN_FILES)


def load_cell(cell: str | Path) -> Cell:
    """A cell from its built-in name or its file."""
    path = cell_file(cell, Path())
    with blaming(path):
        return cell_from_data(read_data(path))


def cell_file(cell: str | Path, folder: Path) -> Path:
    """The file that a built-in name, or a path relative to `folder`, stands for."""
    if isinstance(cell, str) and cell in BUILTIN_FILES:
        return BUILTIN_FILES[cell]
    # Problem files travel between systems, so a Windows path must open elsewhere too.
    for path in (folder / cell, folder / str(cell).replace("\\", "/")):
        if is_file(path):
            return path
    if str(cell).lower().endswith(".toml"):
        raise InputError(f"no such file: {folder / cell}; check the path", "cell")
    raise InputError(
        f"{str(cell)!r:.60} is neither a file nor a built-in cell; {suggestion(cell, BUILTIN_FILES)}",
        "cell",
    )


def cell_from_data(data: dict[str, Any]) -> Cell:
    """A cell of whichever model `data` names. A user's model is known once its class is defined."""
    models = _models(Cell) | {
        model.model: model for model in (Thevenin, TwoCapacitor, Shepherd, Electrodes)
    }
    fields = dict(data)
    name = fields.pop("model", None)
    if name is None:
        raise InputError(
            f"is missing; is this a cell file? If so, add one of: {', '.join(models)}", "model"
        )
    if not isinstance(name, str) or name not in models:
        raise InputError(f"unknown model {name!r}; {suggestion(name, models)} {OWN_MODEL}", "model")
    return models[name](**fields)


def _models(base: Any) -> dict[str, type[Cell]]:
    found = {base.model: base} if "model" in vars(base) else {}
    for subclass in base.__subclasses__():
        found |= _models(subclass)
    return found
