"""`optcharge fit`, which fits a cell to cycler logs."""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import log_options, options, outputs
from optcharge.files.errors import InputError
from optcharge.files.writing import refuse_overwriting
from optcharge.fitting.fit import fit as fit_cell
from optcharge.report.drawing import save_figure
from optcharge.report.log_plots import cell_figure
from optcharge.report.log_report import print_fit
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import say

EACH = "Once for all the logs, or once for each; auto leaves one to be found."


def fit(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Pulse tests, slow curves, charges, drive cycles."),
    ],
    capacity_ah: Annotated[float, typer.Option(help="The charge from SOC 0 to 1.")],
    out: Annotated[
        Path, typer.Option(metavar="CELL", help="The cell file to write. Its plot goes beside it.")
    ],
    soc_start: Annotated[
        list[str] | None, typer.Option(metavar="X", help=f"Where a log starts. {EACH}")
    ] = None,
    temperature_degc: Annotated[
        list[str] | None,
        typer.Option(metavar="T", help=f"For a log that has no temperature. {EACH}"),
    ] = None,
    rc_pairs: Annotated[
        int | None, typer.Option(help="From 0 to 3. [default: what the logs show, up to 2]")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The cell's name. [default: its file's]")] = None,
    columns: log_options.ColumnsOption = None,
    units: log_options.UnitsOption = None,
    charge_sign: log_options.SignOption = None,
    decimal: log_options.DecimalOption = None,
    part: log_options.PartOption = None,
    no_plot: options.NoPlotOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Fit a cell to cycler logs."""
    outputs.check_cell_file_name(out)
    plot_file = out.with_suffix(".png")
    refuse_overwriting(files, [out, plot_file])
    with showing_progress():
        layout = log_options.layout_from_options(columns, units, charge_sign, decimal, part)
        logs_by_file = log_options.read_all(files, layout)
        log_counts = [len(file_logs) for file_logs in logs_by_file]
        cell = fit_cell(
            [log for file_logs in logs_by_file for log in file_logs],
            capacity_ah,
            soc_start=_for_each_log(soc_start, log_counts, "--soc-start"),
            temperature_degc=_for_each_log(temperature_degc, log_counts, "--temperature-degc"),
            rc_pairs=rc_pairs,
            name=name or out.stem,
        )

    cell.save(out)
    if not no_plot:
        save_figure(cell_figure(cell), plot_file)
    if as_json:
        outputs.print_json(cell.to_data())
    else:
        print_fit(cell)
    for file, file_logs in zip(files, logs_by_file, strict=True):
        distinct_notes = dict.fromkeys(note for log in file_logs for note in log.notes)
        for note in distinct_notes:
            say(f"{file.name}: {note}")
    if cell.evidence:
        for note in cell.evidence.notes:
            say(f"Note: {note}")
    say(f"Wrote {out}. It has no limits: add your cell's under [limits], there or in a problem.")


def _for_each_log(
    given: list[str] | None, log_counts: list[int], flag: str
) -> list[float | None] | None:
    """An option's numbers, with None for auto. Given once a file, each serves every log in it."""
    if not given:
        return None
    try:
        values = [None if text == "auto" else float(text) for text in given]
    except ValueError:
        raise InputError("must be a number, or auto", flag) from None
    if len(values) != len(log_counts):
        return values
    repeated = []
    for value, count in zip(values, log_counts, strict=True):
        repeated += [value] * count
    return repeated
