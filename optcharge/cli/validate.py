"""`optcharge validate`, which measures a cell's errors on a log."""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cells.library import cell_file
from optcharge.cli import log_options, options, outputs
from optcharge.files.writing import json_text, remove_earlier, write_atomically
from optcharge.fitting.validation import validate as validate_cell
from optcharge.report.log_report import print_validation
from optcharge.report.plot import plot
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import say

JSON_FILE = "validation.json"
PLOT_FILE = "validation.png"
FILES = (JSON_FILE, PLOT_FILE)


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
    ambient_degc: Annotated[
        float | None, typer.Option(help="The surroundings. [default: from the log]")
    ] = None,
    columns: log_options.ColumnsOption = None,
    units: log_options.UnitsOption = None,
    charge_sign: log_options.SignOption = None,
    decimal: log_options.DecimalOption = None,
    part: log_options.PartOption = None,
    out: options.OutOption = None,
    no_plot: options.NoPlotOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure a cell's errors on a log."""
    file = cell_file(cell, Path())
    folder = outputs.output_folder(out, [log, file], "-validate", FILES)
    with showing_progress():
        layout = log_options.layout_from_options(columns, units, charge_sign, decimal, part)
        (parts,) = log_options.read_all([log], layout)
        validation = validate_cell(
            file,
            parts,
            soc_start=soc_start,
            temperature_degc=temperature_degc,
            ambient_degc=ambient_degc,
        )

    remove_earlier(folder / JSON_FILE, [PLOT_FILE])
    write_atomically(folder / JSON_FILE, json_text(validation.to_data()))
    if not no_plot:
        plot(validation, folder / PLOT_FILE)
    if as_json:
        outputs.print_json(validation.to_data())
    else:
        print_validation(validation)
    for note in filter(None, (*validation.log.notes, validation.ambient, *validation.warnings)):
        say(f"Note: {note}")
    written = [JSON_FILE] if no_plot else FILES
    say(f"Wrote {', '.join(written)} to {folder}")
