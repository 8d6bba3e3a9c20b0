"""A Pyomo model for a user to extend, and the way back from it to a judged result."""

import time
from dataclasses import dataclass
from typing import Any

from optcharge.driver.verdict import verdict
from optcharge.files.errors import InputError
from optcharge.ocp.feasibility import InfeasibleError
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.set_up import set_up
from optcharge.problem.problem import Problem, check_problem
from optcharge.simulation.evaluate import provenance
from optcharge.simulation.result import Result
from optcharge.solvers.base import Proposal
from optcharge.solvers.nlp.collocation import Collocation
from optcharge.solvers.nlp.pyomo.solver import Pyomo, PyomoBackend
from optcharge.solvers.nlp.refinement import first_guess, first_trajectory, trajectory_profile
from optcharge.solvers.nlp.trajectory import Trajectory

UNCHECKED = "The replay checked the problem's own limits. Constraints added in Pyomo hold only at the model's points."


@dataclass(frozen=True)
class _Origin:
    """What a model was made from. A clone of the model shares it."""

    problem: Problem
    ocp: Ocp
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
        ocp = set_up(problem)
    except InfeasibleError as error:
        raise InputError(f"is infeasible. {error}", "problem") from None
    guess = first_guess(ocp)
    start = first_trajectory(ocp, guess, intervals, solver.accuracy / 4)
    backend = solver.backend(Collocation(ocp, guess), len(start.mesh) - 1)
    model = backend.writer.model(ocp, start)
    backend.writer.add_signals(model, ocp, start.mesh)
    model._origin = _Origin(problem, ocp, solver, backend, start)
    return model


def solve_pyomo(model: Any) -> Result:
    """Solve a model from `to_pyomo` in place, and replay its profile against the problem."""
    origin, started = getattr(model, "_origin", None), time.perf_counter()
    if not isinstance(origin, _Origin):
        raise InputError("must come from to_pyomo", "model")
    ocp = origin.ocp
    solution = origin.backend.solve(ocp, model, origin.start)
    proposal = Proposal(None, note=solution.note)
    if solution.converged:
        proposal = Proposal(trajectory_profile(ocp, solution.trajectory), converged=True)
    result = verdict(origin.problem, ocp, Pyomo.name, proposal)
    origins = provenance(origin.problem, solver=origin.solver.to_data())
    # The additions are code, so the saved inputs must not pass for the whole problem.
    origins["inputs"]["problem"]["constraints"].append({"name": "the Pyomo model's own"})
    return result.replace(
        warnings=(*result.warnings, UNCHECKED),
        solve_time_s=time.perf_counter() - started,
        **origins,
    )
