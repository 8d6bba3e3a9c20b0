"""Plots of a log, of a fitted cell, and of a cell against a log."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from optcharge.cells.parameter import named_parameters
from optcharge.cells.thevenin import Thevenin
from optcharge.fitting.logs.log import Log
from optcharge.fitting.validation import Validation
from optcharge.numerics.arrays import Array
from optcharge.report.drawing import BASELINE_COLOUR, COLOURS, add_legend, new_figure, tidy
from optcharge.report.wording import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = {
    "current_a": "Current, A (charging up)",
    "voltage_v": "Voltage, V",
    "charge_ah": "Charge, Ah",
}
BLOCKS = 4000


def _draw(axes: "Axes", time_s: Array, values: Array, **style: Any) -> None:
    """A long log is drawn by the extremes of each block, so no spike is lost."""
    size = len(values) // BLOCKS
    if size > 2:
        blocks, firsts = values[: size * BLOCKS].reshape(BLOCKS, size), size * np.arange(BLOCKS)
        rows = np.unique(
            [
                *(firsts + blocks.argmin(axis=1)),
                *(firsts + blocks.argmax(axis=1)),
                *range(size * BLOCKS, len(values)),
            ]
        )
        time_s, values = time_s[rows], values[rows]
    style.setdefault("linewidth", 1)
    axes.plot(time_s / 3600, values, **style)


def logs_figure(logs: Sequence[Log]) -> "Figure":
    has_degc = any(log.temperature_degc is not None for log in logs)
    labels = PANELS | ({"temperature_degc": "Temperature, °C"} if has_degc else {})
    figure = new_figure(printable(logs[0].name.partition(":")[0]), 8, 1 + 1.9 * len(labels))
    panels = figure.subplots(len(labels), sharex=True)
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        for log, colour in zip(logs, cycle(COLOURS)):
            if (values := getattr(log, key)) is not None:
                _draw(
                    axes,
                    log.time_s,
                    values,
                    color=colour,
                    label=printable(log.name.rpartition(":")[2]),
                )
        tidy(axes, "Time, h" * (axes is panels[-1]), label)
    if 1 < len(logs) <= len(COLOURS):  # Past that, the colours repeat.
        add_legend(figure, panels)
    return figure


def validation_figure(found: Validation) -> "Figure":
    log, has_degc = found.log, found.errors.temperature_rmse_k is not None
    figure = new_figure(printable(f"{found.cell.name} on {log.name}"), 8, 6.5 + 2 * has_degc)
    panels = figure.subplots(3 + has_degc, sharex=True)
    _draw(panels[0], log.time_s, log.current_a, color=BASELINE_COLOUR)
    _draw(panels[2], log.time_s, 1e3 * (found.voltage_v - log.voltage_v), color=COLOURS[0])
    for axes, key in zip(panels[1::2], ("voltage_v", "temperature_degc"), strict=False):
        _draw(
            axes,
            log.time_s,
            getattr(log, key),
            color=BASELINE_COLOUR,
            label="measured",
            linewidth=2,
        )
        _draw(axes, log.time_s, getattr(found, key), color=COLOURS[0], label="model")
    for axes, label in zip(
        panels,
        ("Current, A", "Voltage, V", "Model less measured, mV", "Temperature, °C"),
        strict=False,
    ):
        tidy(axes, "Time, h" * (axes is panels[-1]), label)
    add_legend(figure, panels)
    return figure


def cell_figure(cell: Thevenin) -> "Figure":
    figure = new_figure(f"{printable(cell.name)}, at 25 °C", 8, 3.8)
    ocv, resistance = figure.subplots(1, 2)
    ocv.plot(cell.ocv_v.soc, cell.ocv_v.values, color="black")
    tables = [(key, table) for key, table in named_parameters(cell) if key.endswith("_ohm")]
    for (key, table), colour in zip(tables, cycle(COLOURS)):
        resistance.plot(table.soc, 1e3 * table.grid[0], "o-", color=colour, label=key, markersize=3)
    resistance.set_ylim(0)
    tidy(ocv, "SOC", "OCV after charging, V")
    tidy(resistance, "SOC", "Resistance, mΩ")
    add_legend(figure, [resistance])
    return figure
