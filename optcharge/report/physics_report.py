"""A derived cell, and a check on its DFN, in the terminal and as a plot."""

from typing import TYPE_CHECKING

from optcharge.cells.cell import Cell
from optcharge.files.errors import InputError
from optcharge.physics.verify import CHECKED, Verification
from optcharge.report.drawing import BASELINE_COLOUR, COLOURS, add_legend, new_figure, tidy
from optcharge.report.profile_plot import ANODE_PANEL, LIMIT_STYLE, PANELS
from optcharge.report.table_report import print_margins
from optcharge.report.terminal import console, print_safety_margins, print_table
from optcharge.report.wording import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ERRORS = {
    "anode_{}_mv": "Anode potential, mV",
    "anode_near_zero_{}_mv": "  within 10 mV of zero",
    "voltage_{}_mv": "Voltage, mV",
    "voltage_near_limit_{}_mv": "  within 10 mV of its limit",
    "temperature_{}_k": "Temperature, K",
}


def print_derived(cell: Cell) -> None:
    errors = cell.physics.errors if cell.physics else {}
    title = f"{printable(cell.name)}: {cell.capacity_ah:.4g} Ah, at up to {cell.limits.max_current_a:g} A"
    console().print(title, style="bold", soft_wrap=True)
    rows = (
        [label, *(f"{float(f'{errors[key.format(kind)]:.2g}'):g}" for kind in ("rmse", "worst"))]
        for key, label in ERRORS.items()
        if key.format("rmse") in errors
    )
    print_table(["Against the DFN, on charges that weren't fitted", "RMSE", "Worst"], rows)
    print_safety_margins(cell.safety_margins.to_data())


def print_verification(found: Verification) -> None:
    console().print(_title(found), style="bold green" if found.ok else "bold red", soft_wrap=True)
    print_margins(found.margins)
    if found.ok:
        console().print(f"\n{found.message}", soft_wrap=True)


def _title(found: Verification) -> str:
    return f"{printable(found.subject)} on its DFN{f', in {found.cases} cases' * (found.cases > 1)}: {found.status}"


def verification_figure(found: Verification) -> "Figure":
    if found.profile is None:
        raise InputError(f"there is no charge to plot. {found.message}")
    figure = new_figure(
        _title(found) + (f"\nThe closest: {found.margins[0].case}" if found.cases > 1 else ""), 8, 8
    )
    labels = {key: label for key, label in (PANELS | ANODE_PANEL).items() if key != "soc"}
    panels = dict(zip(labels, figure.subplots(len(labels), sharex=True), strict=True))
    for signal, axes in panels.items():
        for profile, label, colour in (
            (found.model, "the cell's model", BASELINE_COLOUR),
            (found.profile, "DFN", COLOURS[0]),
        ):
            if profile:
                axes.plot(profile.time_s, getattr(profile, signal), color=colour, label=label)
        tidy(axes, "Time, s" * (signal == list(labels)[-1]), labels[signal])
    for margin in found.margins:
        panels[CHECKED[margin.limit][0]].axhline(margin.bound, label="limit", **LIMIT_STYLE)
    lowest_v = min(found.profile.anode_potential_v.min(), 0)
    panels["anode_potential_v"].set_ylim(
        1.2 * lowest_v - 0.008, max(found.profile.anode_potential_v.min() + 0.05, 0.04)
    )
    add_legend(figure, panels.values())
    return figure
