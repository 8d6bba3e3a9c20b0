"""One thermal node, from the circuit's loss and the measured temperature."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from optcharge.cells.lookups import GAS_CONSTANT_J_PER_MOL_K, ZERO_DEGC_K
from optcharge.fitting.circuit import Circuit
from optcharge.fitting.regressors import REFERENCE_DEGC, lagged
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

LEAST_RISE_K = 0.5
MOST_ROWS = 5000
SHORTEST_S, LONGEST_S = 10.0, 30_000.0
ENTROPIC_KNOTS, ENTROPIC_GAIN = 7, 0.75  # It is kept only if it cuts the error to this share.
LEAST_EXPLAINED = 0.7
ADVICE = "so there is no [thermal] section; add a log of the cell's temperature through a fast charge and the rest after it"


def thermal_fields(traces: Sequence[Trace], circuit: Circuit) -> tuple[dict[str, Any], str]:
    """The cell's `thermal` and perhaps `entropic_v_per_k`, or the reason why the logs don't determine them."""
    measured = [
        (t, start)
        for t, start in zip(traces, circuit.shape.soc_starts, strict=True)
        if t.log.temperature_degc is not None
    ]
    if not measured:
        return {}, f"No log has the cell's temperature, {ADVICE}."
    knots = np.linspace(circuit.soc[0], circuit.soc[-1], ENTROPIC_KNOTS).round(4)
    blocks = []
    for trace, start in measured:
        blocks += [_blocks(trace, rows, start, circuit, knots) for rows in _stretches(trace)]
    if not blocks:
        return {}, f"No log runs for long between its gaps, {ADVICE}."
    rise_k = np.concatenate([block[1] - block[2] for block in blocks])
    if rise_k.max() < LEAST_RISE_K:
        return {}, f"The cell warms by only {max(rise_k.max(), 0):.2f} K, {ADVICE}."
    # Each log counts alike, however hot it gets, and within it a long rest counts little.
    rises_k = [abs(block[1] - block[2]) for block in blocks]
    weights = [
        block[0] * (0.05 + rise / (rise.max() + 1e-9)).clip(max=0.4)
        for block, rise in zip(blocks, rises_k, strict=True)
    ]
    scale = np.concatenate(
        [
            np.sqrt(w / w.sum()) / (rise.max() + LEAST_RISE_K)
            for w, rise in zip(weights, rises_k, strict=True)
        ]
    )
    scale /= np.linalg.norm(scale)

    def fitted(log_tau: float, count: int) -> tuple[float, Array]:
        """For a time constant, the temperature is linear in the resistance, and in that times each entropic value."""
        columns, rises = [], []
        for duration_s, degc, ambient_degc, heat_w in blocks:
            drives = lagged(
                duration_s,
                np.column_stack([ambient_degc - degc[0], heat_w[:, :count]]),
                np.exp(log_tau),
            )
            columns.append(drives[:, 1:])
            rises.append(degc - degc[0] - drives[:, 0])
        matrix, target = np.vstack(columns) * scale[:, None], np.concatenate(rises) * scale
        smoothing = 0.03 * np.linalg.norm(matrix[:, 1:]) * np.diff(np.eye(count)[1:], axis=0)
        values = np.linalg.lstsq(
            np.vstack([matrix, smoothing]), np.append(target, np.zeros(len(smoothing))), rcond=None
        )[0]
        return float(np.linalg.norm(matrix @ values - target)), values

    def best(count: int) -> tuple[float, float, Array]:
        log_tau = minimize_scalar(
            lambda x: fitted(x, count)[0], bounds=np.log([SHORTEST_S, LONGEST_S]), method="bounded"
        ).x
        return np.exp(log_tau), *fitted(log_tau, count)

    plain, entropic = best(1), best(1 + len(knots))
    tau_s, error_k, values = (
        entropic if entropic[1] < ENTROPIC_GAIN * plain[1] and entropic[2][0] > 0 else plain
    )
    if values[0] <= 0 or error_k > (1 - LEAST_EXPLAINED) * 2 * np.linalg.norm(scale * rise_k):
        return {}, f"The temperature doesn't follow the cell's heat, {ADVICE}."
    if tau_s > min(0.95 * LONGEST_S, 3 * max(block[0].sum() for block in blocks)):
        return {}, f"No log is long enough to show the cell cooling, {ADVICE}."
    fields: dict[str, Any] = {
        "thermal": {"heat_capacity_j_per_k": tau_s / values[0], "resistance_k_per_w": values[0]}
    }
    return fields | (
        {"entropic_v_per_k": {"soc": knots, "values": values[1:] / values[0]}}
        if len(values) > 1
        else {}
    ), ""


def _stretches(trace: Trace) -> list[slice]:
    """Return the runs of rows between the gaps in which unknown heat was made."""
    edges = [0, *np.flatnonzero(trace.restarts), len(trace.restarts)]
    time_s = trace.log.time_s
    return [slice(first, end) for first, end in pairwise(edges) if time_s[end - 1] > time_s[first]]


def _blocks(
    trace: Trace, stretch: slice, soc_start: float, circuit: Circuit, knots: Array
) -> tuple[Array, Array, Array, Array]:
    """Rows in blocks: the length, the last temperature, the ambient, and the loss then the heat per entropic knot."""
    duration_s, mean_a, current_a, gained, degc = trace.inputs[stretch].T
    duration_s = np.append(0, duration_s[1:])
    soc, kelvin = soc_start + gained, degc + ZERO_DEGC_K
    coldness = (1 / kelvin - 1 / (REFERENCE_DEGC + ZERO_DEGC_K)) / GAS_CONSTANT_J_PER_MOL_K
    ohms = [
        np.interp(soc, circuit.soc, row) * np.exp(circuit.shape.energies[min(k, 1)] * coldness)
        for k, row in enumerate(circuit.ohms)
    ]
    before_a = 2 * mean_a - current_a  # The current is linear over a row, or constant.
    loss_w = (mean_a**2 + (current_a - before_a) ** 2 / 12) * ohms[0]
    loss_w[trace.log.between_rows.is_gap[stretch]] = 0
    for pair_ohm, tau_s in zip(ohms[1:], circuit.shape.taus_s, strict=True):
        loss_w += lagged(duration_s, (mean_a * pair_ohm)[:, None], tau_s)[:, 0] ** 2 / pair_ohm
    firsts = np.unique(np.append(0, np.linspace(1, len(soc) - 1, MOST_ROWS).astype(int)))
    lengths_s = np.add.reduceat(duration_s, firsts)

    def mean(values: Array) -> Array:
        return np.add.reduceat(values * duration_s, firsts) / lengths_s.clip(1e-12)

    heats_w = [
        mean(loss_w),
        *(mean(mean_a * kelvin * np.interp(soc, knots, unit)) for unit in np.eye(len(knots))),
    ]
    lasts = np.append(firsts[1:], len(soc)) - 1
    start_degc = degc[0] if stretch.start else trace.start_degc
    degc = np.append(start_degc, degc[lasts[1:]])
    return lengths_s, degc, trace.ambient_degc[stretch][lasts], np.column_stack(heats_w)
