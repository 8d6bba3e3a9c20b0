"""A solver that is set up for a problem, and the results that it gives for that problem and its variants."""

import time

from optcharge.files.errors import interruptible
from optcharge.problem.problem import Problem
from optcharge.simulation.judge import provenance
from optcharge.simulation.replay import ReplayError
from optcharge.simulation.result import Result
from optcharge.solvers.framing import frame
from optcharge.solvers.reach import InfeasibleError
from optcharge.solvers.retries import Retrying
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
            self._retrying = Retrying(solver, self.task)
        except (InfeasibleError, ReplayError) as error:
            self._refusal = self._refused(error)
        self._setup_time_s = time.perf_counter() - started

    @interruptible()
    def solve(self, variant: Problem | None = None) -> Result:
        """Solve the problem, or a variant. A variant weighs no peak that the problem doesn't."""
        problem, started = variant or self.problem, time.perf_counter()
        try:
            result = self._retrying(self.task.varied(problem)) if self.task else self._refusal
        except (InfeasibleError, ReplayError) as error:
            result = self._refused(error)
        times = {"setup_time_s": self._setup_time_s, "solve_time_s": time.perf_counter() - started}
        self._setup_time_s = 0.0
        origins = provenance(problem, solver=self.solver.to_data())
        if result.profile:
            origins["safety_margins"] = result.safety_margins  # The replay's own, which a retry may have eased.
        return result.replace(**times, **origins)

    def _refused(self, error: InfeasibleError | ReplayError) -> Result:
        if isinstance(error, ReplayError):
            return Result(status="failed", message=f"The replay stopped: {error}.", solver=self.solver.name)
        return Result(status="infeasible", message=str(error), achievable=error.achievable, solver=self.solver.name)
