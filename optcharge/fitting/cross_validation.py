"""Measures a fit on logs that it left out, which is called cross-validation.

The logs are dealt into folds. For each fold the cell is fitted again without it, and then predicts
it. What is measured is what a limit needs: how far the real cell was above the prediction.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from optcharge.cells.thevenin import Thevenin
from optcharge.files.errors import InputError
from optcharge.fitting import coverage
from optcharge.fitting.circuit import Circuit
from optcharge.fitting.heat import LEAST_RISE_K, fit_thermal
from optcharge.fitting.log_rollout import LogRollout, even_rows
from optcharge.fitting.nonlinear_fit import refit_circuit
from optcharge.fitting.rounding import rounded
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

FEWEST_LOGS = 3
MOST_FOLDS = 12
SAME_RATE_SHARE = 0.1
SAME_AMBIENT_K = 2.0
PREDICTED_ROWS = 15_000
LEAST_CHARGED_SOC = 0.05  # A log that puts in less says little about a charge.
NEAR_LIMIT_V = 0.05


class Underestimate(NamedTuple):
    """How far a real charge was above a cell's prediction. Each is negative if it stayed below.

    Attributes:
        peak_k: The most by which the peak temperature so far was above the predicted one, since a
            charge may end anywhere. It is None if the log or the cell can't tell.
        voltage_mv: The mean error near the voltage limit, by the charge that went in there. It is
            None if the log didn't charge there.
    """

    peak_k: float | None = None
    voltage_mv: float | None = None


def left_out_errors(
    traces: Sequence[Trace], circuit: Circuit, limit_v: float
) -> dict[int, Underestimate]:
    """Return the error on each log that charges, by its index, of a cell fitted without it.

    A log has no entry if the others can't give a cell, and none has if there are too few.

    Args:
        traces: The logs.
        circuit: The fit to them all. It gives each fold its form, its first guess and its starts.
        limit_v: The voltage near which the error is wanted.
    """
    soc_starts = circuit.nonlinear.soc_starts
    conditions = _by_conditions(traces)
    if len(conditions) < FEWEST_LOGS:
        return {}
    errors = {}
    for fold in range(min(MOST_FOLDS, len(conditions))):
        left_out = [index for alike in conditions[fold::MOST_FOLDS] for index in alike]
        kept = [index for index in range(len(traces)) if index not in left_out]
        cell = _refitted(traces, circuit, kept)
        if cell:
            for index in left_out:
                errors[index] = underestimate(cell, traces[index], soc_starts[index], limit_v)
    return errors


def _by_conditions(traces: Sequence[Trace]) -> list[list[int]]:
    """Return the indices of the logs that charge, in groups of about one rate and one ambient.

    A log whose twin stayed in the fit would be no test of it.
    """
    groups: dict[tuple[float, float], list[int]] = {}
    for index, trace in enumerate(traces):
        if not is_charge(trace):
            continue
        c_rate = trace.mean_c_rate(slice(None))
        ambient_degc = float(trace.ambient.degc.mean())
        alike = (
            (other_rate, other_degc)
            for other_rate, other_degc in groups
            if math.isclose(c_rate, other_rate, rel_tol=SAME_RATE_SHARE)
            and abs(ambient_degc - other_degc) <= SAME_AMBIENT_K
        )
        groups.setdefault(next(alike, (c_rate, ambient_degc)), []).append(index)
    return list(groups.values())


def is_charge(trace: Trace) -> bool:
    """Return whether a log puts in enough charge to test a cell on."""
    return trace.charged_soc.sum() >= LEAST_CHARGED_SOC


def underestimate(cell: Thevenin, trace: Trace, soc_start: float, limit_v: float) -> Underestimate:
    """Return how far the charges in a log were above the cell's prediction."""
    log = trace.log
    rows = even_rows(trace, PREDICTED_ROWS)
    predicted = LogRollout(cell, trace, rows).run(soc_start)

    peak_k = None
    if cell.thermal and log.temperature_degc is not None:
        peak_k = _peak_underestimate_k(trace, rows, predicted.temperature_degc)

    # Outside its tables the cell holds their end values, and a result warns of that by itself.
    soc = soc_start + trace.gained_soc[rows]
    assert cell.ocv_v.soc
    is_fitted = (cell.ocv_v.soc[0] <= soc) & (soc <= cell.ocv_v.soc[-1])
    is_near_limit = abs(log.voltage_v[rows] - limit_v) <= NEAR_LIMIT_V
    charged_soc = np.diff(np.cumsum(trace.charged_soc)[rows], prepend=0)
    weights = charged_soc * (is_fitted & is_near_limit & (log.current_a[rows] > 0))
    voltage_mv = None
    if weights.any():
        errors_v = log.voltage_v[rows] - predicted.voltage_v
        voltage_mv = 1e3 * float(np.average(errors_v, weights=weights))
    return Underestimate(peak_k, voltage_mv)


def _peak_underestimate_k(trace: Trace, rows: np.ndarray, predicted_degc: Array) -> float | None:
    """Return the worst error in the peak so far of any charge, or None if none warms the cell.

    Each charge has its own peak, which may come in the rest after it.
    """
    is_charging = trace.charged_soc[rows] > 0
    is_charging &= ~trace.is_resting[rows]
    firsts = np.flatnonzero(is_charging & ~np.append(False, is_charging[:-1]))
    measured_degc = trace.temperature_degc[rows]
    rise_k = measured_degc - trace.ambient.degc[rows]
    if rise_k[is_charging].max(initial=0) < LEAST_RISE_K:
        return None

    is_of_charge = ~trace.follows_discharge[rows] | is_charging
    errors_k = []
    for first, end in pairwise([*firsts, len(rows)]):
        own_rows = first + np.flatnonzero(is_of_charge[first:end])
        measured_peaks = np.maximum.accumulate(measured_degc[own_rows])
        predicted_peaks = np.maximum.accumulate(predicted_degc[own_rows])
        errors_k.append(np.max(measured_peaks - predicted_peaks))
    return float(max(errors_k))


def _refitted(traces: Sequence[Trace], circuit: Circuit, kept: list[int]) -> Thevenin | None:
    """Return the cell that these logs alone give, or None if they give none."""
    kept_traces = [traces[index] for index in kept]
    try:
        coverage.check_enough(kept_traces)
    except InputError:
        return None
    guess = replace(circuit.nonlinear, soc_starts=circuit.nonlinear.soc_starts[kept])
    refitted = refit_circuit(kept_traces, guess)
    fields = refitted.cell_fields() | fit_thermal(kept_traces, refitted).fields
    return Thevenin(capacity_ah=traces[0].capacity_ah, **rounded(fields))
