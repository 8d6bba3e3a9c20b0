"""From a problem to a task: the range of currents, the target, and any rest at the start."""

from dataclasses import replace

import casadi as ca
import numpy as np

from optcharge.files.errors import InputError
from optcharge.problem.bounds import TRICKLE_C, max_current_a
from optcharge.problem.problem import Problem
from optcharge.problem.system import System
from optcharge.simulation.replay import Replay
from optcharge.solvers.reach import check_ambient, check_ranges, reachable_target
from optcharge.solvers.rest import after_rest, shortest_rest_s
from optcharge.solvers.task import Task

SEARCHED_C = 200.0  # The top of the search when nothing states a largest current.


def frame(problem: Problem) -> Task:
    """The task of a problem. Raises InfeasibleError when that can be shown without solving."""
    system, limits, charge = System(problem), problem.all_limits, problem.charge
    longest_s = max(limits.max_time_s or 0, limits.min_time_s or 0, 1.0)
    slow_a = (charge.soc_end - charge.soc_start) * system.capacity_as / longest_s
    task = Task(
        problem=problem,
        system=system,
        replay=Replay(system),
        weights=problem.weights,
        soc_start=charge.soc_start,
        soc_end=charge.soc_end,
        lowest_a=limits.min_current_a or min(TRICKLE_C * problem.cell.capacity_ah, slow_a / 100),
        highest_a=max_current_a(problem) or SEARCHED_C * problem.cell.capacity_ah,
        min_time_s=limits.min_time_s or 0.0,
        max_time_s=limits.max_time_s or np.inf,
        rest_s=0.0,
        start_state=system.start_state,
        terms_at_rest=_starting_peaks(system),
    )
    _refuse_unlimited_current(task)
    check_ranges(task)
    check_ambient(task)
    task = replace(task, soc_end=reachable_target(task))
    return after_rest(task, shortest_rest_s(task))


def _starting_peaks(system: System) -> dict[str, float]:
    peaks = {name: peak for name, peak in system.peaks.items() if not ca.depends_on(peak, system.current_a)}
    values = system.evaluator(list(peaks.values()))(system.start_state, 0.0, system.problem.charge.soc_start)
    return dict(zip(peaks, values[0].tolist(), strict=True))


def _refuse_unlimited_current(task: Task) -> None:
    limited = any(
        ca.depends_on(b.excess, task.system.current_a) for b in task.system.bounds if b.name != "min_current_a"
    )
    if not limited and set(task.weights) == {"time_s"} and not task.min_time_s:
        reason = "nothing limits the current, so the fastest charge takes no time; set this or max_c_rate"
        raise InputError(reason, "limits.max_current_a")
