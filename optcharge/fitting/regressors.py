"""The fit's loops over a log's rows, which numba compiles. Importing this imports numba."""

import numpy as np
from numba import njit

from optcharge.cells.lookups import GAS_CONSTANT_J_PER_MOL_K, ZERO_DEGC_K
from optcharge.fitting.circuit import PAIR_ENERGY, R0_ENERGY, REFERENCE_K
from optcharge.fitting.trace import GAINED_SOC_COLUMN
from optcharge.numerics.arrays import Array

NEGLIGIBLE_A = 1e-30  # Any less is set to zero, since arithmetic on subnormal numbers is slow.

# The places of the tables in what `regressors` returns. The RC pairs lie between the two.
R0 = 0
HYSTERESIS = -1


@njit(cache=True, error_model="numpy")
def regressors(
    inputs: Array,
    rows: np.ndarray,
    soc_start: float,
    knots: Array,
    taus_s: Array,
    energies_j_per_mol: Array,
    hysteresis_soc: float,
) -> Array:
    """Return what each knot of each table adds to the voltage, at some rows of a log.

    Args:
        inputs: The log, as `Trace.inputs` has it.
        rows: The rows that are wanted, in rising order.
        soc_start: Where the log starts.
        knots: The SOCs at which the tables have values.
        taus_s: The time constant of each RC pair.
        energies_j_per_mol: The activation energy of r0, then that of the pairs.
        hysteresis_soc: Hysteresis lowers the voltage after a discharge of about this much, until a
            charge of as much has undone that.

    Returns:
        An array by row, table and knot. It has the voltage per ohm of r0 and of each pair, and
        then per volt of hysteresis.
    """
    responses = np.zeros((len(rows), len(taus_s) + 2, len(knots)))
    pairs_a = np.zeros((len(taus_s), len(knots)))  # Each pair's voltage, per ohm at each knot.
    hysteresis = 0.0  # From 0 after a charge to 1 after a discharge.
    knot = 0
    sample = 0
    for row in range(rows[-1] + 1):
        duration_s, mean_a, current_a, gained_soc, degc = inputs[row]
        moved_soc = gained_soc - inputs[row - 1, GAINED_SOC_COLUMN] if row else 0.0
        # Times an activation energy, this is the exponent in Arrhenius's law.
        coldness = (1 / (degc + ZERO_DEGC_K) - 1 / REFERENCE_K) / GAS_CONSTANT_J_PER_MOL_K
        settled_hysteresis = 1.0 if moved_soc < 0 else 0.0
        turned = 1 - np.exp(-abs(moved_soc) / hysteresis_soc)
        hysteresis += (settled_hysteresis - hysteresis) * turned

        # The pairs are driven by the mean current since the last row, at the SOC halfway.
        knot, share = _locate(knots, soc_start + gained_soc - moved_soc / 2, knot)
        drive_a = mean_a * np.exp(energies_j_per_mol[PAIR_ENERGY] * coldness)
        for pair in range(len(taus_s)):
            decay = np.exp(-duration_s / taus_s[pair])
            for index in range(len(knots)):
                before_a = pairs_a[pair, index]
                pairs_a[pair, index] = before_a * decay if abs(before_a) > NEGLIGIBLE_A else 0.0
            pairs_a[pair, knot] += (1 - decay) * drive_a * (1 - share)
            pairs_a[pair, knot + 1] += (1 - decay) * drive_a * share

        if row == rows[sample]:
            knot, share = _locate(knots, soc_start + gained_soc, knot)
            r0_factor = np.exp(energies_j_per_mol[R0_ENERGY] * coldness)
            for index, weight in ((knot, 1 - share), (knot + 1, share)):
                responses[sample, R0, index] = weight * current_a * r0_factor
                responses[sample, HYSTERESIS, index] = -weight * hysteresis
            responses[sample, R0 + 1 : HYSTERESIS] = pairs_a
            sample += 1
    return responses


@njit(cache=True, inline="always")
def _locate(knots: Array, soc: float, knot: int) -> tuple[int, float]:
    """Return the knot below an SOC and the share of the way to the next, searching from `knot`."""
    while knot > 0 and soc < knots[knot]:
        knot -= 1
    while knot < len(knots) - 2 and soc >= knots[knot + 1]:
        knot += 1
    share = (soc - knots[knot]) / (knots[knot + 1] - knots[knot])
    return knot, min(max(share, 0.0), 1.0)


@njit(cache=True, error_model="numpy")
def lagged(duration_s: Array, drives: Array, tau_s: float) -> Array:
    """Return each column of `drives` after a first-order lag that starts from zero.

    Args:
        duration_s: How long each row lasts.
        drives: The inputs, which are constant over a row.
        tau_s: The lag's time constant.
    """
    outputs = np.empty_like(drives)
    state = np.zeros(drives.shape[1])
    for row in range(len(drives)):
        gain = 1 - np.exp(-duration_s[row] / tau_s)
        for column in range(len(state)):
            state[column] += gain * (drives[row, column] - state[column])
            outputs[row, column] = state[column]
    return outputs
