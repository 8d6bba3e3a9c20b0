"""The one entry point: a solver proposes, and the replay judges."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from optcharge.problem.bounds import RELATIVE_TOLERANCE
from optcharge.problem.problem import Problem, check_problem
from optcharge.simulation.judge import judge, provenance
from optcharge.simulation.replay import ReplayError
from optcharge.simulation.result import Result, rank
from optcharge.solvers.cccv import Cccv
from optcharge.solvers.diagnosis import check_feasible
from optcharge.solvers.framing import InfeasibleError, after_rest, frame
from optcharge.solvers.library import as_solver
from optcharge.solvers.search import golden_section
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task


def solve(problem: Problem, solver: Solver | str | Path = "ipopt", *, baseline: bool = True) -> Result:
    """Find the best profile and replay it. `solver` is settings, a name or a solver file.

    With `baseline`, the result also has the best CC-CV that keeps the same limits, and the gain over it.
    """
    check_problem(problem)
    prepared = Prepared(problem, as_solver(solver))
    result = prepared.solve()
    if not (baseline and result.ok and prepared.task):
        return result
    cccv = result if isinstance(prepared.solver, Cccv) else _best_rest(prepared.task, _judged(Cccv(), prepared.task))
    return result.replace(baseline=cccv.replace(inputs={}, versions={}), gain_percent=gain_percent(result, cccv))


def gain_percent(result: Result, reference: Result) -> float | None:
    """How much lower the result's objective is than the reference's, if both keep the limits."""
    if not (result.ok and reference.ok) or result.objective is None or reference.objective is None:
        return None
    return 100 * (reference.objective - result.objective) / abs(reference.objective) if reference.objective else 0.0


class Prepared:
    """A solver that has been set up for a problem, and can solve it again with other weights and time limits."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        solver.check_installed()
        started = time.perf_counter()
        self.problem, self.solver = problem, solver
        self.task: Task | None = None
        try:
            self.task = frame(problem)
            self._attempt = _judged(solver, self.task)
        except (InfeasibleError, ReplayError) as error:
            self._refusal = self._refused(error)
        self._setup_time_s = time.perf_counter() - started

    def solve(self, variant: Problem | None = None) -> Result:
        """Solve the problem, or a variant. A variant weighs no peak that the problem doesn't."""
        problem, started = variant or self.problem, time.perf_counter()
        try:
            result = self._solved(self.task.varied(problem)) if self.task else self._refusal
        except (InfeasibleError, ReplayError) as error:
            result = self._refused(error)
        times = {"setup_time_s": self._setup_time_s, "solve_time_s": time.perf_counter() - started}
        self._setup_time_s = 0.0
        return result.replace(**times, **provenance(problem, solver=self.solver.to_data()))

    def _refused(self, error: InfeasibleError | ReplayError) -> Result:
        if isinstance(error, ReplayError):
            return Result(status="failed", message=f"The replay stopped: {error}.", solver=self.solver.name)
        return Result(status="infeasible", message=str(error), achievable=error.achievable, solver=self.solver.name)

    def _solved(self, task: Task) -> Result:
        hopeless = task.rest_s + task.charge_as / task.highest_a > task.max_time_s * (1 + RELATIVE_TOLERANCE)
        if hopeless:
            check_feasible(task)
            raise InfeasibleError(f"max_time_s = {task.max_time_s:g} can't be met, even at max_current_a throughout.")
        result = _best_rest(task, self._attempt)
        if result.ok:
            return result
        shortest_s = check_feasible(task)
        if shortest_s and shortest_s > task.max_time_s * (1 - RELATIVE_TOLERANCE):
            # The deadline is as good as the shortest time, so let the solver use some of its tolerance.
            eased = _best_rest(
                replace(task, max_time_s=task.max_time_s * (1 + 0.8 * RELATIVE_TOLERANCE)), self._attempt
            )
            return eased if eased.ok else result
        return result


def _judged(solver: Solver, task: Task) -> Callable[[Task], Result]:
    """Set the solver up, and return a function that runs it and judges its proposal."""
    propose = solver.prepare(task)

    def attempt(task: Task) -> Result:
        if task.rest_s >= task.max_time_s:
            return verdict(task, solver.name, Proposal(None, note="The rest alone passes max_time_s."))
        return verdict(task, solver.name, propose(task))

    return attempt


def verdict(task: Task, name: str, proposal: Proposal) -> Result:
    """The result of a proposal, by the replay."""
    if proposal.profile is None:
        return Result(status="failed", message=f"{name} found no profile. {proposal.note}".strip(), solver=name)
    result = judge(task.problem, task.replay, proposal.profile, name)
    warnings = result.warnings
    if task.soc_end < task.problem.charge.soc_end:
        warnings += (f"soc_end lies on a limit and would take for ever, so the charge stops at {task.soc_end:.4f}.",)
    return result.replace(
        status="optimal" if result.ok and proposal.converged else result.status,
        message=f"{result.message} {proposal.note}".strip(),
        stages=proposal.stages,
        policy=proposal.policy,
        warnings=warnings,
    )


def _best_rest(task: Task, attempt: Callable[[Task], Result]) -> Result:
    """Solve the task. If the cell has to rest first, resting longer may pay, so search over that too."""
    best = attempt(task)
    if not task.rest_s:
        return best

    low_s = middle_s = task.rest_s
    extra_s = 0.02 * (best.time_s or task.rest_s)
    for _ in range(12):
        high_s = task.rest_s + extra_s
        result = attempt(after_rest(task, high_s))
        if rank(result) < rank(best):
            best, low_s, middle_s = result, middle_s, high_s
        elif best.ok:
            break
        extra_s *= 2
    if not best.ok or middle_s == task.rest_s:
        return best
    bracket_s, precision_s = (low_s, middle_s, high_s), 2e-3 * (best.time_s or 0)
    return golden_section(lambda rest_s: attempt(after_rest(task, rest_s)), rank, bracket_s, best, precision_s)
