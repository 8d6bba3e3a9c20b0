"""What can be shown to be impossible without solving."""

import numpy as np

from optcharge.problem.bounds import RELATIVE_TOLERANCE, SOC_TOLERANCE, Bound
from optcharge.problem.system import Array
from optcharge.solvers.task import Task

# Charging only brings these closer, so a rested cell at the lowest current is their best case.
WORSENED_BY_CURRENT = (
    "max_voltage_v",
    "max_power_w",
    "max_polarization_v",
    "min_anode_potential_v",
    "current_ceiling_a",
)


class InfeasibleError(Exception):
    """No profile can exist. `achievable` has the nearest values of the inputs for which one does."""

    def __init__(self, message: str, **achievable: float) -> None:
        super().__init__(message)
        self.achievable = achievable


def check_ranges(task: Task) -> None:
    """Raise InfeasibleError if the limits on current and time leave no room."""
    if task.lowest_a > task.highest_a:
        raise InfeasibleError(f"min_current_a = {task.lowest_a:g} is above max_current_a = {task.highest_a:g}.")
    if task.min_time_s > task.max_time_s:
        raise InfeasibleError(f"min_time_s = {task.min_time_s:g} is above max_time_s = {task.max_time_s:g}.")
    if (longest_s := task.charge_as / task.lowest_a) < task.min_time_s * (1 - RELATIVE_TOLERANCE):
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


def check_ambient(task: Task) -> None:
    """Raise InfeasibleError if the cell can never be below its temperature limit."""
    problem, start_degc = task.problem, task.system.start_degc
    limit_degc, ambient_degc = problem.working_limits.max_temperature_degc, problem.charge.ambient_degc
    if limit_degc is None:
        return
    if not problem.cell.thermal and start_degc > limit_degc:
        cause = f"a cell with no [thermal] section stays at its start of {start_degc:g} °C"
    elif problem.cell.thermal and min(ambient_degc, start_degc) >= limit_degc and not _can_cool_itself(task):
        cause = f"in an ambient of {ambient_degc:g} °C the cell never cools below it"
    else:
        return
    limit = problem.limit_in_words("max_temperature_degc")
    message = f"{limit} can't be kept: {cause}. The SOC stays at {task.soc_start:g}."
    raise InfeasibleError(message, soc_end=task.soc_start)


def _scanned_soc(task: Task) -> Array:
    return np.union1d(
        np.linspace(task.soc_start, task.soc_end, 21), task.system.breakpoints_between(task.soc_start, task.soc_end)
    )


def reachable_target(task: Task) -> float:
    """The SOC to aim at. A target right on a limit takes for ever, so the aim is just short of it."""
    system, charge = task.system, task.problem.charge
    if task.problem.all_limits.min_current_a:
        return task.soc_end  # The cell is then never rested, so only solving can tell how far it gets.
    at_ambient, _ = _highest_soc(task, [charge.ambient_degc if task.problem.cell.thermal else system.start_degc])
    if at_ambient == np.inf:
        return task.soc_end
    least_soc = task.soc_end - 0.98 * SOC_TOLERANCE
    aim_soc = max(at_ambient - 0.4 * SOC_TOLERANCE, (at_ambient + least_soc) / 2)
    if at_ambient > least_soc + 0.05 * SOC_TOLERANCE and task.soc_start < aim_soc:
        return aim_soc
    highest_soc, bound = _highest_soc(task, _possible_degc(task))
    if highest_soc > task.soc_end - 0.5 * SOC_TOLERANCE or bound is None:
        return task.soc_end
    raise InfeasibleError(
        f"soc_end = {task.soc_end:g} can't be reached within {named(task, bound)}. The highest SOC, however slow the "
        f"charge, is {highest_soc:.4f}.",
        soc_end=highest_soc,
    )


def named(task: Task, bound: Bound) -> str:
    """A limit with its value, where it has just one."""
    if hasattr(task.problem.limits, bound.name):
        return task.problem.limit_in_words(bound.name)
    return f"{bound.name} = {bound.bound:g}" if isinstance(bound.bound, float) else bound.name


def _possible_degc(task: Task) -> list[float]:
    """Temperatures that cover, generously, all that the cell could be at while charging."""
    start_degc, problem = task.system.start_degc, task.problem
    if not problem.cell.thermal:
        return [start_degc]
    low, high = sorted([start_degc, problem.charge.ambient_degc])
    limit_degc = problem.working_limits.max_temperature_degc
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
