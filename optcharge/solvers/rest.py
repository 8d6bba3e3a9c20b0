"""The rest that a cell may need before it can be charged."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import casadi as ca
import numpy as np

from optcharge.problem.system import Array
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Run
from optcharge.solvers.reach import WORSENED_BY_CURRENT, InfeasibleError, named
from optcharge.solvers.search import golden_section
from optcharge.solvers.task import Task

T = TypeVar("T")

LONG_REST_ROWS_S = np.geomspace(1, 1e6, 25)
OPEN_BY_K = 0.1  # Any nearer to where a ceiling closes, 0.1% of it is lost in an integrator's error in temperature.
SETTLED_K = 0.02
REST_PRECISION = 1e-3  # Of the whole time.


def after_rest(task: Task, rest_s: float) -> Task:
    """The task of charging after a rest of this length."""
    if not rest_s:
        return task
    run = _resting(task, rest_s)
    return replace(task, rest_s=rest_s, start_state=run.state[-1], terms_at_rest=run.terms)


def shortest_rest_s(task: Task) -> float:
    """How long the cell must rest before the lowest current keeps every limit that resting can help."""
    system = task.system
    bounds = [b for b in task.bounds if b.name in WORSENED_BY_CURRENT or not ca.depends_on(b.excess, system.current_a)]
    evaluate = system.evaluator([bound.excess for bound in bounds])
    if (evaluate(task.start_state, task.lowest_a, task.soc_start) <= 0).all():
        return 0.0
    run = _resting(task, LONG_REST_ROWS_S)

    def excess(state: Array) -> Array:
        return evaluate(state, task.lowest_a, task.soc_start)

    def first_s(is_ready: Callable[[Array, float], np.ndarray]) -> float:
        # Aim a little inside, so that round-off in a later replay can't undo it.
        if not (ready := is_ready(run.state, -0.01)).any():
            return np.inf
        first = int(ready.argmax())
        finer = _resting(task, np.linspace(run.time_s[max(first - 2, 0)], run.time_s[first], 30))
        return float(finer.time_s[is_ready(finer.state, -0.005).argmax()])

    def may_start(state: Array, most: float) -> np.ndarray:
        return excess(state).max(axis=1) < most

    rest_s = first_s(lambda state, most: may_start(state, most) & _is_well_open(task, state))
    if rest_s == np.inf and (rest_s := first_s(may_start)) == np.inf:
        blocker = named(task, bounds[excess(run.state[-1]).argmax()])
        message = f"{blocker} is broken from the start, and no rest helps. The SOC stays at {task.soc_start:g}."
        raise InfeasibleError(message, soc_end=task.soc_start)
    return rest_s


def _is_well_open(task: Task, state: Array) -> np.ndarray:
    """Whether the ceiling would be above zero in each state even if it were a little warmer or colder."""
    system = task.system
    ceiling_a = system.evaluator([system.signals.get("current_ceiling_a", ca.SX(1))])
    shift = OPEN_BY_K * np.isin(system.state_names, "temperature_degc")
    return np.hstack([ceiling_a(state + side, 0.0, task.soc_start) for side in (shift, -shift)]).min(axis=1) > 0


def _resting(task: Task, rows_s: Array | float) -> Run:
    """The replay of a rest from the start, with rows at these times."""
    times_s = np.append(0, rows_s)
    return task.replay(Profile(times_s, 0 * times_s))


def best_over_rests(
    task: Task, attempt: Callable[[Task], T], cost: Callable[[T], float], exhaustive: bool = False
) -> T:
    """The best attempt. A cell that starts away from the ambient may do better after a longer rest than it needs.

    Rests are doubled until the cost rises or, if `exhaustive`, until the cell has settled.
    """
    best, charge = attempt(task), task.problem.charge
    if not task.problem.cell.thermal or task.system.start_degc == charge.ambient_degc:
        return best
    run = _resting(task, LONG_REST_ROWS_S)
    settled_s = run.time_s[(abs(run.temperature_degc - run.temperature_degc[-1]) < SETTLED_K).argmax()]
    longest_s = min(settled_s, task.max_time_s - task.charge_as / task.highest_a)
    rests_s, chosen = [task.rest_s], 0
    for extra_s in (longest_s - task.rest_s) / 2.0 ** np.arange(7, -1, -1) if longest_s > task.rest_s else ():
        rests_s.append(task.rest_s + extra_s)
        if cost(outcome := attempt(after_rest(task, rests_s[-1]))) < cost(best):
            best, chosen = outcome, len(rests_s) - 1
        elif np.isfinite(cost(best)) and not exhaustive:
            break
    if not chosen:
        return best
    bracket_s = (rests_s[chosen - 1], rests_s[chosen], rests_s[min(chosen + 1, len(rests_s) - 1)])
    precision_s = REST_PRECISION * (rests_s[chosen] + task.charge_as / task.highest_a)
    return golden_section(lambda rest_s: attempt(after_rest(task, rest_s)), cost, bracket_s, best, precision_s)
