"""optcharge inspect"""

from pathlib import Path
from typing import Annotated, Any

import typer

from optcharge.cli import logs, shared
from optcharge.fitting.logs.log import SUMMARISED
from optcharge.report.drawing import save_figure
from optcharge.report.log_plots import logs_figure
from optcharge.report.log_report import print_logs
from optcharge.report.terminal import say

PLOT_FILE = "log.png"


def inspect(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="Delimited text, a workbook or a MATLAB file.")
    ],
    columns: logs.ColumnsOption = None,
    units: logs.UnitsOption = None,
    charge_sign: logs.SignOption = None,
    decimal: logs.DecimalOption = None,
    part: logs.PartOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Show what is understood of a cycler's log, and what is assumed."""
    folder = shared.output_folder(out, [log], "-inspect", [PLOT_FILE])
    (parts,) = logs.read_all([log], logs.layout(columns, units, charge_sign, decimal, part))
    if as_json:
        shared.print_json(_summary([each.to_data() for each in parts]))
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
    notes = dict.fromkeys(note for part in parts for note in part["notes"])
    return summary | {"notes": list(notes), "parts": parts}
