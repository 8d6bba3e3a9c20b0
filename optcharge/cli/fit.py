"""`optcharge fit`, which fits a cell to cycler logs."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from optcharge.cells.limits import Limits
from optcharge.cli import log_options, options, outputs
from optcharge.files.errors import InputError
from optcharge.files.writing import refuse_overwriting
from optcharge.fitting.fit import fit as fit_cell
from optcharge.fitting.fit import traces_of
from optcharge.fitting.notes import LogNote, said_once
from optcharge.report.drawing import save_figure
from optcharge.report.fit_plot import fit_figure
from optcharge.report.log_report import print_fit
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import say

EACH = "Once for all the logs, or once for each; auto leaves one to be found."
LIMIT = "The cell's limit, from its datasheet."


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
    ambient_degc: Annotated[
        list[str] | None,
        typer.Option(metavar="T", help=f"The surroundings. {EACH} [default: from the log]"),
    ] = None,
    max_voltage_v: Annotated[float | None, typer.Option(help=LIMIT)] = None,
    max_current_a: Annotated[float | None, typer.Option(help=LIMIT)] = None,
    max_c_rate: Annotated[float | None, typer.Option(help="In place of --max-current-a.")] = None,
    max_temperature_degc: Annotated[float | None, typer.Option(help=LIMIT)] = None,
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
    limits = Limits(
        max_voltage_v=max_voltage_v,
        max_current_a=max_current_a,
        max_c_rate=max_c_rate,
        max_temperature_degc=max_temperature_degc,
    )
    with showing_progress():
        layout = log_options.layout_from_options(columns, units, charge_sign, decimal, part)
        logs_by_file = log_options.read_all(files, layout)
        log_counts = [len(file_logs) for file_logs in logs_by_file]
        logs = [log for file_logs in logs_by_file for log in file_logs]
        cells_degc = _for_each_log(temperature_degc, log_counts, "--temperature-degc")
        ambients_degc = _for_each_log(ambient_degc, log_counts, "--ambient-degc")
        cell = fit_cell(
            logs,
            capacity_ah,
            soc_start=_for_each_log(soc_start, log_counts, "--soc-start"),
            temperature_degc=cells_degc,
            ambient_degc=ambients_degc,
            limits=limits,
            rc_pairs=rc_pairs,
            name=name or out.stem,
        )

    cell.save(out)
    if not no_plot:
        traces = traces_of(logs, capacity_ah, cells_degc, ambients_degc)
        save_figure(fit_figure(cell, traces), plot_file)
    if as_json:
        outputs.print_json(cell.to_data())
    else:
        print_fit(cell)
    of_reading = [LogNote(log.name, note) for log in logs for note in log.notes]
    of_fit = cell.evidence.notes if cell.evidence else ()
    for note in (*said_once(of_reading, len(logs)), *of_fit):
        say(f"Note: {note}")
    say(f"Wrote {out}. {_next_step(limits, out)}")


def _next_step(limits: Limits, out: Path) -> str:
    if limits.max_voltage_v and (limits.max_current_a or limits.max_c_rate):
        return f"Next: optcharge solve --cell {shlex.quote(str(out))} --soc 0.1 0.8"
    return (
        "It needs limits: fit with --max-voltage-v and --max-current-a, "
        "or add your cell's under [limits], there or in a problem."
    )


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
