"""Simulated charges for the network to learn from, where there are no measured ones."""

import numpy as np

from optcharge.controllers.base import top_current_a
from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.problem.problem import Problem
from optcharge.simulation.profile import Profile
from optcharge.simulation.time_rollout import TimeRollout

CHARGES = 8
LOWEST_LEVEL = 0.2  # Of the top current.
HIGHEST_DRAW = 1.6  # Of a charge's level.
STEPS_PER_PERIOD = 6
STEPS_PER_DRAW = 12
MOST_ROWS = 6000
LEAST_ROWS = 3


def simulated_logs(problem: Problem, ocp: Ocp, period_s: float, seed: int) -> list[Profile]:
    """Return charges of the model, whose currents wander about levels from low to the limit."""
    system = ocp.system
    soc_end = ocp.charge.soc_end
    rng = np.random.default_rng(seed)
    rollout = TimeRollout(system, holds_voltage=True)
    levels_a = top_current_a(problem, ocp) * np.linspace(LOWEST_LEVEL, 1, CHARGES)
    step_s = period_s / STEPS_PER_PERIOD
    # A row for each step, with a column for each charge.
    soc_rows = [np.full(CHARGES, ocp.charge.soc_start)]
    degc_rows = [np.full(CHARGES, system.start_degc)]
    set_a = levels_a

    def wandering_a(sensor_degc: Array) -> Array:
        nonlocal set_a
        steps_taken = len(soc_rows) - 1
        if steps_taken % STEPS_PER_DRAW == 0:
            drawn_a = levels_a * rng.uniform(0, HIGHEST_DRAW, CHARGES)
            set_a = drawn_a.clip(0, levels_a[-1])
        return set_a

    for soc, sensor_degc in rollout.closed_loop(wandering_a, CHARGES, step_s, soc_end):
        soc_rows.append(soc.copy())
        degc_rows.append(sensor_degc.copy())
        if soc.min() >= soc_end or len(soc_rows) >= MOST_ROWS:
            break

    logs = []
    for soc, sensor_degc in zip(np.transpose(soc_rows), np.transpose(degc_rows), strict=True):
        is_charging = soc < soc_end
        if is_charging.sum() < LEAST_ROWS:
            continue
        current_a = np.gradient(soc) * system.capacity_as / step_s
        log = Profile(
            step_s * np.arange(is_charging.sum()),
            current_a[is_charging],
            soc=soc[is_charging],
            temperature_degc=sensor_degc[is_charging],
        )
        logs.append(log)
    return logs
