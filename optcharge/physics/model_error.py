"""Measures a derived cell against its DFN, and turns the errors into safety margins."""

import math
from collections.abc import Sequence
from typing import NamedTuple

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


class _MarginSource(NamedTuple):
    """How a safety margin is found from a measured error."""

    error_key: str
    error_units: float  # How many of the error's unit make one of the margin's.
    step: float  # The margin is rounded up to a multiple of this.


_MARGIN_SOURCES = {
    "voltage_v": _MarginSource("voltage_unsafe_rms_mv", error_units=1000, step=1e-4),
    "temperature_k": _MarginSource("temperature_unsafe_p95_k", error_units=1, step=0.01),
    "anode_potential_v": _MarginSource("anode_unsafe_p95_mv", error_units=1000, step=1e-4),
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
    # Each of these is a weight for every row: the SOC gained since the row before, or else zero.
    everywhere = np.diff(truth.soc, prepend=1).clip(0)
    near_plating = np.where(abs(truth.anode_potential_v) < NEAR_LIMIT_V, everywhere, 0.0)
    near_max_voltage = np.where(truth.voltage_v > dfn.max_voltage_v - NEAR_LIMIT_V, everywhere, 0.0)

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
    """Return the safety margins that these errors call for, rounded up. A missing error is zero."""
    margins = {}
    for key, source in _MARGIN_SOURCES.items():
        error = errors.get(source.error_key, 0.0) / source.error_units
        steps = math.ceil(error / source.step)
        margins[key] = round(steps * source.step, 6)
    return margins


def _model_less_dfn(cell: Cell, rows: Rows) -> Array:
    """The cell's errors at equal SOC: a row for each of SIGNALS, a column for each DFN row."""
    start = Charge(soc_start=rows.soc[0], soc_end=1, ambient_degc=rows.temperature_degc[0])
    replay = Replay(System(Problem(cell=cell, charge=start)))
    run = replay(Profile(rows.time_s, rows.current_a))
    model = replay.signals(run, np.arange(0, len(run.time_s), SAMPLE_STRIDE))
    errors = []
    for signal in SIGNALS:
        modelled = np.interp(rows.soc, model["soc"], model[signal])
        errors.append(modelled - getattr(rows, signal))
    return np.array(errors)


def _rms(values: Array, weights: Array) -> float:
    return math.sqrt(np.average(values**2, weights=weights))


def _covering(values: Array, weights: Array) -> float:
    """The least value, from zero up, that COVERED_SHARE of the weight lies below."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    quantile = values[order][np.searchsorted(shares, COVERED_SHARE)]
    return max(float(quantile), 0.0)
