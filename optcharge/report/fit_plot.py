"""The plot of a fit: the cell's tables, and its model against each log."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

from optcharge.cells.evidence import Source
from optcharge.cells.parameter import named_parameters
from optcharge.cells.thevenin import Thevenin
from optcharge.fitting.log_rollout import LogRollout, even_rows
from optcharge.fitting.trace import Trace
from optcharge.report.drawing import BASELINE_COLOUR, COLOURS, add_legend, new_figure, tidy
from optcharge.report.wording import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LOGS = 12
MOST_COLUMNS = 4
DRAWN_ROWS = 15_000
LONGEST_TITLE = 36
PANEL_WIDTH_IN = 3.2
PANEL_HEIGHT_IN = 1.6
TABLES_HEIGHT_IN = 3.0


def fit_figure(cell: Thevenin, traces: Sequence[Trace]) -> "Figure":
    """Return a figure of a fitted cell, and of its voltage and temperature beside the measured.

    Of many logs, it shows those that the cell fits worst.
    """
    assert cell.evidence
    logs = list(zip(traces, cell.evidence.sources, strict=True))
    title = f"{printable(cell.name)}, against each log's fastest charge, or else the whole log"
    if len(logs) > MOST_LOGS:
        title += f". These are the {MOST_LOGS} of {len(logs)} that it fits worst."
        logs = sorted(logs, key=lambda log: _error_mv(log[1]), reverse=True)[:MOST_LOGS]
    has_temperature = any(trace.log.temperature_degc is not None for trace, _ in logs)
    panels_per_log = 2 if has_temperature else 1
    columns = min(len(logs), MOST_COLUMNS)
    rows = math.ceil(len(logs) / columns)

    heights_in = [TABLES_HEIGHT_IN, rows * (0.6 + panels_per_log * PANEL_HEIGHT_IN)]
    figure = new_figure(title, max(8, PANEL_WIDTH_IN * columns), sum(heights_in))
    areas = figure.add_gridspec(2, 1, height_ratios=heights_in)
    tables_grid = areas[0].subgridspec(1, 2)
    _draw_tables(figure.add_subplot(tables_grid[0]), figure.add_subplot(tables_grid[1]), cell)
    grid = areas[1].subgridspec(rows * panels_per_log, columns)
    log_panels = []
    for position, (trace, source) in enumerate(logs):
        row, column = divmod(position, columns)
        top = row * panels_per_log
        panels = [figure.add_subplot(grid[top + below, column]) for below in range(panels_per_log)]
        _draw_log(panels, cell, trace, source)
        log_panels += panels
    add_legend(figure, log_panels)
    return figure


def _error_mv(source: Source) -> float:
    return source.charging_voltage_rmse_mv or source.voltage_rmse_mv


def _draw_tables(ocv_panel: "Axes", resistance_panel: "Axes", cell: Thevenin) -> None:
    ocv_panel.plot(cell.ocv_v.soc or (), cell.ocv_v.values, color="black")
    resistances = [(key, table) for key, table in named_parameters(cell) if key.endswith("_ohm")]
    for (key, table), colour in zip(resistances, cycle(COLOURS[1:])):
        soc = table.soc or ()
        values_mohm = 1e3 * table.grid[0]
        resistance_panel.plot(soc, values_mohm, "o-", color=colour, label=key, markersize=3)
    resistance_panel.set_ylim(0)
    resistance_panel.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    tidy(ocv_panel, "SOC", "OCV after charging, V")
    tidy(resistance_panel, "SOC", "Resistance at 25 °C, mΩ")


def _draw_log(panels: Sequence["Axes"], cell: Thevenin, trace: Trace, source: Source) -> None:
    """Draw the voltage on the first panel, and the temperature on any second."""
    log = trace.log
    rows = even_rows(trace, DRAWN_ROWS)
    predicted = LogRollout(cell, trace, rows).run(source.soc_start)
    shown = max(trace.long_charges, key=trace.mean_c_rate, default=slice(0, len(log.time_s)))
    is_shown = (rows >= shown.start) & (rows < shown.stop)
    rows = rows[is_shown]
    time_min = (log.time_s[rows] - log.time_s[shown.start]) / 60

    signals = {"voltage_v": "Voltage, V", "temperature_degc": "Temperature, °C"}
    for axes, (signal, label) in zip(panels, signals.items(), strict=False):
        tidy(axes, "Time, min" if axes is panels[-1] else "", label)
        measured = getattr(log, signal)
        if measured is None:
            axes.set(xticks=[], yticks=[], ylabel="No temperature")
            continue
        axes.plot(time_min, measured[rows], color=BASELINE_COLOUR, linewidth=2.5, label="measured")
        if signal == "temperature_degc":
            axes.plot(time_min, trace.ambient.degc[rows], ":", color="black", label="ambient")
        if signal == "voltage_v" or cell.thermal:
            modelled = getattr(predicted, signal)[is_shown]
            axes.plot(time_min, modelled, color=COLOURS[0], linewidth=1, label="model")
    panels[0].set_title(printable(log.name)[-LONGEST_TITLE:], fontsize=9, parse_math=False)
