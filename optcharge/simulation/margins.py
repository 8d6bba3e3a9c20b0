"""How close a run came to each limit, and which it broke."""

from typing import Any

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.problem.bounds import RELATIVE_TOLERANCE, SOC_TOLERANCE
from optcharge.problem.problem import Problem
from optcharge.simulation.replay import Replay, Run
from optcharge.simulation.result import Margin, Violation

BINDING_TOLERANCES = 2  # A limit binds while the run is this close to it.
SHORTEST_GAP = 0.03  # Of the whole time. Binding periods any closer are reported as one.


def check_limits(
    problem: Problem, replay: Replay, run: Run
) -> tuple[list[Margin], list[Violation]]:
    """Every limit's margin, and the violations. Limits apply from the moment that current first flows."""
    margins, violations = [], []
    time_s, excess = run.time_s[run.first_charging :], run.excess[run.first_charging :]
    worst = excess.argmax(axis=0) + run.first_charging
    for index, (bound, at) in enumerate(zip(replay.system.bounds, worst, strict=True)):
        value, edge, tolerance = replay.bound_sides(run, at)[index]
        margin = Margin(
            limit=bound.name,
            scenario=bound.scenario,
            time_s=run.time_s[at],
            margin=edge - value if bound.is_upper else value - edge,
            value=value,
            bound=edge,
            tolerance=tolerance,
            binding_s=_periods(time_s, excess[:, index] > -BINDING_TOLERANCES),
        )
        margins.append(margin)
        if (broken := excess[:, index] > 1).any():
            violations.append(_violation(margin, time_s[broken.argmax()]))

    for margin in _time_margins(problem, run.time_s[-1], time_s[0]):
        margins.append(margin)
        if -margin.margin > margin.tolerance:
            violations.append(
                _violation(margin, margin.time_s + min(margin.bound - margin.value, 0))
            )
    return margins, violations + _soc_violations(problem, run)


def _violation(margin: Margin, first_time_s: float) -> Violation:
    shared = {
        key: getattr(margin, key) for key in ("limit", "scenario", "time_s", "value", "bound")
    }
    return Violation(**shared, excess=-margin.margin, first_time_s=first_time_s)


def _time_margins(problem: Problem, time_s: float, rest_s: float) -> list[Margin]:
    """A rest counts against the deadline, and doesn't make up the shortest time."""
    limits, margins = problem.all_limits, []
    sides = (
        ("min_time_s", limits.min_time_s, time_s - rest_s, -1),
        ("max_time_s", limits.max_time_s, time_s, 1),
    )
    for name, bound, value, sign in sides:
        if bound:
            margin, tolerance = sign * (bound - value), RELATIVE_TOLERANCE * bound
            binding_s = ((time_s, time_s),) if margin < BINDING_TOLERANCES * tolerance else ()
            figures: dict[str, Any] = {
                "margin": margin,
                "value": value,
                "bound": bound,
                "tolerance": tolerance,
            }
            margins.append(Margin(limit=name, time_s=time_s, binding_s=binding_s, **figures))
    return margins


def _soc_violations(problem: Problem, run: Run) -> list[Violation]:
    """A missed target, and any excursion past empty or full, where no model means anything."""
    nearest_possible = np.clip(run.soc, 0, 1)
    furthest = abs(run.soc - nearest_possible).argmax()
    checks = (
        ("soc_end", -1, problem.charge.soc_end),
        ("soc", furthest, nearest_possible[furthest]),
    )
    return [
        Violation(
            limit=name,
            time_s=time_s,
            first_time_s=time_s,
            excess=abs(soc - bound),
            value=soc,
            bound=bound,
        )
        for name, index, bound in checks
        for soc, time_s in [(run.soc[index], run.time_s[index])]
        if abs(soc - bound) > SOC_TOLERANCE
    ]


def _periods(time_s: Array, active: np.ndarray) -> tuple[tuple[float, float], ...]:
    """The (start, end) of each stretch of active samples."""
    if not len(at := np.flatnonzero(active)):
        return ()
    gaps = (np.diff(at) > 1) & (np.diff(time_s[at]) > SHORTEST_GAP * time_s[-1])
    starts, ends = time_s[at[np.append(True, gaps)]], time_s[at[np.append(gaps, True)]]
    return tuple(zip(starts.tolist(), ends.tolist(), strict=True))
