"""The voltage as a sum of known curves: what each breakpoint of each table adds to it. Importing this imports numba."""

import numpy as np
from numba import njit

from optcharge.cells.lookups import GAS_CONSTANT_J_PER_MOL_K, ZERO_DEGC_K
from optcharge.numerics.arrays import Array

REFERENCE_DEGC = 25.0


@njit(cache=True, error_model="numpy")
def regressors(
    inputs: Array,
    rows: np.ndarray,
    soc_start: float,
    knots: Array,
    taus_s: Array,
    energies: Array,
    turn_soc: float,
) -> Array:
    """For each of these rows and each knot: the voltage per ohm of r0 and of each pair, then per volt of hysteresis.

    `energies` are r0's and the pairs'. Hysteresis lowers the voltage after a discharge of about `turn_soc`, until
    a charge of as much has undone that.
    """
    found = np.zeros((len(rows), len(taus_s) + 2, len(knots)))
    pairs, discharged, knot, at = np.zeros((len(taus_s), len(knots))), 0.0, 0, 0
    for row in range(rows[-1] + 1):
        duration_s, mean_a, current_a, gained, degc = inputs[row]
        moved = gained - inputs[row - 1, 3] if row else 0.0
        coldness = (
            1 / (degc + ZERO_DEGC_K) - 1 / (REFERENCE_DEGC + ZERO_DEGC_K)
        ) / GAS_CONSTANT_J_PER_MOL_K
        discharged += ((moved < 0) - discharged) * (1 - np.exp(-abs(moved) / turn_soc))
        knot, share = _place(knots, soc_start + gained - moved / 2, knot)
        drive_a = mean_a * np.exp(energies[1] * coldness)
        for pair in range(len(taus_s)):
            left = np.exp(-duration_s / taus_s[pair])
            for index in range(len(knots)):
                pairs[pair, index] = (
                    pairs[pair, index] * left if abs(pairs[pair, index]) > 1e-30 else 0.0
                )
            pairs[pair, knot] += (1 - left) * drive_a * (1 - share)
            pairs[pair, knot + 1] += (1 - left) * drive_a * share
        if row == rows[at]:
            knot, share = _place(knots, soc_start + gained, knot)
            for index, part in ((knot, 1 - share), (knot + 1, share)):
                found[at, 0, index] = part * current_a * np.exp(energies[0] * coldness)
                found[at, -1, index] = -part * discharged
            found[at, 1:-1] = pairs
            at += 1
    return found


@njit(cache=True, inline="always")
def _place(knots: Array, soc: float, knot: int) -> tuple[int, float]:
    while knot > 0 and soc < knots[knot]:
        knot -= 1
    while knot < len(knots) - 2 and soc >= knots[knot + 1]:
        knot += 1
    return knot, min(max((soc - knots[knot]) / (knots[knot + 1] - knots[knot]), 0.0), 1.0)


@njit(cache=True, error_model="numpy")
def lagged(duration_s: Array, drives: Array, tau_s: float) -> Array:
    """Each column through a first-order lag, from zero."""
    result, state = np.empty_like(drives), np.zeros(drives.shape[1])
    for row in range(len(drives)):
        passed = 1 - np.exp(-duration_s[row] / tau_s)
        for column in range(len(state)):
            state[column] += passed * (drives[row, column] - state[column])
            result[row, column] = state[column]
    return result
