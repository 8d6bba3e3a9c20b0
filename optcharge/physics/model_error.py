"""Measures a derived cell against its DFN, and turns the errors into safety margins."""

import math
from collections.abc import Sequence

import numpy as np

from optcharge.cells.cell import Cell
from optcharge.numerics.arrays import Array
from optcharge.physics.dfn import Dfn, Rows
from optcharge.problem.problem import Charge, Problem
from optcharge.problem.system import System
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Replay

NEAR_LIMIT_V = 0.01
COVERED_SHARE = 0.95  # Of the charge that goes in, for the anode's and the temperature's margins.
SAMPLE_STRIDE = 7  # The replay samples far more densely than the DFN's rows.
SIGNALS = ("anode_potential_v", "voltage_v", "temperature_degc")

# For each safety margin: the error that it is, how many of that error's unit make one of its own, and its step.
_MARGIN_SOURCES = {
    "voltage_v": ("voltage_unsafe_rms_mv", 1000, 1e-4),
    "temperature_k": ("temperature_unsafe_p95_k", 1, 0.01),
    "anode_potential_v": ("anode_unsafe_p95_mv", 1000, 1e-4),
}


def measured_errors(cell: Cell, dfn: Dfn, charges: Sequence[Rows]) -> dict[str, float]:
    """Return the cell's errors on some charges of the DFN, with each row weighted by its charge.

    The cell runs on the DFN's current, and finds its own temperature. An "unsafe" error is one that
    puts the DFN nearer to a limit than the cell says.
    """
    truth = Rows.joined(charges)
    anode_v, voltage_v, temperature_k = np.hstack([_model_less_dfn(cell, rows) for rows in charges])
    anode_mv = 1e3 * anode_v
    voltage_mv = 1e3 * voltage_v
    everywhere = np.diff(truth.soc, prepend=1).clip(0)
    near_plating = everywhere * (abs(truth.anode_potential_v) < NEAR_LIMIT_V)
    near_max_voltage = everywhere * (truth.voltage_v > dfn.max_voltage_v - NEAR_LIMIT_V)

    groups = {
        "anode_{}_mv": (anode_mv, everywhere),
        "anode_near_zero_{}_mv": (anode_mv, near_plating),
        "voltage_{}_mv": (voltage_mv, everywhere),
        "voltage_near_limit_{}_mv": (voltage_mv, near_max_voltage),
        "temperature_{}_k": (temperature_k, everywhere),
    }
    errors = {}
    for key, (values, weights) in groups.items():
        if weights.any():
            errors[key.format("rmse")] = _rms(values, weights)
            errors[key.format("worst")] = abs(values[weights > 0]).max()

    anode_weights = near_plating if near_plating.any() else everywhere
    voltage_weights = near_max_voltage if near_max_voltage.any() else everywhere
    errors["anode_unsafe_p95_mv"] = _covering(anode_mv, anode_weights)
    errors["temperature_unsafe_p95_k"] = _covering(-temperature_k, everywhere)
    # The usual error and not a rare one: a charger holds the voltage by its own measurement, and
    # each millivolt of margin puts the last of the charge out of reach.
    errors["voltage_unsafe_rms_mv"] = _rms((-voltage_mv).clip(0), voltage_weights)
    return errors


def safety_margins_for(errors: dict[str, float]) -> dict[str, float]:
    """Return the safety margins that these errors call for, rounded up. With no error, a margin is zero."""
    margins = {}
    for key, (source, per_unit, step) in _MARGIN_SOURCES.items():
        steps = math.ceil(errors.get(source, 0.0) / per_unit / step)
        margins[key] = round(steps * step, 6)
    return margins


def _model_less_dfn(cell: Cell, rows: Rows) -> Array:
    """A row for each of SIGNALS, and a column for each of the DFN's rows."""
    start = Charge(soc_start=rows.soc[0], soc_end=1, ambient_degc=rows.temperature_degc[0])
    replay = Replay(System(Problem(cell=cell, charge=start)))
    run = replay(Profile(rows.time_s, rows.current_a))
    model = replay.signals(run, np.arange(0, len(run.time_s), SAMPLE_STRIDE))
    return np.array(
        [np.interp(rows.soc, model["soc"], model[key]) - getattr(rows, key) for key in SIGNALS]
    )


def _rms(values: Array, weights: Array) -> float:
    return math.sqrt(np.average(values**2, weights=weights))


def _covering(values: Array, weights: Array) -> float:
    """The least value, from zero up, that COVERED_SHARE of the weight lies below."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return max(float(values[order][np.searchsorted(shares, COVERED_SHARE)]), 0.0)
