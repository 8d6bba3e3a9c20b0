"""optcharge fit"""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import logs, shared
from optcharge.files.errors import InputError
from optcharge.files.writing import refuse_overwriting
from optcharge.fitting import fit as fitting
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
    columns: logs.ColumnsOption = None,
    units: logs.UnitsOption = None,
    charge_sign: logs.SignOption = None,
    decimal: logs.DecimalOption = None,
    part: logs.PartOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Fit a cell to cycler logs."""
    plot_file = shared.plot_beside(out)
    refuse_overwriting(files, [out, plot_file])
    with showing_progress():
        read = logs.read_all(files, logs.layout(columns, units, charge_sign, decimal, part))
        counts = list(map(len, read))
        cell = fitting.fit(
            [log for parts in read for log in parts],
            capacity_ah,
            soc_start=_for_each_part(soc_start, counts, "--soc-start"),
            temperature_degc=_for_each_part(temperature_degc, counts, "--temperature-degc"),
            rc_pairs=rc_pairs,
            name=name or out.stem,
        )
    cell.save(out)
    if not no_plot:
        save_figure(cell_figure(cell), plot_file)
    if as_json:
        shared.print_json(cell.to_data())
    else:
        print_fit(cell)
    for file, parts in zip(files, read, strict=True):
        for note in dict.fromkeys(note for log in parts for note in log.notes):
            say(f"{file.name}: {note}")
    for note in cell.evidence.notes if cell.evidence else ():
        say(f"Note: {note}")
    say(f"Wrote {out}. It has no limits: add your cell's under [limits], there or in a problem.")


def _for_each_part(
    given: list[str] | None, counts: list[int], key: str
) -> list[float | None] | None:
    """A file's value serves each log in it."""
    try:
        values = [None if text == "auto" else float(text) for text in given or ()]
    except ValueError:
        raise InputError("must be a number, or auto", key) from None
    if len(values) != len(counts):
        return values or None
    return [value for value, count in zip(values, counts, strict=True) for _ in range(count)]
