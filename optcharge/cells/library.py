"""Loads cells from files, the built-in ones included."""

from pathlib import Path
from typing import Any

from optcharge.cells.cell import Cell
from optcharge.cells.electrodes import Electrodes
from optcharge.cells.shepherd import Shepherd
from optcharge.cells.thevenin import Thevenin
from optcharge.cells.two_capacitor import TwoCapacitor
from optcharge.files.errors import InputError, blaming, suggestion
from optcharge.files.reading import is_file, read_data

BUILTIN_FOLDER = Path(__file__).with_name("builtin")
BUILTIN_FILES = {path.stem: path for path in sorted(BUILTIN_FOLDER.glob("*.toml"))}
BUILTIN_MODELS = (Thevenin, TwoCapacitor, Shepherd, Electrodes)

_OWN_MODEL_HINT = "(a model of your own is known only in Python, once its class is defined)"


def builtin_cells() -> tuple[str, ...]:
    """List the cells that ship with optcharge.

    Returns:
        Their names, which `load_cell` takes, in alphabetical order.
    """
    return tuple(BUILTIN_FILES)


def load_cell(cell: str | Path) -> Cell:
    """Load a cell from its built-in name or its file.

    Args:
        cell: One of `builtin_cells()`, or the path of a TOML or JSON cell file.

    Returns:
        The cell, as an instance of the model that the file names.

    Raises:
        InputError: If there is no such cell, or its file isn't a valid cell file.
    """
    path = cell_file(cell, Path())
    with blaming(path):
        return cell_from_data(read_data(path))


def cell_file(cell: str | Path, folder: Path) -> Path:
    """Return the file that a built-in name, or a path relative to `folder`, stands for."""
    if isinstance(cell, str) and cell in BUILTIN_FILES:
        return BUILTIN_FILES[cell]
    # Problem files travel between systems, so a Windows path must open elsewhere too.
    with_slashes = str(cell).replace("\\", "/")
    for path in (folder / cell, folder / with_slashes):
        if is_file(path):
            return path
    if str(cell).lower().endswith(".toml"):
        raise InputError(f"no such file: {folder / cell}; check the path", "cell")
    reason = f"{str(cell)!r:.60} is neither a file nor a built-in cell"
    raise InputError(f"{reason}; {suggestion(cell, BUILTIN_FILES)}", "cell")


def cell_from_data(data: dict[str, Any]) -> Cell:
    """Return a cell of the model that `data` names. A user's model counts once it is defined."""
    # The built-in models come last, so that no other class can take their names.
    models = _models_below(Cell) | {model.model: model for model in BUILTIN_MODELS}
    fields = dict(data)
    name = fields.pop("model", None)
    if name is None:
        reason = f"is missing; is this a cell file? If so, add one of: {', '.join(models)}"
        raise InputError(reason, "model")
    if not isinstance(name, str) or name not in models:
        reason = f"unknown model {name!r}; {suggestion(name, models)} {_OWN_MODEL_HINT}"
        raise InputError(reason, "model")
    return models[name](**fields)


def _models_below(base: Any) -> dict[str, type[Cell]]:
    """Each class from `base` down that has a `model` name of its own, by that name."""
    found = {base.model: base} if "model" in vars(base) else {}
    for subclass in base.__subclasses__():
        found |= _models_below(subclass)
    return found
