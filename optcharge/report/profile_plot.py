"""A charge over time: current, voltage, SOC and temperature, with the limits and the baseline."""

from typing import TYPE_CHECKING, Any

from optcharge.files.errors import InputError
from optcharge.report.drawing import (
    BASELINE_COLOUR,
    COLOURS,
    LIMIT_COLOUR,
    add_legend,
    new_figure,
    tidy,
)
from optcharge.report.wording import gain_sentence, headline
from optcharge.simulation.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = {
    "current_a": "Current, A",
    "voltage_v": "Voltage, V",
    "soc": "SOC",
    "temperature_degc": "Temperature, °C",
}
ANODE_PANEL = {"anode_potential_v": "Anode, V"}
PANEL_OF_LIMIT = {
    "min_anode_potential_v": "anode_potential_v",
    "max_current_a": "current_a",
    "min_current_a": "current_a",
    "max_voltage_v": "voltage_v",
    "max_temperature_degc": "temperature_degc",
}
LIMIT_STYLE: dict[str, Any] = {"color": LIMIT_COLOUR, "linestyle": "--", "linewidth": 1}


def profile_figure(result: Result) -> "Figure":
    if result.profile is None:
        raise InputError(f"this result has no profile to plot. {result.message}")
    binding = [margin for margin in result.margins if margin.binding_s]
    figure = new_figure(f"{headline(result)}\n{gain_sentence(result)}".strip(), 8, 8.5)
    # The anode's potential says more than the SOC, where there is one.
    signals = [
        key
        if key != "soc" or "anode_potential_v" not in result.profile.columns
        else "anode_potential_v"
        for key in PANELS
    ]
    *panels, strip = figure.subplots(
        5, sharex=True, height_ratios=[4, 3, 2.5, 3, 0.3 + 0.4 * len(binding)]
    )
    axes = dict(zip(signals, panels, strict=True))

    draw_profile(axes, result, color=COLOURS[0], linewidth=2, zorder=3)
    if result.baseline and result.baseline.ok and result.baseline.solver != result.solver:
        draw_profile(axes, result.baseline, "best CC-CV", color=BASELINE_COLOUR, linewidth=1.5)
    surface_degc = result.profile.surface_temperature_degc
    if (surface_degc != result.profile.temperature_degc).any():
        axes["temperature_degc"].plot(
            result.profile.time_s, surface_degc, ":", color=COLOURS[0], label="surface"
        )
    finish_panels(figure, axes, result)

    for row, margin in enumerate(binding):
        for period_s in margin.binding_s:
            strip.plot(
                period_s,
                (row, row),
                color=LIMIT_COLOUR,
                linewidth=6,
                solid_capstyle="butt",
                marker="|",
                markersize=6,
            )
    strip.set_yticks(
        range(len(binding)), [margin.limit for margin in binding], parse_math=False, fontsize=8
    )
    strip.set_ylim(len(binding) - 0.3, -0.7)
    strip.set_title("At the limit" if binding else "No limit binds", loc="left", fontsize=9)
    tidy(strip, "Time, s")
    return figure


def draw_profile(axes: dict[str, "Axes"], result: Result, name: str = "", **style: Any) -> None:
    """One result's curve on every panel."""
    if profile := result.profile:
        label = f"{name or result.solver}: {result.time_s:.0f} s"
        for signal, panel in axes.items():
            panel.plot(profile.time_s, getattr(profile, signal), label=label, **style)


def finish_panels(figure: "Figure", axes: dict[str, "Axes"], result: Result) -> None:
    """The result's limits and violations, the labels, and one legend."""
    for margin in result.margins:
        if PANEL_OF_LIMIT.get(margin.limit) in axes:
            axes[PANEL_OF_LIMIT[margin.limit]].axhline(margin.bound, label="limit", **LIMIT_STYLE)
        elif margin.limit == "current_ceiling_a" and result.profile:
            axes["current_a"].plot(
                result.profile.time_s,
                result.profile.current_ceiling_a,
                label="limit",
                **LIMIT_STYLE,
            )
    for violation in result.violations:
        signal = (PANEL_OF_LIMIT | {"current_ceiling_a": "current_a", "soc_end": "soc"}).get(
            violation.limit
        )
        if signal in axes:
            axes[signal].plot(
                violation.time_s, violation.value, "X", color=LIMIT_COLOUR, label="broken", zorder=4
            )
    for signal, panel in axes.items():
        tidy(panel, y_label=(PANELS | ANODE_PANEL)[signal])
    lowest_a, highest_a = axes["current_a"].get_ylim()
    axes["current_a"].set_ylim(min(0, lowest_a), highest_a + 0.05 * abs(highest_a))
    add_legend(figure, axes.values())
