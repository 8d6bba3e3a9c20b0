"""Whether a run stays within the data that its cell was fitted to."""

from optcharge.cells.cell import Cell
from optcharge.numerics.arrays import Array

SLACK_SOC, SLACK_CURRENT, SLACK_K = 0.005, 0.02, 1.0


def beyond_evidence(cell: Cell, soc: Array, current_a: Array, temperature_degc: Array) -> list[str]:
    if not (evidence := cell.evidence):
        return []
    checks = (
        ("soc", soc.clip(0, 1), SLACK_SOC),
        ("current_a", current_a.clip(0), SLACK_CURRENT * evidence.current_a[1]),
        ("temperature_degc", temperature_degc, SLACK_K),
    )
    return [
        f"{key} runs from {values.min():.4g} to {values.max():.4g}, outside the data that the cell was fitted to "
        f"({low:g} to {high:g}), so the model is extrapolating."
        for key, values, slack in checks
        for low, high in [getattr(evidence, key)]
        if values.min() < low - slack or values.max() > high + slack
    ]
