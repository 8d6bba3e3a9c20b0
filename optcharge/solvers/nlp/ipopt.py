"""Direct collocation, solved by the IPOPT that ships with CasADi."""

from typing import Any, ClassVar

import casadi as ca
import numpy as np

from optcharge.solvers.march import Path
from optcharge.solvers.nlp.assembly import Assembly
from optcharge.solvers.nlp.collocation import Collocation, Trajectory
from optcharge.solvers.nlp.refinement import Collocating, Solution
from optcharge.solvers.task import Task

_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
WARM_START = {"warm_start_init_point": "yes"} | {f"warm_start_{push}": 1e-6 for push in _PUSHES}
STARTS: dict[str, dict[str, Any]] = {
    "cold": {},
    "warm": WARM_START,
    # The adaptive barrier is faster, but it can cycle where the problem isn't convex.
    "cautious": {"mu_strategy": "monotone", "mu_init": 1e-3},
}


class Ipopt(Collocating):
    """The default solver. It starts on `intervals` and refines the mesh up to `refinements` times.

    `accuracy` is the share of the objective that the mesh may cost, as estimated from the solution.
    """

    name: ClassVar[str] = "ipopt"

    def backend(self, task: Task, guess: Path, intervals: int) -> "CasadiBackend":
        backend = CasadiBackend(task, guess, self.ipopt_options())
        backend.program(intervals, "cold")
        return backend


class CasadiBackend:
    """Solves the program on any mesh. Meshes of one size share a solver, since places are parameters."""

    def __init__(self, task: Task, guess: Path, options: dict[str, Any]) -> None:
        self._collocation, self._options = Collocation(task, guess), options
        self._assembly = Assembly(self._collocation)
        self._programs: dict[tuple[int, str], ca.Function] = {}
        self._latest: tuple[Trajectory, dict[str, ca.DM]] | None = None

    def program(self, intervals: int, kind: str) -> ca.Function:
        if (intervals, kind) not in self._programs:
            problem, derivatives = self._assembly.program(intervals)
            options = {
                "print_time": False,
                "show_eval_warnings": False,
                "ipopt": self._options | STARTS[kind],
            }
            self._programs[intervals, kind] = ca.nlpsol("ipopt", "ipopt", problem, derivatives | options)
        return self._programs[intervals, kind]

    def __call__(self, task: Task, start: Trajectory) -> Solution:
        """From the latest solution, as in a sweep, its multipliers are reused too."""
        if self._latest and self._latest[0] is start:
            solution = self._solve(task, start, "warm", **self._latest[1])
            if solution.converged:
                return solution
        solution = self._solve(task, start, "cold")
        return solution if solution.converged or "Infeasible" in solution.note else self._solve(task, start, "cautious")

    def _solve(self, task: Task, start: Trajectory, kind: str, **multipliers: ca.DM) -> Solution:
        c, intervals = self._collocation, len(start.mesh) - 1
        weights, size = c.scaled_weights(task)
        program = self.program(intervals, kind)
        (lbx, ubx), (lbg, ubg) = c.variable_bounds(task, intervals), c.row_bounds(task, intervals)
        parameters = np.append(weights, c.places(task, start.mesh))
        answer = program(x0=c.pack(start), p=parameters, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg, **multipliers)
        stats, trajectory = program.stats(), c.unpack(start.mesh, answer["x"].full().ravel())
        if stats["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # IPOPT catches Ctrl-C, and nothing else here throws.
        self._latest = trajectory, {"lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]}
        objective = (float(answer["f"]) - trajectory.roughness) * size
        return Solution(trajectory, stats["success"], f"IPOPT stopped with {stats['return_status']}.", objective, size)
