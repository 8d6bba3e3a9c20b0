"""A Pyomo model for a user to extend, and the way back from it to a judged result."""

import time
from dataclasses import dataclass
from typing import Any

from optcharge.files.errors import InputError
from optcharge.problem.problem import Problem, check_problem
from optcharge.simulation.judge import provenance
from optcharge.simulation.result import Result
from optcharge.solvers.attempt import verdict
from optcharge.solvers.framing import frame
from optcharge.solvers.nlp.collocation import Trajectory
from optcharge.solvers.nlp.pyomo.solver import Pyomo, PyomoBackend
from optcharge.solvers.nlp.refinement import first_guess, first_trajectory, trajectory_profile
from optcharge.solvers.reach import InfeasibleError
from optcharge.solvers.solver import Proposal
from optcharge.solvers.task import Task

UNCHECKED = "The replay checked the problem's own limits. Constraints added in Pyomo hold only at the model's points."


@dataclass(frozen=True)
class _Origin:
    """What a model was made from. A clone of the model shares it."""

    task: Task
    solver: Pyomo
    backend: PyomoBackend
    start: Trajectory

    def __deepcopy__(self, memo: Any) -> "_Origin":
        return self


def to_pyomo(problem: Problem, *, intervals: int = 100) -> Any:
    """The problem as a Pyomo `ConcreteModel` on a fixed mesh. Extend it, then pass it to `solve_pyomo`."""
    check_problem(problem)
    solver = Pyomo(intervals=intervals)
    solver.check_installed()
    try:
        task = frame(problem)
    except InfeasibleError as error:
        raise InputError(f"is infeasible. {error}", "problem") from None
    guess = first_guess(task)
    start = first_trajectory(task, guess, intervals, solver.accuracy / 4)
    backend = solver.backend(task, guess, len(start.mesh) - 1)
    model = backend.writer.model(task, start)
    backend.writer.add_signals(model, task, start.mesh)
    model._origin = _Origin(task, solver, backend, start)
    return model


def solve_pyomo(model: Any) -> Result:
    """Solve a model from `to_pyomo` in place, and replay its profile against the problem."""
    origin, started = getattr(model, "_origin", None), time.perf_counter()
    if not isinstance(origin, _Origin):
        raise InputError("must come from to_pyomo", "model")
    task = origin.task
    solution = origin.backend.solve(task, model, origin.start)
    proposal = Proposal(None, note=solution.note)
    if solution.converged:
        proposal = Proposal(trajectory_profile(task, solution.trajectory), converged=True)
    result = verdict(task, Pyomo.name, proposal)
    origins = provenance(task.problem, solver=origin.solver.to_data())
    # The additions are code, so the saved inputs must not pass for the whole problem.
    origins["inputs"]["problem"]["constraints"].append({"name": "the Pyomo model's own"})
    return result.replace(warnings=(*result.warnings, UNCHECKED), solve_time_s=time.perf_counter() - started, **origins)
