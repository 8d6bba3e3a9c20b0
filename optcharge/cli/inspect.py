"""`optcharge inspect`, which shows how a log is read."""

from pathlib import Path
from typing import Annotated, Any

import typer

from optcharge.cli import log_options, options, outputs
from optcharge.fitting.logs.log import SUMMARISED
from optcharge.report.drawing import save_figure
from optcharge.report.log_plots import logs_figure
from optcharge.report.log_report import print_logs
from optcharge.report.terminal import say

PLOT_FILE = "log.png"


def inspect(
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG", help="Text, a workbook, or a MATLAB, Parquet or Neware file."
        ),
    ],
    columns: log_options.ColumnsOption = None,
    units: log_options.UnitsOption = None,
    charge_sign: log_options.SignOption = None,
    decimal: log_options.DecimalOption = None,
    part: log_options.PartOption = None,
    out: options.OutOption = None,
    no_plot: options.NoPlotOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Show what is understood of a cycler's log, and what is assumed."""
    folder = outputs.output_folder(out, [log], "-inspect", [PLOT_FILE])
    layout = log_options.layout_from_options(columns, units, charge_sign, decimal, part)
    (parts,) = log_options.read_all([log], layout)
    if as_json:
        outputs.print_json(_summary([each.to_data() for each in parts]))
    else:
        print_logs(parts)
    if not no_plot:
        save_figure(logs_figure(parts), folder / PLOT_FILE)
        say(f"Wrote {PLOT_FILE} to {folder}")


def _summary(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """A file of several logs has their totals and extremes, and each one under `parts`."""
    if len(parts) == 1:
        return parts[0]
    summary = {key: sum(part[key] for part in parts) for key in ("rows", "duration_s")}
    for signal in SUMMARISED:
        for key, extreme in ((f"min_{signal}", min), (f"max_{signal}", max)):
            values = [part[key] for part in parts if part[key] is not None]
            summary[key] = extreme(values, default=None)
    distinct_notes = dict.fromkeys(note for part in parts for note in part["notes"])
    return summary | {"notes": list(distinct_notes), "parts": parts}
