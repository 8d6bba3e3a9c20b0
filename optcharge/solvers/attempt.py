"""One run of a solver on one task, judged by the replay."""

from collections.abc import Callable

from optcharge.problem.bounds import max_current_a
from optcharge.simulation.judge import judge
from optcharge.simulation.profile import Profile
from optcharge.simulation.result import Result
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task


def judged(solver: Solver, task: Task) -> Callable[[Task], Result]:
    """Set the solver up, and return a function that runs it and judges its proposal."""
    propose = solver.prepare(task)
    return lambda task: verdict(task, solver.name, propose(task))


def verdict(task: Task, name: str, proposal: Proposal) -> Result:
    """The result of a proposal, by the replay."""
    if proposal.profile is None:
        return Result(status="failed", message=f"{name} found no profile. {proposal.note}".strip(), solver=name)
    result = judge(task.problem, task.replay, proposal.profile, name)
    unbounded = _search_range_warnings(task, proposal.profile)
    warnings = [*result.warnings, *unbounded]
    if task.soc_end < task.problem.charge.soc_end:
        warnings.append(f"soc_end lies on a limit or just past it, so the charge stops at {task.soc_end:.4f}.")
    return result.replace(
        status="optimal" if result.ok and proposal.converged and not unbounded else result.status,
        message=f"{result.message} {proposal.note}".strip(),
        stages=proposal.stages,
        policy=proposal.policy,
        control=proposal.control,
        unrefined=verdict(task, name, proposal.unrefined) if proposal.unrefined else None,
        warnings=tuple(warnings),
    )


def _search_range_warnings(task: Task, profile: Profile) -> list[str]:
    """An answer that the range of the search has set, and not the problem, is no optimum."""
    limits, flowing_a = task.problem.all_limits, profile.current_a[profile.current_a != 0]
    time_is_free = not (limits.min_current_a or limits.max_time_s or "time_s" in task.weights)
    warnings = []
    if not max_current_a(task.problem) and flowing_a.max() > 0.99 * task.highest_a:
        warnings.append(f"The current reaches {task.highest_a:.4g} A, where the search ends. Set max_current_a.")
    if time_is_free and flowing_a.min() < 2 * task.lowest_a:
        warnings.append("Slower is always better here, so the search's lowest current sets the time. Set max_time_s.")
    return warnings
