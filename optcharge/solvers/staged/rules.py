"""Fits stages to the continuous optimum. These are Zhang's "abstract rules", drawn there by eye."""

from collections.abc import Iterator

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.simulation.profile import Profile
from optcharge.solvers.staged.plan import Plan, midpoints

SLICES = 200  # The charge is cut into so many equal slices, and a stage is a run of them.
ON_VOLTAGE_LIMIT_V = 2e-3  # A slice is on the voltage limit if it is this close.
# The charger follows the voltage limit by itself, so slices on it hardly count in the fit.
WEIGHT_ON_VOLTAGE_LIMIT = 1e-6


def fitted_plans(ocp: Ocp, optimum: Profile, stages: int) -> Iterator[Plan]:
    """Yield the steps that are closest to the optimum's current, for 1, 2, ... stages.

    The switches come from segmented least squares on the log of the current, which dynamic
    programming solves exactly. Each stage then takes as long as the optimum does there.
    """
    edges_soc = np.linspace(ocp.charge.soc_start, ocp.charge.soc_end, SLICES + 1)
    pace, weights = _pace_and_weights(ocp, optimum, midpoints(edges_soc))
    stage_error = _stage_errors(np.log(pace), weights)

    # The best fit to the slices before each edge: its error, and the first slice of each stage.
    least_error = stage_error[0]
    first_slices = [[0] for _ in edges_soc]
    for _ in range(stages):
        firsts = np.array(first_slices[-1])
        current_a = np.add.reduceat(weights, firsts) / np.add.reduceat(weights * pace, firsts)
        yield Plan(current_a, edges_soc[firsts[1:]])

        # With one more stage, the best fit is an earlier best fit and a last stage after it.
        error_by_last_switch = least_error[:, None] + stage_error
        last_switches = error_by_last_switch.argmin(axis=0)
        least_error = error_by_last_switch.min(axis=0)
        first_slices = [[*first_slices[switch], switch] for switch in last_switches]


def _pace_and_weights(ocp: Ocp, optimum: Profile, soc: Array) -> tuple[Array, Array]:
    """The optimum's time per charge (1 / current) at each SOC, and that SOC's weight in the fit."""
    run = ocp.replay(optimum)
    charging = slice(run.first_charging, None)
    current_a = np.interp(soc, run.soc[charging], run.current_a[charging])
    voltage_v = np.interp(soc, run.soc[charging], run.voltage_v[charging])
    is_below_limit = voltage_v < ocp.system.limit("max_voltage_v", np.inf) - ON_VOLTAGE_LIMIT_V
    pace = 1 / np.where(is_below_limit, current_a, current_a.max())
    weights = np.where(is_below_limit, 1, WEIGHT_ON_VOLTAGE_LIMIT)
    return pace, weights


def _stage_errors(values: Array, weights: Array) -> Array:
    """At [i, j], the squared error of one level for values[i:j]. It is infinite if j <= i."""
    total_weight = _sums_between(weights)
    total = _sums_between(weights * values)
    total_of_squares = _sums_between(weights * values**2)
    errors = total_of_squares - total**2 / total_weight.clip(1e-9)
    return np.where(total_weight > 0, errors, np.inf)


def _sums_between(values: Array) -> Array:
    """At [i, j], the sum of values[i:j]. It is negated if j < i."""
    sums_before = np.append(0, np.cumsum(values))
    return sums_before - sums_before[:, None]
