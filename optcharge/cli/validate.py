"""optcharge validate"""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cells.library import cell_file
from optcharge.cli import logs, shared
from optcharge.files.writing import json_text, remove_earlier, write_atomically
from optcharge.fitting import validation
from optcharge.report.log_report import print_validation
from optcharge.report.plot import plot
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import say

JSON_FILE, PLOT_FILE = FILES = "validation.json", "validation.png"


def validate(
    cell: Annotated[str, typer.Argument(metavar="CELL", help="A built-in cell or a cell file.")],
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A log that the cell wasn't fitted to.")
    ],
    soc_start: Annotated[
        float | None, typer.Option(help="Where the log starts. [default: what fits best]")
    ] = None,
    temperature_degc: Annotated[
        float | None, typer.Option(help="For a log that has no temperature.")
    ] = None,
    columns: logs.ColumnsOption = None,
    units: logs.UnitsOption = None,
    charge_sign: logs.SignOption = None,
    decimal: logs.DecimalOption = None,
    part: logs.PartOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Measure a cell's errors on a log."""
    file = cell_file(cell, Path())
    folder = shared.output_folder(out, [log, file], "-validate", FILES)
    with showing_progress():
        (parts,) = logs.read_all([log], logs.layout(columns, units, charge_sign, decimal, part))
        found = validation.validate(
            file,
            parts,
            soc_start=soc_start,
            temperature_degc=temperature_degc,
        )
    remove_earlier(folder / JSON_FILE, [PLOT_FILE])
    write_atomically(folder / JSON_FILE, json_text(found.to_data()))
    if not no_plot:
        plot(found, folder / PLOT_FILE)
    if as_json:
        shared.print_json(found.to_data())
    else:
        print_validation(found)
    for note in (*found.log.notes, *found.warnings):
        say(f"Note: {note}")
    say(f"Wrote {', '.join(FILES[: 2 - no_plot])} to {folder}")
