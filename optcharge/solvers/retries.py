"""What is tried when a solver finds nothing, from a longer rest to other settings."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from optcharge.files.errors import UnsupportedError
from optcharge.problem.bounds import RELATIVE_TOLERANCE, SOC_TOLERANCE, VOLTAGE_TOLERANCE_V
from optcharge.simulation.result import Result, rank
from optcharge.solvers.attempt import judged
from optcharge.solvers.diagnosis import NearMissError, check_feasible
from optcharge.solvers.framing import frame
from optcharge.solvers.reach import InfeasibleError
from optcharge.solvers.rest import after_rest, best_over_rests
from optcharge.solvers.solver import Solver
from optcharge.solvers.task import Task

EASED = "soc_end lies at the very edge of safety_margins.voltage_v, so up to half a millivolt of that margin was used."


def _with_eased_voltage_margin(task: Task) -> Task:
    """The task with half a tolerance taken off its voltage margin. The limit itself never moves."""
    margins = task.problem.all_safety_margins
    margins["voltage_v"] = round(max(margins["voltage_v"] - VOLTAGE_TOLERANCE_V / 2, 0.0), 12)
    return replace(frame(task.problem.replace(safety_margins=margins)), soc_end=task.soc_end)


class Retrying:
    """From a task to the solver's best result. Raises InfeasibleError if no profile can exist.

    A charge may end a little late or short, within the tolerances. No retry moves a limit that protects the cell.
    """

    def __init__(self, solver: Solver, task: Task) -> None:
        self._solver, self._task, self._attempt = solver, task, judged(solver, task)

    def __call__(self, task: Task) -> Result:
        if (result := self._near_target(task)).ok:
            return result
        for warning, fallback in self._fallbacks.items():
            result = fallback._near_target(task)
            if (result := result.replace(warnings=(*result.warnings, warning))).ok:
                break
        return result

    @cached_property
    def _fallbacks(self) -> dict[str, "Retrying"]:
        fallbacks = {}
        for warning, solver in self._solver.fallbacks().items():
            with suppress(UnsupportedError):  # It may be too large to run, which isn't the user's error.
                fallbacks[warning] = Retrying(solver, self._task)
        return fallbacks

    def _near_target(self, task: Task) -> Result:
        try:
            return self._solved(task)
        except NearMissError as error:
            miss = error
        shorter = replace(task, soc_end=miss.achievable.get("soc_end", task.soc_short_by(0.95 * SOC_TOLERANCE)))
        with suppress(InfeasibleError):
            if (result := Retrying(self._solver, shorter)._solved(shorter)).ok:
                return result
        if task.problem.all_safety_margins["voltage_v"]:
            with suppress(InfeasibleError):
                eased = _with_eased_voltage_margin(shorter)
                if (result := Retrying(self._solver, eased)._solved(eased)).ok:
                    return result.replace(warnings=(*result.warnings, EASED))
        message = f"{miss} Only a charge that uses up the limits' tolerances could do."
        return Result(status="failed", message=message, achievable=miss.achievable, solver=self._solver.name)

    def _solved(self, task: Task) -> Result:
        if task.time_excess(flat_out_s := task.charge_as / task.highest_a) > 1 and flat_out_s >= task.min_time_s:
            check_feasible(task)
            raise InfeasibleError(f"max_time_s = {task.max_time_s:g} can't be met, even at max_current_a throughout.")
        result = best_over_rests(task, self._attempt, rank) if self._solver.searches_rests else self._attempt(task)
        if result.ok or not (fastest := check_feasible(task)):
            return result
        # Near the shortest time few rests will do, and the solver may need some of the deadline's tolerance.
        if is_tight := (fastest.time_s or 0) > task.max_time_s * (1 - RELATIVE_TOLERANCE):
            task = replace(task, max_time_s=task.max_time_s * (1 + 0.8 * RELATIVE_TOLERANCE))
        if is_tight or fastest.rest_s != task.rest_s:
            result = min(result, self._attempt(after_rest(task, fastest.rest_s or 0)), key=rank)
        if result.ok or task.time_excess((fastest.time_s or 0) - task.rest_s) > 1:
            return result
        hope = f"The problem is feasible: the fastest charge takes {fastest.time_s:.1f} s."
        return self._hurried(task, result.replace(message=f"{result.message} {hope}"))

    def _hurried(self, task: Task, failure: Result) -> Result:
        """Few charges meet a tight deadline, so the solver's fastest may, where its search for the best found none."""
        if task.max_time_s == math.inf or not self._solver.searches_rests:
            return failure
        hurried = replace(task, weights={"time_s": 1.0}, max_time_s=math.inf)
        fastest = best_over_rests(hurried, self._attempt, lambda found: found.time_s or math.inf)
        if fastest.ok:
            note = "It is this solver's fastest charge, since it found no better one within max_time_s."
            return fastest.replace(status="feasible", message=f"{fastest.message} {note}")
        is_late = [violation.limit for violation in fastest.violations] == ["max_time_s"]
        return (
            failure.replace(message=f"{failure.message} This solver's takes {fastest.time_s:.1f} s.")
            if is_late
            else failure
        )
