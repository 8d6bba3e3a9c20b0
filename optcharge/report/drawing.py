"""What every plot shares. Matplotlib is imported only when one is drawn."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from optcharge.files.errors import InputError
from optcharge.files.writing import write_atomically

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
LIMIT_COLOUR = "#D55E00"
BASELINE_COLOUR = "#8A8A8A"

TITLE_CHARACTERS_PER_INCH = 11
MOST_LABELS_IN_ONE_ROW = 4
LEGEND_COLUMNS = 3  # With more labels than fit in one row.


def new_figure(title: str, width_in: float, height_in: float) -> "Figure":
    """Return a figure that needs no display and leaves pyplot's state alone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")
    # Matplotlib's own wrapping reads "$" as mathematics even when told not to.
    line_length = int(TITLE_CHARACTERS_PER_INCH * width_in)
    lines = [textwrap.fill(line, line_length) for line in title.split("\n")]
    figure.suptitle("\n".join(lines), parse_math=False, fontsize=11)
    return figure


def tidy(axes: "Axes", x_label: str = "", y_label: str = "") -> None:
    """Label a panel, and give it the common look: a faint grid, two spines and no offsets."""
    axes.set(xlabel=x_label, ylabel=y_label)
    for axis in (axes.xaxis, axes.yaxis):
        formatter = axis.get_major_formatter()
        if hasattr(formatter, "set_useOffset"):
            formatter.set_useOffset(False)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def tidy_stack(panels: Sequence["Axes"], x_label: str, y_labels: Iterable[str]) -> None:
    """Tidy panels that share an x axis, which only the bottom one labels."""
    for axes, y_label in zip(panels, y_labels, strict=True):
        tidy(axes, x_label if axes is panels[-1] else "", y_label)


def add_legend(figure: "Figure", panels: Iterable["Axes"]) -> None:
    """Put one legend under the figure, with each label of these panels once."""
    line_of_label: dict[str, Artist] = {}
    for axes in panels:
        lines, labels = axes.get_legend_handles_labels()
        line_of_label.update(zip(labels, lines, strict=True))
    count = len(line_of_label)
    legend = figure.legend(
        list(line_of_label.values()),
        list(line_of_label),
        loc="outside lower center",
        ncols=count if count <= MOST_LABELS_IN_ONE_ROW else LEGEND_COLUMNS,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def save_figure(figure: "Figure", path: str | Path | None) -> "Figure":
    """Write the figure, if there is a path, in the format that its suffix names, and return it."""
    if path is None:
        return figure
    image_format = Path(path).suffix.lstrip(".").lower()
    if image_format not in ("png", "svg", "pdf"):
        raise InputError("a plot's name must end in .png, .svg or .pdf", file=path)
    image = io.BytesIO()
    figure.savefig(image, format=image_format)
    write_atomically(Path(path), image.getvalue())
    return figure
