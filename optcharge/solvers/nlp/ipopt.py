"""Direct collocation, solved by the IPOPT that ships with CasADi."""

import functools
from typing import Any, ClassVar

import numpy as np

from optcharge.problem.system import Array
from optcharge.solvers.march import Path
from optcharge.solvers.nlp.assembly import Assembly
from optcharge.solvers.nlp.collocation import Collocation, Trajectory
from optcharge.solvers.nlp.program import WARM_START, Program
from optcharge.solvers.nlp.refinement import Collocating, Solution
from optcharge.solvers.task import Task

STARTS: dict[str, dict[str, Any]] = {
    "cold": {},
    "warm": WARM_START,
    # The adaptive barrier is faster, but it can cycle where the problem isn't convex.
    "cautious": {"mu_strategy": "monotone", "mu_init": 1e-3},
}
BARRIER = 1e-9


class Ipopt(Collocating):
    """The default solver. It starts on `intervals` and refines the mesh up to `refinements` times.

    `accuracy` is the share of the objective that the mesh may cost, as estimated from the solution.
    """

    name: ClassVar[str] = "ipopt"

    def backend(self, task: Task, guess: Path, intervals: int) -> "CasadiBackend":
        backend = CasadiBackend(task, guess, self.ipopt_options())
        backend.program(intervals).ipopt("cold")
        return backend


class CasadiBackend:
    """Solves the program on any mesh. Meshes of one size share a solver, since places are parameters."""

    def __init__(self, task: Task, guess: Path, options: dict[str, Any]) -> None:
        self._collocation, starts = Collocation(task, guess), {kind: options | own for kind, own in STARTS.items()}
        self.program = functools.cache(
            functools.partial(Program, Assembly(self._collocation), starts=starts, barrier=BARRIER)
        )
        self._latest: tuple[Trajectory, Array] | None = None

    def __call__(self, task: Task, start: Trajectory) -> Solution:
        """From the latest solution, as in a sweep, its multipliers are reused too."""
        c, intervals = self._collocation, len(start.mesh) - 1
        program, (weights, size) = self.program(intervals), c.scaled_weights(task)
        given = c.pack(start), np.append(weights, c.places(start.mesh, task.system.data_at)), *c.ranges(task, intervals)
        answer = None
        if self._latest and self._latest[0] is start:
            answer = program.solve("warm", *given, self._latest[1])
        answer = answer or program.solve("cold", *given)
        if not answer and not (task.bounds and "Infeasible" in program.status):  # With no limit, it is never true.
            answer = program.solve("cautious", *given)
        if not answer:
            return Solution(start, False, f"IPOPT stopped with {program.status}.", np.inf, size)
        trajectory = c.unpack(start.mesh, answer.variables)
        self._latest = trajectory, answer.multipliers
        return Solution(trajectory, True, "", (answer.objective - trajectory.roughness) * size, size)
