"""`optcharge cells`, which lists the built-in cells, or prints one."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from optcharge.cells.cell import Cell
from optcharge.cells.library import BUILTIN_FILES, cell_file, load_cell
from optcharge.cli import options, outputs
from optcharge.files.reading import read_text
from optcharge.report.terminal import console, say


def cells(
    name: Annotated[
        str | None, typer.Argument(help="A built-in cell to print as a file, or a file to check.")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """List the built-in cells, or print one."""
    if name is None:
        _list_cells(as_json)
    elif as_json:
        outputs.print_json(load_cell(name).to_data())
    else:
        load_cell(name)  # Only to check it.
        sys.stdout.write(read_text(cell_file(name, Path())))


def _list_cells(as_json: bool) -> None:
    builtin = {name: load_cell(name) for name in BUILTIN_FILES}
    if as_json:
        outputs.print_json({"cells": [_summary(name, cell) for name, cell in builtin.items()]})
        return
    for name, cell in builtin.items():
        title = f"{name}: {cell.name} ({cell.model}, {cell.capacity_ah:g} Ah)"
        console().print(title, style="bold")
        console().print(f"Source: {cell.source}\nAssumed: {cell.assumed}\n")
    say("To edit one: optcharge cells NAME > my-cell.toml")


def _summary(name: str, cell: Cell) -> dict[str, Any]:
    return {
        "name": name,
        "title": cell.name,
        "model": cell.model,
        "capacity_ah": cell.capacity_ah,
        "source": cell.source,
        "assumed": cell.assumed,
    }
