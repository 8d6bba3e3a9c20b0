"""After a solver has found nothing: is the problem impossible, and what is achievable?

IPOPT's own "infeasible" is never trusted. Each verdict here rests on the converged optimum of an easier
problem, and on the replay of that optimum.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from optcharge.problem.bounds import RELATIVE_TOLERANCE
from optcharge.problem.numeric import column
from optcharge.simulation.judge import judge
from optcharge.solvers.framing import InfeasibleError, steady_reach_soc
from optcharge.solvers.nlp.ipopt import CasadiBackend, Ipopt
from optcharge.solvers.nlp.refinement import first_guess, first_trajectory, trajectory_profile
from optcharge.solvers.task import CURRENT_LIMITS, Task

CLEAR_MISS = 2.0  # In tolerances. Any closer, and the mesh could be to blame.


def check_feasible(task: Task) -> float | None:
    """Raise InfeasibleError if no profile can exist. Otherwise give the shortest time, if it was found."""
    unhurried = replace(task, weights={"time_s": 1.0}, max_time_s=np.inf)
    fastest = Ipopt().prepare(unhurried)(unhurried)
    if not (fastest.converged and fastest.profile):
        _check_limits_agree(unhurried)
        return None
    result = judge(task.problem, task.replay, fastest.profile, Ipopt.name)
    if result.time_s is None or any(violation.limit != "max_time_s" for violation in result.violations):
        return None
    if result.time_s > task.max_time_s * (1 + RELATIVE_TOLERANCE):
        shortest_s = math.ceil(result.time_s * 10) / 10
        causes = ", ".join(m.limit for m in result.margins if m.binding_s and m.limit != "max_time_s")
        raise InfeasibleError(
            f"max_time_s = {task.max_time_s:g} can't be met. The shortest time is {shortest_s:.1f} s, set by {causes}.",
            max_time_s=shortest_s,
        )
    return result.time_s


def _check_limits_agree(task: Task) -> None:
    """Minimise the worst excess over all limits. If even that breaks some, no profile keeps them."""
    if not task.bounds:
        return
    guess = first_guess(task)
    system = copy.copy(task.system)
    system.peaks = {"excess": column([bound.excess for bound in task.bounds])}
    system.bounds = [bound for bound in task.system.bounds if bound.name in CURRENT_LIMITS]
    elastic = replace(task, system=system, weights={"excess": 1.0}, terms_at_rest={})
    solution = CasadiBackend(elastic, guess, Ipopt().ipopt_options())(elastic, first_trajectory(task, guess, 100, 1.0))
    if not solution.converged or solution.objective < CLEAR_MISS:
        return
    result = judge(task.problem, task.replay, trajectory_profile(task, solution.trajectory), Ipopt.name)
    names = {bound.name for bound in task.bounds}
    misses = [
        margin
        for margin in result.margins
        if margin.limit in names and -margin.margin > 0.9 * solution.objective * margin.tolerance
    ]
    if not misses:
        return
    broken = " and ".join(f"{miss.limit} ({miss.value:.5g} against {miss.bound:.5g})" for miss in misses)
    message = f"No profile keeps every limit: the closest one still breaks {broken}."
    achievable = {miss.limit: miss.value for miss in misses}
    if task.problem.all_limits.min_current_a:
        achievable["soc_end"] = steady_reach_soc(task)
        message += f" A steady min_current_a = {task.lowest_a:g} gets to SOC {achievable['soc_end']:.4f}."
    raise InfeasibleError(message, **achievable)
