"""Where a derived cell came from, and what became of a PyBaMM circuit, in the terminal."""

from optcharge.cells.cell import Cell
from optcharge.report.terminal import print_paragraph, print_safety_margins, print_title
from optcharge.report.wording import printable


def print_circuit(cell: Cell) -> None:
    """Print how a cell differs from the circuit that it came from, and its safety margins."""
    name = printable(cell.name)
    print_title(f"{name}: {cell.capacity_ah:.4g} Ah, at up to {cell.limits.max_current_a:g} A")
    for note in cell.evidence.notes if cell.evidence else ():
        print_paragraph(printable(note))
    print_safety_margins(cell.safety_margins.to_data())


def print_origin(cell: Cell) -> None:
    """Print what a cell was derived from, and what was assumed."""
    if cell.source:
        print_paragraph(printable(cell.source))
    if cell.assumed:
        print_paragraph(f"Assumed: {printable(cell.assumed)}")
