"""From a problem to a task: the range of currents, any rest at the start, and what is plainly impossible."""

from dataclasses import replace

import casadi as ca
import numpy as np

from optcharge.files.errors import InputError
from optcharge.problem.bounds import SOC_TOLERANCE, Bound, max_current_a
from optcharge.problem.problem import Problem
from optcharge.problem.system import Array, System
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Replay
from optcharge.solvers.task import Task

# Charging only brings these closer, so a rested cell at the lowest current is their best case.
WORSENED_BY_CURRENT = (
    "max_voltage_v",
    "max_power_w",
    "max_polarization_v",
    "min_anode_potential_v",
    "current_ceiling_a",
)
TRICKLE_C = 1e-4
WORTHWHILE_C = 0.05
SEARCHED_C = 200.0  # The top of the search when nothing states a largest current.
LONGEST_REST_S = 1e6


class InfeasibleError(Exception):
    """No profile can exist. `achievable` has the nearest values of the inputs for which one does."""

    def __init__(self, message: str, **achievable: float) -> None:
        super().__init__(message)
        self.achievable = achievable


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
    _check_ranges(task)
    _check_ambient(task)
    task = replace(task, soc_end=_reachable_target(task))
    return after_rest(task, _shortest_rest_s(task))


def _starting_peaks(system: System) -> dict[str, float]:
    peaks = {name: peak for name, peak in system.peaks.items() if not ca.depends_on(peak, system.current_a)}
    values = system.evaluator(list(peaks.values()))(system.start_state, 0.0, system.problem.charge.soc_start)
    return dict(zip(peaks, values[0].tolist(), strict=True))


def after_rest(task: Task, rest_s: float) -> Task:
    """The task of charging after a rest of this length."""
    if not rest_s:
        return task
    run = task.replay(Profile([0, rest_s], [0, 0]))
    return replace(task, rest_s=rest_s, start_state=run.state[-1], terms_at_rest=run.terms)


def _refuse_unlimited_current(task: Task) -> None:
    limited = any(
        ca.depends_on(b.excess, task.system.current_a) for b in task.system.bounds if b.name != "min_current_a"
    )
    if not limited and set(task.weights) == {"time_s"} and not task.min_time_s:
        reason = "nothing limits the current, so the fastest charge takes no time; set this or max_c_rate"
        raise InputError(reason, "limits.max_current_a")


def _check_ranges(task: Task) -> None:
    if task.lowest_a > task.highest_a:
        raise InfeasibleError(f"min_current_a = {task.lowest_a:g} is above max_current_a = {task.highest_a:g}.")
    if task.min_time_s > task.max_time_s:
        raise InfeasibleError(f"min_time_s = {task.min_time_s:g} is above max_time_s = {task.max_time_s:g}.")
    if task.time_excess(longest_s := task.charge_as / task.lowest_a) > 1 and longest_s < task.min_time_s:
        raise InfeasibleError(
            f"min_time_s = {task.min_time_s:g} can't be met: at min_current_a = {task.lowest_a:g} the longest "
            f"charge takes {longest_s:.1f} s.",
            min_time_s=longest_s,
        )


def _can_cool_itself(task: Task) -> bool:
    """Whether entropic heat could take the cell below both its start and its surroundings."""
    system, soc = task.system, _scanned_soc(task)
    heat_w = system.evaluator([system.signals["heat_w"]])(system.start_state, task.lowest_a, soc)
    return bool(task.problem.cell.thermal) and bool((heat_w < 0).any())


def _check_ambient(task: Task) -> None:
    problem, start_degc = task.problem, task.system.start_degc
    limit_degc, ambient_degc = problem.all_limits.max_temperature_degc, problem.charge.ambient_degc
    if limit_degc is None:
        return
    if not problem.cell.thermal and start_degc > limit_degc:
        cause = f"a cell with no [thermal] section stays at its start of {start_degc:g} °C"
    elif problem.cell.thermal and min(ambient_degc, start_degc) >= limit_degc and not _can_cool_itself(task):
        cause = f"in an ambient of {ambient_degc:g} °C the cell never cools below it"
    else:
        return
    message = f"max_temperature_degc = {limit_degc:g} can't be kept: {cause}. The SOC stays at {task.soc_start:g}."
    raise InfeasibleError(message, soc_end=task.soc_start)


def _scanned_soc(task: Task) -> Array:
    return np.union1d(
        np.linspace(task.soc_start, task.soc_end, 21), task.system.breakpoints_between(task.soc_start, task.soc_end)
    )


def _reachable_target(task: Task) -> float:
    """The SOC to aim at. A target right on a limit takes for ever, so the aim is just short of it."""
    system, charge = task.system, task.problem.charge
    at_ambient, _ = _highest_soc(task, [charge.ambient_degc if task.problem.cell.thermal else system.start_degc])
    if at_ambient == np.inf:
        return task.soc_end
    aim_soc = at_ambient - 0.4 * SOC_TOLERANCE
    if aim_soc > max(task.soc_end - 0.9 * SOC_TOLERANCE, task.soc_start):
        return aim_soc
    highest_soc, bound = _highest_soc(task, _possible_degc(task))
    if highest_soc > task.soc_end - 0.5 * SOC_TOLERANCE or bound is None:
        return task.soc_end
    if task.problem.all_limits.min_current_a:
        highest_soc = steady_reach_soc(task)
        reach = f"At min_current_a = {task.lowest_a:g} the highest SOC is {highest_soc:.4f}"
    else:
        reach = f"The highest SOC, however slow the charge, is {highest_soc:.4f}"
    raise InfeasibleError(
        f"soc_end = {task.soc_end:g} can't be reached within {named(bound)}. {reach}.", soc_end=highest_soc
    )


def named(bound: Bound) -> str:
    """A limit with its value, where it has just one."""
    return f"{bound.name} = {bound.bound:g}" if isinstance(bound.bound, float) else bound.name


def steady_reach_soc(task: Task) -> float:
    """How far the lowest current gets before it breaks a limit."""
    run = task.replay(task.profile(np.array([task.soc_start, task.soc_end]), np.full(2, task.lowest_a)))
    limits = [bound in task.bounds for bound in task.system.bounds]
    excess = run.excess[run.first_charging :, limits].max(axis=1)
    first = int((excess > 1e-9).argmax())
    around = slice(max(first - 1, 0), first + 1)
    return (
        float(np.interp(0, excess[around], run.soc[run.first_charging :][around]))
        if excess.max() > 1e-9
        else task.soc_end
    )


def _possible_degc(task: Task) -> list[float]:
    """Temperatures that cover, generously, all that the cell could be at while charging."""
    start_degc, problem = task.system.start_degc, task.problem
    if not problem.cell.thermal:
        return [start_degc]
    low, high = sorted([start_degc, problem.charge.ambient_degc])
    limit_degc = problem.all_limits.max_temperature_degc
    low, high = low - 10 * _can_cool_itself(task), high + 80 if limit_degc is None else limit_degc
    return np.linspace(low, max(low, high), 161).tolist()


def _highest_soc(task: Task, temperatures_degc: list[float]) -> tuple[float, Bound | None]:
    """The first SOC at which even a rested cell at the lowest current breaks a limit, at all these temperatures."""
    system = task.system
    bounds = [bound for bound in system.bounds if bound.name in WORSENED_BY_CURRENT]
    evaluate = system.evaluator([bound.excess for bound in bounds])

    def best_case(soc: Array) -> Array:
        """Each limit's excess at each SOC, at the temperature that suits that SOC best."""
        states = [list(system.relaxed(at, degc).values()) for at in soc for degc in temperatures_degc]
        excess = evaluate(states, task.lowest_a, soc.repeat(len(temperatures_degc)))
        excess = excess.reshape(len(soc), len(temperatures_degc), len(bounds))
        return excess[np.arange(len(soc)), excess.max(axis=2, initial=-1).argmin(axis=1)]

    soc = _scanned_soc(task)
    for _ in range(5):
        excess = best_case(soc)
        if not (blocked := (excess > 0).any(axis=1)).any():
            return np.inf, None
        first = int(blocked.argmax())
        soc = np.linspace(soc[max(first - 1, 0)], soc[first], 11)
    return float(soc[0]), bounds[excess[first].argmax()]


def _shortest_rest_s(task: Task) -> float:
    """How long the cell must rest before the lowest current keeps every limit that resting can help."""
    system = task.system
    bounds = [b for b in task.bounds if b.name in WORSENED_BY_CURRENT or not ca.depends_on(b.excess, system.current_a)]
    evaluate = system.evaluator([bound.excess for bound in bounds])
    if (evaluate(task.start_state, task.lowest_a, task.soc_start) <= 0).all():
        return 0.0
    times_s = np.append(0, np.geomspace(1, LONGEST_REST_S, 25))
    run = task.replay(Profile(times_s, 0 * times_s))
    # Under a ceiling that opens from zero the first trickle is worth nothing, and is hard to resolve.
    for current_a in (max(task.lowest_a, WORTHWHILE_C * task.problem.cell.capacity_ah), task.lowest_a):
        # Aim a little inside, so that round-off in a later replay can't undo it.
        worst = (excess := evaluate(run.state, current_a, task.soc_start)).max(axis=1) + 0.01
        if worst.min() < 0:
            ready = int((worst < 0).argmax())
            fine_s = np.append(0, np.linspace(run.time_s[max(ready - 2, 0)], run.time_s[ready], 30))
            run = task.replay(Profile(fine_s, 0 * fine_s))
            return float(run.time_s[(evaluate(run.state, current_a, task.soc_start).max(axis=1) < -0.005).argmax()])
    blocker = named(bounds[excess[-1].argmax()])
    message = f"{blocker} is broken from the start, and no rest helps. The SOC stays at {task.soc_start:g}."
    raise InfeasibleError(message, soc_end=task.soc_start)
