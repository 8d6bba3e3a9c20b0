"""What every plot shares. Matplotlib is imported only when one is drawn."""

import io
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from optcharge.files.errors import InputError
from optcharge.files.writing import write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
LIMIT_COLOUR, BASELINE_COLOUR = "#D55E00", "#8A8A8A"


def new_figure(title: str, width_in: float, height_in: float) -> "Figure":
    """A figure that needs no display and leaves pyplot's state alone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")
    # Matplotlib's own wrapping reads "$" as mathematics even when told not to.
    lines = (textwrap.fill(line, int(11 * width_in)) for line in title.split("\n"))
    figure.suptitle("\n".join(lines), parse_math=False, fontsize=11)
    return figure


def tidy(axes: "Axes", x_label: str = "", y_label: str = "") -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    for axis in (axes.xaxis, axes.yaxis):
        if hasattr(formatter := axis.get_major_formatter(), "set_useOffset"):
            formatter.set_useOffset(False)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def add_legend(figure: "Figure", panels: Iterable["Axes"]) -> None:
    """One legend under the figure, with each label once."""
    entries = {
        label: line
        for axes in panels
        for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = len(entries) if len(entries) <= 4 else 3
    legend = figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def save_figure(figure: "Figure", path: str | Path | None) -> "Figure":
    """Write the figure, if there is a path, in the format that its suffix names."""
    if path is not None:
        kind, image = Path(path).suffix.lstrip(".").lower(), io.BytesIO()
        if kind not in ("png", "svg", "pdf"):
            raise InputError("a plot's name must end in .png, .svg or .pdf", file=path)
        figure.savefig(image, format=kind)
        write_atomically(Path(path), image.getvalue())
    return figure
