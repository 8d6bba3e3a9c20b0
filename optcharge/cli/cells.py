"""optcharge cells"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from optcharge.cells.library import BUILTIN_FILES, cell_file, load_cell
from optcharge.cli import shared
from optcharge.files.reading import read_text
from optcharge.report.terminal import console, say


def cells(
    name: Annotated[
        str | None, typer.Argument(help="A built-in cell to print as a file, or a file to check.")
    ] = None,
    as_json: shared.JsonOption = False,
) -> None:
    """List the built-in cells, or print one."""
    if name is None:
        _list_cells(as_json)
    elif as_json:
        shared.print_json(load_cell(name).to_data())
    else:
        load_cell(name)
        sys.stdout.write(read_text(cell_file(name, Path())))


def _list_cells(as_json: bool) -> None:
    listed: list[dict[str, Any]] = [
        {"name": name, "title": cell.name, "model": cell.model, "capacity_ah": cell.capacity_ah}
        | {"source": cell.source, "assumed": cell.assumed}
        for name in BUILTIN_FILES
        for cell in [load_cell(name)]
    ]
    if as_json:
        shared.print_json({"cells": listed})
        return
    for entry in listed:
        console().print(
            "{name}: {title} ({model}, {capacity_ah:g} Ah)".format(**entry), style="bold"
        )
        console().print("Source: {source}\nAssumed: {assumed}\n".format(**entry))
    say("To edit one: optcharge cells NAME > my-cell.toml")
