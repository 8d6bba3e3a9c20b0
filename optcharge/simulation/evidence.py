"""Whether a run stays within the data that its cell was fitted to."""

import numpy as np

from optcharge.cells.cell import Cell
from optcharge.numerics.arrays import Array

# How far outside the data a run may go without a warning.
SLACK_SOC = 0.005
SLACK_CURRENT = 0.02  # Of the data's highest current.
SLACK_K = 1.0
HELD_SLACK_RATIO = 1.1
HELD_SLACK_K = 3.0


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


def beyond_held_charges(cell: Cell, current_a: Array, temperature_degc: Array) -> list[str]:
    """Return a warning if a run has a current that no log held at about that temperature.

    Each range alone doesn't tell that: a fast charge in the cold and a slow one in the warm say
    little of a fast one in the warm. A temperature between those of two such logs is covered.
    """
    sources = cell.evidence.sources if cell.evidence else ()
    held = [(s.held_current_a, s.held_degc) for s in sources if s.held_current_a and s.held_degc]
    if not held:
        return []
    coldest_degc = np.full(len(current_a), np.inf)
    hottest_degc = np.full(len(current_a), -np.inf)
    for held_a, (low_degc, high_degc) in held:
        is_covered = current_a <= HELD_SLACK_RATIO * held_a
        coldest_degc[is_covered] = np.minimum(coldest_degc[is_covered], low_degc)
        hottest_degc[is_covered] = np.maximum(hottest_degc[is_covered], high_degc)
    beyond_k = np.maximum(coldest_degc - temperature_degc, temperature_degc - hottest_degc)
    beyond_k[current_a <= 0] = 0
    worst = np.lexsort((current_a, beyond_k))[-1]
    if beyond_k[worst] <= HELD_SLACK_K:
        return []
    return [
        f"The charge has {current_a[worst]:.3g} A at {temperature_degc[worst]:.3g} °C, and no log "
        "of this cell held such a current at such a temperature. Its safety margins don't cover "
        "that, so add a log of a charge like this one."
    ]
