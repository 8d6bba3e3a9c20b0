"""Direct collocation, solved by the IPOPT that ships with CasADi."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import casadi as ca
import numpy as np

from optcharge.files.spec import Positive, whole
from optcharge.solvers.assembly import Assembly
from optcharge.solvers.collocation import Collocation, Trajectory
from optcharge.solvers.march import Path
from optcharge.solvers.refinement import MAX_INTERVALS, Solution, first_guess, first_trajectory, refine
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task

IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-6,
    "bound_relax_factor": 0.0,  # By default IPOPT widens every bound a little.
    "mu_strategy": "adaptive",
    "bound_mult_init_val": 0.01,
    # The program is scaled already, and scaling it again costs a tenth of the time.
    "nlp_scaling_method": "none",
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}


class Ipopt(Solver):
    """The default solver. It starts on `intervals` and refines the mesh up to `refinements` times.

    `accuracy` is the share of the objective that the mesh may cost, as estimated from the solution.
    """

    name: ClassVar[str] = "ipopt"

    intervals: Annotated[int, whole(2, MAX_INTERVALS)] = 24
    refinements: Annotated[int, whole(0, 30)] = 10
    accuracy: Positive = 5e-4
    max_iterations: Annotated[int, whole(1, 100_000)] = 400

    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        guess = first_guess(task)
        backend = CasadiBackend(task, guess, self.max_iterations)
        start = first_trajectory(task, guess, self.intervals, self.accuracy)
        backend.program(len(start.mesh) - 1)

        def propose(task: Task) -> Proposal:
            nonlocal start
            proposal, start = refine(task, backend, start, self.accuracy, self.refinements)
            return proposal

        return propose


class CasadiBackend:
    """Solves the program on any mesh. Meshes of one size share a solver, since places are parameters."""

    def __init__(self, task: Task, guess: Path, max_iterations: int) -> None:
        self._collocation = Collocation(task, guess)
        self._assembly = Assembly(self._collocation)
        self._options = IPOPT_OPTIONS | {"max_iter": max_iterations}
        self._programs: dict[int, ca.Function] = {}

    def program(self, intervals: int) -> ca.Function:
        if intervals not in self._programs:
            problem, derivatives = self._assembly.program(intervals)
            options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "ipopt": self._options}
            self._programs[intervals] = ca.nlpsol("ipopt", "ipopt", problem, derivatives | options)
        return self._programs[intervals]

    def __call__(self, task: Task, start: Trajectory) -> Solution:
        c, intervals = self._collocation, len(start.mesh) - 1
        weights, size = c.scaled_weights(task)
        program = self.program(intervals)
        (lbx, ubx), (lbg, ubg) = c.variable_bounds(task, intervals), c.row_bounds(task, intervals)
        parameters = np.append(weights, c.places(task, start.mesh))
        answer = program(x0=c.pack(start), p=parameters, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        stats, trajectory = program.stats(), c.unpack(start.mesh, answer["x"].full().ravel())
        if stats["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # IPOPT catches Ctrl-C, and nothing else here throws.
        return Solution(
            trajectory=trajectory,
            converged=stats["success"],
            note=f"IPOPT stopped with {stats['return_status']}.",
            objective=(float(answer["f"]) - trajectory.roughness) * size,
            objective_size=size,
        )
