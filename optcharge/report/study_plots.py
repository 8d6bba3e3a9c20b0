"""Plots of a comparison, an effort sweep and a front."""

from itertools import cycle
from typing import TYPE_CHECKING

from optcharge.files.errors import InputError
from optcharge.report.drawing import (
    BASELINE_COLOUR,
    COLOURS,
    LIMIT_COLOUR,
    add_legend,
    new_figure,
    tidy,
)
from optcharge.report.profile_plot import PANELS, draw_profile, finish_panels
from optcharge.report.wording import printable, subject, term_label
from optcharge.studies.compare import Comparison
from optcharge.studies.pareto import Front

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SMALLEST_GAP_PERCENT = 1e-3
DASHES = ("-", "--", "-.", ":")


def comparison_figure(comparison: Comparison) -> "Figure":
    """Every profile that keeps the limits, overlaid."""
    kept = [
        (row, result)
        for row, result in zip(comparison.rows, comparison.results, strict=True)
        if result.ok
    ]
    if not kept:
        raise InputError("no solver found a profile, so there is nothing to plot")
    figure = new_figure(subject(kept[0][1]), 8, 8.5)
    axes = dict(
        zip(PANELS, figure.subplots(4, sharex=True, height_ratios=[5, 3, 2, 3]), strict=True)
    )
    # Good solvers lie on top of each other, so each line is thinner than the one beneath it.
    for place, ((row, result), colour, dashes) in enumerate(
        zip(kept, cycle(COLOURS), cycle(DASHES))
    ):
        draw_profile(
            axes,
            result,
            printable(row.label),
            color=colour,
            linestyle=dashes,
            linewidth=max(2.8 - 0.5 * place, 1.3),
        )
    finish_panels(figure, axes, kept[0][1])
    axes["temperature_degc"].set_xlabel("Time, s")
    return figure


def effort_figure(comparison: Comparison) -> "Figure":
    """Each solver's gap against its run time."""
    rows = [row for row in comparison.efforts if row.gap_percent is not None]
    if not rows:
        raise InputError("this comparison has no effort sweep with a gap to plot; pass effort=True")
    figure = new_figure(f"{subject(comparison.results[0])}\nAccuracy against effort", 7, 5)
    axes = figure.subplots()
    for label, colour in zip(dict.fromkeys(row.label for row in rows), cycle(COLOURS)):
        own = [row for row in rows if row.label == label]
        seconds = [row.setup_time_s + row.solve_time_s for row in own]
        gaps, lows, highs = (
            [max(getattr(row, key), SMALLEST_GAP_PERCENT) for row in own]
            for key in ("gap_percent", "lowest_gap_percent", "highest_gap_percent")
        )
        axes.loglog(seconds, gaps, "o-", color=colour, label=printable(label))
        axes.vlines(seconds, lows, highs, color=colour, alpha=0.4)
    tidy(
        axes,
        "Set-up and solve time, s",
        f"Gap to the best, % (drawn at {SMALLEST_GAP_PERCENT:g} if less)",
    )
    add_legend(figure, [axes])
    return figure


def front_figure(front: Front) -> "Figure":
    """The front beside that of CC-CV, with its knee."""
    if not any(point.on_front for point in front.points):
        raise InputError(f"the front has no point to plot. {front.results[0].message}")
    figure = new_figure(subject(front.results[0]), 7, 5)
    axes = figure.subplots()
    families = (
        (front.cccv, "CC-CV", "s--", BASELINE_COLOUR),
        (front.points, front.solver, "o-", COLOURS[0]),
    )
    others = zip(
        front.others.values(), map(printable, front.others), cycle(["D:"]), cycle(COLOURS[1:])
    )
    for points, label, style, colour in (*families, *others):
        if pairs := sorted((point.time_s, point.value) for point in points if point.on_front):
            axes.plot(*zip(*pairs, strict=True), style, color=colour, label=label, markersize=4)
    if front.knee is not None:
        knee = front.points[front.knee]
        label = f"knee: {knee.time_s:.0f} s, {knee.value:.4g}" + (
            f", β = {knee.setting:g}" if front.sweep == "beta" else ""
        )
        axes.plot([knee.time_s], [knee.value], "*", color=LIMIT_COLOUR, markersize=15, label=label)  # type: ignore[arg-type]
    tidy(axes, "Time, s")
    axes.set_ylabel(term_label(front.against), parse_math=False)
    add_legend(figure, [axes])
    return figure
