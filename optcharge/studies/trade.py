"""The solves along one solver's front."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from optcharge.driver.prepared import Prepared
from optcharge.files.spec import Spec
from optcharge.problem.problem import Objective, Problem
from optcharge.simulation.result import Result
from optcharge.solvers.base import Solver
from optcharge.solvers.nlp.refinement import Collocating
from optcharge.studies.sweep.job import Job
from optcharge.studies.sweep.sweep import Sweep

SLOWEST = 3  # With no deadline, the front ends at this many times the shortest time.
AT_DEADLINE = 2e-4
# Each solve in a job starts from the one before. So for answers to be the same anywhere, jobs don't follow the cores.
FEWEST_PER_JOB, MOST_JOBS = 4, 8

Kind = Literal["deadline", "beta"]


class Trade(Spec):
    """Time against another term. A setting is a deadline or a β, and with none the charge is the fastest."""

    problem: Problem
    against: str
    kind: Kind
    longest_s: float | None

    def variant(self, setting: float | None) -> Problem:
        if not setting:
            return self.weighted(1.0, 0.0, self.problem.all_limits.max_time_s)
        if self.kind == "deadline":
            return self.weighted(0.0, 1.0, setting)
        return self.weighted(1 - setting, setting, self.longest_s)

    def weighted(self, time_weight: float, term_weight: float, deadline_s: float | None) -> Problem:
        problem, against = self.problem, self.against
        costs = tuple(
            cost.replace(weight=term_weight * (cost.name == against)) for cost in problem.costs
        )
        weights = {"time_s": time_weight} | (
            {against: term_weight} if against in Objective.model_fields else {}
        )
        return problem.replace(
            objective=weights, costs=costs, limits=problem.limits.replace(max_time_s=deadline_s)
        )

    def known(self, results: Sequence[Result], settings: Sequence[float | None]) -> list[Result]:
        """The results, and those that follow from the last one.

        At the deadline already, a charge stays the best one however much less time is worth.
        """
        known, last = list(results), results[-1]
        if (
            self.kind == "beta"
            and last.ok
            and (last.time_s or 0) > (1 - AT_DEADLINE) * (self.longest_s or 0)
        ):
            for setting in settings[len(results) :]:
                if (setting or 0) <= (settings[len(results) - 1] or 0):
                    break
                known.append(_reweighted(last, self.variant(setting)))
        return known


def traced(
    sweep: Sweep, trade: Trade, solver: Solver, points: int | Sequence[float]
) -> tuple[Trade, list[float | None], list[Result]]:
    """The trade with its longest time settled, its settings, and a result for each."""
    fastest = Result(**sweep.all([Job(solver.name, _solved, (trade, solver, [None]))])[0][0])
    if not (fastest.ok and fastest.time_s):
        # If not even the fastest charge is found, that one result says why.
        return trade, _settings(trade, points, 1.0), [fastest]
    trade = trade.replace(longest_s=trade.longest_s or SLOWEST * fastest.time_s)
    settings = _settings(trade, points, fastest.time_s)
    results = [] if settings[0] else trade.known([fastest], settings)
    size = max(FEWEST_PER_JOB, math.ceil(len(settings) / MOST_JOBS))
    firsts = range(len(results), len(settings), size)
    outcomes = sweep.each(
        [Job(solver.name, _solved, (trade, solver, settings[at : at + size])) for at in firsts]
    )
    for first, outcome in zip(firsts, outcomes, strict=True):
        solved = [Result(**data) for data in outcome]
        results = trade.known(results + solved[len(results) - first :], settings)
        if len(results) == len(settings):
            break
    outcomes.close()
    return trade, settings, results


def _settings(trade: Trade, points: int | Sequence[float], shortest_s: float) -> list[float | None]:
    if not isinstance(points, int):
        return list(map(float, points))
    if trade.kind == "beta":
        return [*np.linspace(0, 1, points).round(12).tolist()]
    # The front is steepest near the shortest time, so the points are closest there.
    ratio = max((trade.longest_s or 1) / shortest_s, 1)
    return [None, *(shortest_s * ratio ** np.linspace(0, 1, points)[1:] ** 1.5).tolist()]


def _solved(trade: Trade, solver: Solver, settings: Sequence[float | None]) -> list[dict[str, Any]]:
    """The results of the settings, short of those that follow from the last."""
    prepared = Prepared(trade.weighted(1.0, 1e-9, trade.problem.all_limits.max_time_s), solver)
    results: list[Result] = []
    for setting in settings:
        result = prepared.solve(variant := trade.variant(setting))
        if result.status == "failed" and isinstance(
            solver, Collocating
        ):  # Its first guess was for other weights.
            result = Prepared(variant, solver).solve()
        results.append(result)
        if trade.longest_s and len(trade.known(results, settings)) == len(settings):
            break
    return [result.to_data() for result in results]


def _reweighted(result: Result, problem: Problem) -> Result:
    """The same replayed charge, as the answer to other weights."""
    inputs = result.inputs | {"problem": problem.to_data()}
    unrefined = (
        result.unrefined
        and result.unrefined.ok
        and _reweighted(result.unrefined, problem).replace(inputs={})
    )
    times = {"setup_time_s": 0.0, "solve_time_s": 0.0}
    return result.replace(
        objective=problem.cost(result.terms), inputs=inputs, unrefined=unrefined or None, **times
    )
