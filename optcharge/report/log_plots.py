"""Plots of a log, and of a cell against a log."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from optcharge.fitting.logs.log import Log
from optcharge.fitting.validation import Validation
from optcharge.numerics.arrays import Array
from optcharge.report.drawing import (
    BASELINE_COLOUR,
    COLOURS,
    add_legend,
    new_figure,
    tidy_stack,
)
from optcharge.report.wording import part_name, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = {
    "current_a": "Current, A (charging up)",
    "voltage_v": "Voltage, V",
    "charge_ah": "Charge, Ah",
}
BLOCKS = 4000  # A long log is cut into this many, and drawn by two rows of each.


def logs_figure(logs: Sequence[Log]) -> "Figure":
    """Return a figure of one file's logs over time, with a panel for each signal."""
    labels = dict(PANELS)
    if any(log.temperature_degc is not None for log in logs):
        labels["temperature_degc"] = "Temperature, °C"
    file_name, _, _ = logs[0].name.partition(":")
    figure = new_figure(printable(file_name), width_in=8, height_in=1 + 1.9 * len(labels))
    panels = figure.subplots(len(labels), sharex=True)
    for axes, signal in zip(panels, labels, strict=True):
        for log, colour in zip(logs, cycle(COLOURS)):
            values = getattr(log, signal)
            if values is not None:
                draw_over_hours(
                    axes, log.time_s, values, color=colour, label=printable(part_name(log))
                )
    tidy_stack(panels, "Time, h", labels.values())
    if 1 < len(logs) <= len(COLOURS):  # Past that, the colours repeat.
        add_legend(figure, panels)
    return figure


def validation_figure(validation: Validation) -> "Figure":
    """Return a figure of a cell's model beside the log that it was validated on."""
    log = validation.log
    has_temperature = validation.errors.temperature_rmse_k is not None
    labels = {
        "current_a": "Current, A",
        "voltage_v": "Voltage, V",
        "error_mv": "Model less measured, mV",
    }
    compared = ["voltage_v"]
    if has_temperature:
        labels["temperature_degc"] = "Temperature, °C"
        compared.append("temperature_degc")
    title = printable(f"{validation.cell.name} on {log.name}")
    figure = new_figure(title, width_in=8, height_in=8.5 if has_temperature else 6.5)
    panels = figure.subplots(len(labels), sharex=True)
    panel_of = dict(zip(labels, panels, strict=True))

    draw_over_hours(panel_of["current_a"], log.time_s, log.current_a, color=BASELINE_COLOUR)
    error_mv = 1e3 * (validation.voltage_v - log.voltage_v)
    draw_over_hours(panel_of["error_mv"], log.time_s, error_mv, color=COLOURS[0])
    for signal in compared:
        axes = panel_of[signal]
        measured = getattr(log, signal)
        modelled = getattr(validation, signal)
        draw_over_hours(
            axes, log.time_s, measured, color=BASELINE_COLOUR, label="measured", linewidth=2
        )
        draw_over_hours(axes, log.time_s, modelled, color=COLOURS[0], label="model")
    tidy_stack(panels, "Time, h", labels.values())
    add_legend(figure, panels)
    return figure


def draw_over_hours(axes: "Axes", time_s: Array, values: Array, **style: Any) -> None:
    """Draw one signal of a log against hours."""
    rows = _rows_to_draw(values)
    style.setdefault("linewidth", 1)
    axes.plot(time_s[rows] / 3600, values[rows], **style)


def _rows_to_draw(values: Array) -> np.ndarray:
    """Min-max decimation: a long log is drawn by each block's extremes, so no spike is lost."""
    block_size = len(values) // BLOCKS
    if block_size <= 2:
        return np.arange(len(values))
    rows_in_blocks = block_size * BLOCKS
    blocks = values[:rows_in_blocks].reshape(BLOCKS, block_size)
    first_rows = block_size * np.arange(BLOCKS)
    lowest_rows = first_rows + blocks.argmin(axis=1)
    highest_rows = first_rows + blocks.argmax(axis=1)
    rows_left_over = range(rows_in_blocks, len(values))
    return np.unique([*lowest_rows, *highest_rows, *rows_left_over])
