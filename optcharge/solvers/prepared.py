"""A solver at work on a problem: over rests, with a diagnosis if it finds nothing."""

import math
import time
from dataclasses import replace

from optcharge.files.errors import interruptible
from optcharge.problem.bounds import RELATIVE_TOLERANCE, SOC_TOLERANCE
from optcharge.problem.problem import Problem
from optcharge.simulation.judge import provenance
from optcharge.simulation.replay import ReplayError
from optcharge.simulation.result import Result, rank
from optcharge.solvers.attempt import judged
from optcharge.solvers.diagnosis import check_feasible
from optcharge.solvers.framing import frame
from optcharge.solvers.reach import InfeasibleError
from optcharge.solvers.rest import after_rest, best_over_rests
from optcharge.solvers.solver import Solver
from optcharge.solvers.task import Task


class Prepared:
    """A solver that has been set up for a problem, and can solve it again with other weights and time limits."""

    @interruptible()
    def __init__(self, problem: Problem, solver: Solver) -> None:
        solver.check_installed()
        started = time.perf_counter()
        self.problem, self.solver = problem, solver
        self.task: Task | None = None
        try:
            self.task = frame(problem)
            self._attempt = judged(solver, self.task)
        except (InfeasibleError, ReplayError) as error:
            self._refusal = self._refused(error)
        self._setup_time_s = time.perf_counter() - started

    @interruptible()
    def solve(self, variant: Problem | None = None) -> Result:
        """Solve the problem, or a variant. A variant weighs no peak that the problem doesn't."""
        problem, started = variant or self.problem, time.perf_counter()
        try:
            result = self._or_fallback(self.task.varied(problem)) if self.task else self._refusal
        except (InfeasibleError, ReplayError) as error:
            result = self._refused(error)
        times = {"setup_time_s": self._setup_time_s, "solve_time_s": time.perf_counter() - started}
        self._setup_time_s = 0.0
        return result.replace(**times, **provenance(problem, solver=self.solver.to_data()))

    def _refused(self, error: InfeasibleError | ReplayError) -> Result:
        if isinstance(error, ReplayError):
            return Result(status="failed", message=f"The replay stopped: {error}.", solver=self.solver.name)
        return Result(status="infeasible", message=str(error), achievable=error.achievable, solver=self.solver.name)

    def _or_fallback(self, task: Task) -> Result:
        if (result := self._near_target(task)).ok:
            return result
        for warning, solver in self.solver.fallbacks().items():
            if (other := Prepared(self.problem, solver)._near_target(task)).ok:
                return other.replace(warnings=(*other.warnings, warning))
        return result

    def _near_target(self, task: Task) -> Result:
        """A charge that can get within the tolerance of its target isn't impossible."""
        try:
            return self._solved(task)
        except InfeasibleError as error:
            if (reached := error.achievable.get("soc_end", -1)) < task.problem.charge.soc_end - SOC_TOLERANCE:
                raise
        shorter = replace(task, soc_end=reached)
        return best_over_rests(shorter, judged(self.solver, shorter), rank)

    def _solved(self, task: Task) -> Result:
        if task.time_excess(flat_out_s := task.charge_as / task.highest_a) > 1 and flat_out_s >= task.min_time_s:
            check_feasible(task)
            raise InfeasibleError(f"max_time_s = {task.max_time_s:g} can't be met, even at max_current_a throughout.")
        result = best_over_rests(task, self._attempt, rank) if self.solver.searches_rests else self._attempt(task)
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
        if task.max_time_s == math.inf or not self.solver.searches_rests:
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
