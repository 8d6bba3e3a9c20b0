"""Fits one thermal node to the circuit's loss and the measured temperature.

This is separable least squares too. Given the node's time constant, the temperature is linear in
the thermal resistance, and in that times each entropic coefficient. So only the time constant is
searched.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from optcharge.cells.lookups import ZERO_DEGC_K
from optcharge.fitting.circuit import Circuit, arrhenius
from optcharge.fitting.coverage import has_two_charging_rates
from optcharge.fitting.regressors import lagged
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

MOST_BLOCKS = 5000  # In one stretch of a log.
SHORTEST_TAU_S = 10.0
LONGEST_TAU_S = 30_000.0

# A block's weight grows with its rise in temperature, as a share of the highest, between these.
RESTING_WEIGHT = 0.05
FULL_WEIGHT = 0.4
DISCHARGE_FACTOR = 0.05
HOT_CHARGES_EXPONENT = 0.5

ENTROPIC_KNOTS = 7
ENTROPIC_CHANGE_WEIGHT = 0.03  # Of the penalty that keeps the table smooth.
WORTH_ENTROPIC_HEAT = 0.75  # It is kept only if it cuts the error to this share.

# What a node must meet to be believed.
LEAST_RISE_K = 0.5
MOST_ERROR_SHARE = 0.6  # Of the root mean square of the rise.
NEAR_BOUND = 0.95  # A time constant at this share of the longest has run into the bound.
MOST_TAU_PER_LOG = 3  # As a multiple of the longest stretch.

ADVICE = (
    "so there is no [thermal] section; add a log of the cell's temperature through a fast charge "
    "and the rest after it"
)


class ThermalFit(NamedTuple):
    """What the logs tell of the cell's heat.

    Attributes:
        fields: The cell's `thermal` and perhaps `entropic_v_per_k`, or nothing.
        note: Why there is nothing, if so.
    """

    fields: dict[str, Any]
    note: str = ""


class _Stretch(NamedTuple):
    """A run of a log between gaps, with its rows merged into blocks.

    Attributes:
        duration_s: The length of each block.
        temperature_degc: The cell's, at each block's end.
        ambient_degc: Likewise.
        heat_w: Its mean over each block. The first column is the circuit's loss, and the others
            are the entropic heat per V/K at each knot.
        discharge_share: How much of each block is a discharge, or the rest after one.
    """

    duration_s: Array
    temperature_degc: Array
    ambient_degc: Array
    heat_w: Array
    discharge_share: Array

    @property
    def rise_k(self) -> Array:
        """How much warmer the cell is than the ambient."""
        return self.temperature_degc - self.ambient_degc


class _Node(NamedTuple):
    """A fitted thermal node.

    Attributes:
        tau_s: Its time constant.
        error_k: The weighted root mean square of its error.
        gains: The steady rise in temperature per unit of each column of `_Stretch.heat_w`.
    """

    tau_s: float
    error_k: float
    gains: Array

    @property
    def resistance_k_per_w(self) -> float:
        """The thermal resistance, which is the gain on the circuit's loss."""
        return self.gains[0]


def fit_thermal(traces: Sequence[Trace], circuit: Circuit) -> ThermalFit:
    """Return the cell's thermal fields, or the reason why the logs don't determine them."""
    if all(trace.log.temperature_degc is None for trace in traces):
        return _undetermined("No log has the cell's temperature")
    fitted_soc = circuit.resistance_soc
    knots = np.linspace(fitted_soc[0], fitted_soc[-1], ENTROPIC_KNOTS).round(4)
    stretches = []
    for trace, start in zip(traces, circuit.nonlinear.soc_starts, strict=True):
        if trace.log.temperature_degc is not None:
            for rows in _rows_between_gaps(trace):
                stretches.append(_stretch(trace, rows, start, circuit, knots))
    if not stretches:
        return _undetermined("No log runs for long between its gaps")
    rise_k = np.concatenate([stretch.rise_k for stretch in stretches])
    if rise_k.max() < LEAST_RISE_K:
        return _undetermined(f"The cell gets only {max(rise_k.max(), 0):.2f} K above its ambient")

    # Each log counts alike. But among charges at several rates, the hot ones will meet the limit.
    rise_exponent = HOT_CHARGES_EXPONENT if has_two_charging_rates(traces) else 1.0
    row_scale = np.concatenate([_row_scale(stretch, rise_exponent) for stretch in stretches])
    row_scale /= np.linalg.norm(row_scale)
    node = _best_node(stretches, row_scale, heat_count=1)
    entropic = _best_node(stretches, row_scale, heat_count=1 + len(knots))
    if entropic.error_k < WORTH_ENTROPIC_HEAT * node.error_k and entropic.resistance_k_per_w > 0:
        node = entropic

    most_error_k = MOST_ERROR_SHARE * np.linalg.norm(row_scale * rise_k)
    if node.resistance_k_per_w <= 0 or node.error_k > most_error_k:
        return _undetermined("The temperature doesn't follow the cell's heat")
    longest_stretch_s = max(stretch.duration_s.sum() for stretch in stretches)
    if node.tau_s > min(NEAR_BOUND * LONGEST_TAU_S, MOST_TAU_PER_LOG * longest_stretch_s):
        return _undetermined("No log is long enough to show the cell cooling")
    return ThermalFit(_cell_fields(node, knots))


def _undetermined(reason: str) -> ThermalFit:
    return ThermalFit(fields={}, note=f"{reason}, {ADVICE}.")


def _cell_fields(node: _Node, knots: Array) -> dict[str, Any]:
    resistance_k_per_w = node.resistance_k_per_w
    fields: dict[str, Any] = {
        "thermal": {
            "heat_capacity_j_per_k": node.tau_s / resistance_k_per_w,
            "resistance_k_per_w": resistance_k_per_w,
        }
    }
    entropic_gains = node.gains[1:]
    if len(entropic_gains):
        fields["entropic_v_per_k"] = {"soc": knots, "values": entropic_gains / resistance_k_per_w}
    return fields


def _row_scale(stretch: _Stretch, rise_exponent: float) -> Array:
    """Return the factor on each block's error.

    An error is taken relative to the log's highest rise, raised to `rise_exponent`. Within a log a
    long rest counts little, and so does a discharge, since the cell has no hysteresis to heat it.
    """
    rise_k = abs(stretch.rise_k)
    rise_share = rise_k / (rise_k.max() + 1e-9)
    weights = stretch.duration_s * (RESTING_WEIGHT + rise_share).clip(max=FULL_WEIGHT)
    weights /= weights.sum()
    factors = 1 - (1 - DISCHARGE_FACTOR) * stretch.discharge_share
    return np.sqrt(weights * factors) / (rise_k.max() + LEAST_RISE_K) ** rise_exponent


def _best_node(stretches: list[_Stretch], row_scale: Array, heat_count: int) -> _Node:
    """Return the node that fits best on the first `heat_count` heats, by Brent's method."""

    def node_at(log_tau: float) -> _Node:
        return _node_with(np.exp(log_tau), stretches, row_scale, heat_count)

    solution = minimize_scalar(
        lambda log_tau: node_at(log_tau).error_k,
        bounds=np.log([SHORTEST_TAU_S, LONGEST_TAU_S]),
        method="bounded",
    )
    return node_at(solution.x)


def _node_with(tau_s: float, stretches: list[_Stretch], row_scale: Array, heat_count: int) -> _Node:
    """Return the best node with this time constant, by linear least squares."""
    lagged_heats_w = []
    self_heating_k = []
    for stretch in stretches:
        start_degc = stretch.temperature_degc[0]
        ambient_k = stretch.ambient_degc - start_degc
        drives = np.column_stack([ambient_k, stretch.heat_w[:, :heat_count]])
        responses = lagged(stretch.duration_s, drives, tau_s)
        from_ambient_k = responses[:, 0]
        lagged_heats_w.append(responses[:, 1:])
        self_heating_k.append(stretch.temperature_degc - start_degc - from_ambient_k)
    matrix = np.vstack(lagged_heats_w) * row_scale[:, None]
    target_k = np.concatenate(self_heating_k) * row_scale

    entropic_changes = np.diff(np.eye(heat_count)[1:], axis=0)
    smoothing = ENTROPIC_CHANGE_WEIGHT * np.linalg.norm(matrix[:, 1:]) * entropic_changes
    gains, *_ = np.linalg.lstsq(
        np.vstack([matrix, smoothing]), np.append(target_k, np.zeros(len(smoothing))), rcond=None
    )
    error_k = float(np.linalg.norm(matrix @ gains - target_k))
    return _Node(tau_s, error_k, gains)


def _rows_between_gaps(trace: Trace) -> list[slice]:
    """Return the runs of rows between the gaps in which unknown heat was made."""
    edges = [0, *np.flatnonzero(trace.restarts), len(trace.restarts)]
    time_s = trace.log.time_s
    return [slice(first, end) for first, end in pairwise(edges) if time_s[end - 1] > time_s[first]]


def _stretch(
    trace: Trace, rows: slice, soc_start: float, circuit: Circuit, knots: Array
) -> _Stretch:
    """Return these rows of a log in blocks, with the heat that the cell made in each."""
    duration_s, mean_a, current_a, gained_soc, degc = trace.inputs[rows].T
    duration_s = np.append(0, duration_s[1:])
    soc = soc_start + gained_soc
    kelvin = degc + ZERO_DEGC_K
    r0_ohm, *pairs_ohm = _resistances_ohm(circuit, soc, degc)

    before_a = 2 * mean_a - current_a  # The current is linear over a row, or constant.
    mean_square_a2 = mean_a**2 + (current_a - before_a) ** 2 / 12
    loss_w = mean_square_a2 * r0_ohm
    kinetics = circuit.nonlinear.kinetics
    if kinetics:
        tafel_v = np.interp(soc, circuit.resistance_soc, circuit.tafel_v)
        loss_w += mean_a * tafel_v * kinetics.per_tafel_volt(mean_a, degc)
    loss_w[trace.log.between_rows.is_gap[rows]] = 0
    for pair_ohm, tau_s in zip(pairs_ohm, circuit.nonlinear.taus_s, strict=True):
        steady_v = mean_a * pair_ohm
        pair_v = lagged(duration_s, steady_v[:, None], tau_s)[:, 0]
        loss_w += pair_v**2 / pair_ohm

    # The first row is a block of its own, with no length.
    first_rows = np.unique(np.append(0, np.linspace(1, len(soc) - 1, MOST_BLOCKS).astype(int)))
    last_rows = np.append(first_rows[1:], len(soc)) - 1
    blocks_s = np.add.reduceat(duration_s, first_rows)

    def block_means(values: Array) -> Array:
        return np.add.reduceat(values * duration_s, first_rows) / blocks_s.clip(1e-12)

    heats_w = [block_means(loss_w)]
    for one_at_knot in np.eye(len(knots)):
        heats_w.append(block_means(mean_a * kelvin * np.interp(soc, knots, one_at_knot)))
    start_degc = degc[0] if rows.start else trace.start_degc
    return _Stretch(
        duration_s=blocks_s,
        temperature_degc=np.append(start_degc, degc[last_rows[1:]]),
        ambient_degc=trace.ambient.degc[rows][last_rows],
        heat_w=np.column_stack(heats_w),
        discharge_share=block_means(trace.follows_discharge[rows]),
    )


def _resistances_ohm(circuit: Circuit, soc: Array, degc: Array) -> list[Array]:
    """Return r0 and then each pair's resistance, at each SOC and temperature."""
    r0_energy, pair_energy = circuit.nonlinear.energies_j_per_mol
    energies = [r0_energy] + [pair_energy] * len(circuit.nonlinear.taus_s)
    return [
        np.interp(soc, circuit.resistance_soc, table_ohm) * arrhenius(energy, degc)
        for table_ohm, energy in zip(circuit.resistances_ohm, energies, strict=True)
    ]
