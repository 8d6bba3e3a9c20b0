"""After a solver has found nothing: is the problem impossible, and what is achievable?

IPOPT's own "infeasible" is never trusted. Each verdict here rests on the converged optimum of an easier
problem, over every length of rest, and holds even with the tolerance of every limit.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from optcharge.problem.bounds import RELATIVE_TOLERANCE, SOC_TOLERANCE
from optcharge.problem.problem import MARGIN_OF_LIMIT
from optcharge.simulation.judge import judge
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Replay
from optcharge.simulation.result import Margin, Result, rank
from optcharge.solvers.attempt import judged
from optcharge.solvers.nlp.ipopt import CasadiBackend, Ipopt
from optcharge.solvers.nlp.refinement import first_guess, first_trajectory, trajectory_profile
from optcharge.solvers.reach import InfeasibleError
from optcharge.solvers.rest import after_rest, best_over_rests, shortest_rest_s
from optcharge.solvers.task import AIM, CURRENT_LIMITS, EXCESS, Task

CLEAR_MISS = 2.0  # In tolerances. Any closer, and the mesh could be to blame.
NO_DEADLINE_S = 1e12  # A problem can't unset its cell's deadline, only move it.
SOC_PRECISION = 2e-4


class NearMissError(InfeasibleError):
    """The limits leave no room as they are written, but their tolerances might."""


def check_feasible(task: Task) -> Result | None:
    """Raise InfeasibleError if no profile can exist. Otherwise give the fastest charge, if it was found."""
    problem = task.problem
    unhurried = task.varied(
        problem.replace(
            objective={"time_s": 1},
            costs=[cost.replace(weight=0) for cost in problem.costs],
            limits=problem.limits.replace(max_time_s=NO_DEADLINE_S),
        )
    )
    unhurried = replace(unhurried, max_time_s=np.inf)
    fastest, latest_s = _fastest(unhurried), task.max_time_s * (1 + RELATIVE_TOLERANCE)
    if not fastest.ok or fastest.time_s is None:
        _check_limits_agree(unhurried)
        return None
    if fastest.status == "optimal" and fastest.time_s > latest_s:
        shortest_s = math.ceil(fastest.time_s * 10) / 10
        causes = ", ".join(margin.limit for margin in fastest.margins if margin.binding_s)
        utmost = _fastest(_loosened(unhurried))
        raise (NearMissError if rank(utmost) <= latest_s else InfeasibleError)(
            f"max_time_s = {task.max_time_s:g} can't be met. The shortest time is {shortest_s:.1f} s, set by {causes}.",
            max_time_s=shortest_s,
        )
    return fastest


def _fastest(unhurried: Task) -> Result:
    """It serves every deadline of a front, and every fallback of a solver."""
    key = (_fastest, unhurried.soc_end, unhurried.min_time_s)
    if key not in unhurried.built:
        unhurried.built[key] = best_over_rests(unhurried, judged(Ipopt(), unhurried), rank)
    return unhurried.built[key]


def _loosened(task: Task) -> Task:
    """With every limit moved out by its tolerance. It only shows what is possible, and no user is given its answer."""
    system, charge = copy.copy(task.system), task.problem.charge
    system.bounds = [replace(b, bound=b.bound + (b.tolerance if b.is_upper else -b.tolerance)) for b in system.bounds]
    soc_end = task.soc_short_by(SOC_TOLERANCE)
    unrested = replace(
        task,
        problem=task.problem.model_copy(update={"charge": charge.model_copy(update={"soc_end": soc_end})}),
        system=system,
        replay=Replay(system),
        soc_end=soc_end,
        lowest_a=task.lowest_a * (1 - RELATIVE_TOLERANCE),
        highest_a=task.highest_a * (1 + RELATIVE_TOLERANCE),
        rest_s=0.0,
        start_state=system.start_state,
        terms_at_rest={},
        built=task.built.setdefault(_loosened, {}),
    )
    return after_rest(unrested, shortest_rest_s(unrested))


@dataclass(frozen=True)
class _Closest:
    """The profile whose worst excess over all limits is least."""

    task: Task
    excess: float  # Minus infinity if it wasn't found, since nothing can then be ruled out.
    profile: Profile | None = None


def _closest(task: Task) -> _Closest:
    guess = first_guess(task)
    # Nothing is gained by keeping the limits with room to spare, and the search would slow the charge to a crawl.
    elastic = replace(task.softened(), weights={EXCESS: 1.0}, terms_at_rest={EXCESS: -1.0})
    solution = CasadiBackend(elastic, guess, Ipopt().ipopt_options())(elastic, first_trajectory(task, guess, 60, 0.01))
    if not solution.converged:
        return _Closest(task, -np.inf)
    return _Closest(task, solution.objective, trajectory_profile(task, solution.trajectory))


def _check_limits_agree(task: Task) -> None:
    """If even the closest profile breaks some limits, no profile keeps them."""
    if not task.bounds:
        return
    closest = best_over_rests(task, _closest, lambda found: round(max(found.excess, 0), 1), exhaustive=True)
    if closest.excess < -AIM or closest.profile is None:
        return
    margins = judge(task.problem, task.replay, closest.profile, Ipopt.name).margins
    if closest.excess < CLEAR_MISS:
        tight = [margin.limit for margin in margins if margin.binding_s and margin.limit not in CURRENT_LIMITS]
        raise NearMissError(f"soc_end = {task.soc_end:g} is at the very edge of {' and '.join(tight) or 'the limits'}.")
    misses = [margin for margin in margins if -margin.margin > 0.8 * closest.excess * margin.tolerance]
    if not misses:
        return
    # A ceiling has no one value that could be raised.
    achievable = {miss.limit: _stated_value(task, miss) for miss in misses if miss.limit != "current_ceiling_a"}
    nearest = "".join(f" At best, {limit} would be {value:.5g}." for limit, value in achievable.items())
    highest_soc = _highest_soc(task, task.soc_start)
    if closest.task is not task:
        highest_soc = _highest_soc(closest.task, highest_soc)
    raise (NearMissError if highest_soc >= task.problem.charge.soc_end - SOC_TOLERANCE else InfeasibleError)(
        f"soc_end = {task.soc_end:g} can't be reached within {' and '.join(miss.limit for miss in misses)}.{nearest} "
        f"Within the limits, the SOC can get to {highest_soc:.4f}.",
        **achievable,
        soc_end=highest_soc,
    )


def _stated_value(task: Task, miss: Margin) -> float:
    """What the limit would have to be written as, for its safety margin to lie at the value that was reached."""
    if miss.limit not in MARGIN_OF_LIMIT:
        return miss.value
    return miss.value + getattr(task.problem.all_limits, miss.limit) - miss.bound


def _highest_soc(task: Task, low: float) -> float:
    """The highest target above `low` that a replayed profile reaches within the limits, by bisection."""
    high, solver = task.soc_end, Ipopt(accuracy=0.01, max_iterations=100)
    while high - low > SOC_PRECISION:
        target = (low + high) / 2
        shorter = replace(task, soc_end=target, min_time_s=0.0)
        reached = solver.prepare(shorter)(shorter).converged
        low, high = (target, high) if reached else (low, target)
    return low
