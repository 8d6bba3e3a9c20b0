"""A lookup table as a heat map, above its charge times."""

from typing import TYPE_CHECKING

from optcharge.files.errors import InputError
from optcharge.report.drawing import BASELINE_COLOUR, COLOURS, add_legend, new_figure, tidy
from optcharge.report.wording import table_subject
from optcharge.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def table_figure(table: Table) -> "Figure":
    if not table.ok:
        raise InputError(f"the table has no currents to plot. {table.message}")
    edges = sorted(
        {
            edge
            for row in table.rows
            for edge in (row.temperature_low_degc, row.temperature_high_degc)
        }
    )
    height_in, has_times = 1.2 + 0.42 * len(edges), len(table.times) > 1
    figure = new_figure(table_subject(table), 8, height_in + 2.8 * has_times)
    panels = figure.subplots(
        1 + has_times, height_ratios=[height_in, 2.4][: 1 + has_times], squeeze=False
    )[:, 0]
    _draw_map(figure, panels[0], table, edges)
    if has_times:
        curves = (
            ("one_stage_time_s", "one stage", "s--", BASELINE_COLOUR),
            ("time_s", "this table", "o-", COLOURS[0]),
        )
        for key, label, style, colour in (
            *curves,
            ("optimum_time_s", "optimum at that ambient", "^:", COLOURS[2]),
        ):
            if points := [
                (at.ambient_degc, getattr(at, key)) for at in table.times if getattr(at, key)
            ]:
                panels[1].plot(
                    *zip(*points, strict=True), style, color=colour, label=label, markersize=4
                )
        tidy(panels[1], "Ambient, °C", "Charge time, s")
        add_legend(figure, panels[1:])
    return figure


def _draw_map(figure: "Figure", axes: "Axes", table: Table, edges: list[float]) -> None:
    """Every band is as tall as the others, since the narrow ones matter most."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    keys = (
        ("soc_low", "soc_high") if table.switch_on == "soc" else ("voltage_low_v", "voltage_high_v")
    )
    spans = [tuple(getattr(row, key) for key in keys) for row in table.rows]
    first, last = min(low for low, _ in spans), max(high for _, high in spans)
    if table.switch_on == "voltage":  # The first stage has no lower end.
        lowest_switch = min(high for _, high in spans)
        first = lowest_switch - max(0.25 * (last - lowest_switch), 0.01 * last)
    top_a = max(row.current_a for row in table.rows)
    shades = ScalarMappable(Normalize(0, top_a), "viridis")
    for row, (low, high) in zip(table.rows, spans, strict=True):
        low, band = max(low, first), edges.index(row.temperature_low_degc)
        axes.bar(
            low,
            1,
            high - low,
            band,
            align="edge",
            color=shades.cmap(row.current_a / top_a),
            edgecolor="white",
        )
        if (share := (high - low) / (last - first)) > 0.02:
            style = {
                "color": "black" if row.current_a > 0.6 * top_a else "white",
                "rotation": 90 * (share < 0.06),
            }
            axes.text(
                (low + high) / 2,
                band + 0.5,
                f"{row.current_a:.3g}",
                ha="center",
                va="center",
                size=8,
                **style,
            )
    axes.set_yticks(range(len(edges)), [f"{edge:g}" for edge in edges])
    sensor = "Sensor, °C" if table.index == "present" else "Sensor at plug-in, °C"
    axes.set(xlim=(first, last), ylim=(0, len(edges) - 1), ylabel=sensor)
    axes.set_xlabel("SOC" if table.switch_on == "soc" else "Voltage, V")
    figure.colorbar(shades, ax=axes, label="Current, A")
