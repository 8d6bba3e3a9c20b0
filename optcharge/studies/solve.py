"""The one entry point for solving: a solver proposes, and the replay judges."""

from dataclasses import replace
from pathlib import Path

from optcharge.problem.problem import Problem, check_problem
from optcharge.simulation.result import Result, rank
from optcharge.solvers.attempt import judged
from optcharge.solvers.cccv import Cccv
from optcharge.solvers.framing import frame
from optcharge.solvers.prepared import Prepared
from optcharge.solvers.rest import best_over_rests
from optcharge.solvers.solver import Solver
from optcharge.solvers.task import Task
from optcharge.studies.catalogue import as_solver


def solve(problem: Problem, solver: Solver | str | Path = "ipopt", *, baseline: bool = True) -> Result:
    """Find the best profile and replay it. `solver` is settings, a name or a solver file.

    With `baseline`, the result also has the best CC-CV that keeps the same limits, and the gain over it.
    """
    check_problem(problem)
    prepared = Prepared(problem, as_solver(solver))
    result = prepared.solve()
    if not (baseline and result.ok and (task := prepared.task)):
        return result
    cccv = result if isinstance(prepared.solver, Cccv) else _best_cccv(task, result)
    return result.replace(baseline=cccv.replace(inputs={}, versions={}), gain_percent=gain_percent(result, cccv))


def _best_cccv(task: Task, result: Result) -> Result:
    """The best plain charger that ends at the result's own SOC. Near full, a little less charge is much less time."""
    if result.safety_margins != task.problem.all_safety_margins:
        task = frame(task.problem.replace(safety_margins=result.safety_margins))
    same_end = replace(task, soc_end=result.soc_end or task.soc_end)
    return best_over_rests(same_end, judged(Cccv(), same_end), rank)


def gain_percent(result: Result, reference: Result) -> float | None:
    """How much lower the result's objective is than the reference's, if both keep the limits."""
    if not (result.ok and reference.ok) or result.objective is None or reference.objective is None:
        return None
    return 100 * (reference.objective - result.objective) / abs(reference.objective) if reference.objective else 0.0
