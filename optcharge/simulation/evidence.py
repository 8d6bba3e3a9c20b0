"""Whether a run stays within the data that its cell was fitted to."""

from optcharge.cells.cell import Cell
from optcharge.numerics.arrays import Array

# How far outside the data a run may go without a warning.
SLACK_SOC = 0.005
SLACK_CURRENT = 0.02  # Of the data's highest current.
SLACK_K = 1.0


def beyond_evidence(cell: Cell, soc: Array, current_a: Array, temperature_degc: Array) -> list[str]:
    """Return a warning for each signal that leaves the range of the cell's data.

    A cell that wasn't fitted has no such range. Each warning starts with the signal's name.
    """
    evidence = cell.evidence
    if not evidence:
        return []
    _, highest_a = evidence.current_a
    checks = (
        ("soc", soc.clip(0, 1), SLACK_SOC),
        ("current_a", current_a.clip(0), SLACK_CURRENT * highest_a),
        ("temperature_degc", temperature_degc, SLACK_K),
    )
    warnings = []
    for signal, values, slack in checks:
        low, high = getattr(evidence, signal)
        if values.min() < low - slack or values.max() > high + slack:
            warnings.append(
                f"{signal} runs from {values.min():.4g} to {values.max():.4g}, outside the data "
                f"that the cell was fitted to ({low:g} to {high:g}), so the model is extrapolating."
            )
    return warnings
