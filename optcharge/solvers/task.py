"""A problem as a solver sees it: over charge, from the moment that the cell may be charged."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from optcharge.problem.bounds import RELATIVE_TOLERANCE, Bound
from optcharge.problem.numeric import column
from optcharge.problem.problem import Problem
from optcharge.problem.system import Array, System
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Replay

CURRENT_LIMITS = ("min_current_a", "max_current_a")
EXCESS = "the worst excess"
AIM = 0.3  # Solvers refine until the replay is within this many tolerances, well inside the judge's one.
CURRENT_CHANGE_PER_ROW = 0.03  # A profile's straight rows then follow an exponential to about 0.01%.


@dataclass(frozen=True, eq=False)
class Task:
    """Find a current between `lowest_a` and `highest_a` that takes the cell from `soc_start` to `soc_end`."""

    problem: Problem
    system: System
    replay: Replay
    weights: dict[str, float]
    soc_start: float
    soc_end: float
    lowest_a: float  # Above zero, since time is the integral of dq / I.
    highest_a: float
    min_time_s: float  # Of the charging alone, so that no rest can pad it.
    max_time_s: float  # With the rest.
    rest_s: float
    start_state: Array  # After the rest.
    terms_at_rest: dict[str, float]  # Even with no rest, a peak of the state alone starts somewhere.
    built: dict[Any, Any] = field(default_factory=dict)  # What solvers have derived from the system and share.

    @property
    def charge_as(self) -> float:
        return (self.soc_end - self.soc_start) * self.system.capacity_as

    @property
    def bounds(self) -> list[Bound]:
        """The limits that keeping the current in its range doesn't settle."""
        return [bound for bound in self.system.bounds if bound.name not in CURRENT_LIMITS]

    def soc_short_by(self, shortfall: float) -> float:
        """The SOC this far below the problem's target, within this task's window and past the middle of it."""
        return min(max(self.problem.charge.soc_end - shortfall, (self.soc_start + self.soc_end) / 2), self.soc_end)

    def varied(self, problem: Problem) -> "Task":
        """The task of a problem that differs from this one's only in its weights and time limits."""
        limits = problem.all_limits
        shortest_s, longest_s = limits.min_time_s or 0.0, limits.max_time_s or np.inf
        return replace(self, problem=problem, weights=problem.weights, min_time_s=shortest_s, max_time_s=longest_s)

    def softened(self) -> "Task":
        """With no limit but the current's range. The others are one more peak, EXCESS, to be given a weight."""
        system = copy.copy(self.system)
        system.peaks = system.peaks | ({EXCESS: column([bound.excess for bound in self.bounds])} if self.bounds else {})
        system.bounds = []
        return replace(self, system=system)

    def excess(self, state: Array, current_a: Array | float, soc: Array | float) -> Array:
        """The excess of every bound of the system, in tolerances, with a row for each point."""
        return self.replay.excess(state, current_a, soc)

    def objective(self, terms: Mapping[str, Any]) -> Any:
        """The weighted sum of a charge's terms, or of arrays of them. They leave out the rest, which is added."""
        whole = dict(terms)
        for name, at_rest in self.terms_at_rest.items():
            whole[name] = np.maximum(terms[name], at_rest) if name in self.system.peaks else terms[name] + at_rest
        return sum(weight * whole[name] for name, weight in self.weights.items())

    def time_excess(self, charging_s: Any) -> Any:
        """How far a charge of this length is outside the time limits, in tolerances."""
        overrun = np.maximum((charging_s + self.rest_s) / self.max_time_s, self.min_time_s / charging_s)
        return (overrun - 1) / RELATIVE_TOLERANCE

    def profile(self, soc: Array, current_a: Array) -> Profile:
        """The rest, then these currents at these SOCs, linear in time between them.

        A repeated SOC is a step. Times follow from the charge, so the profile ends exactly at the last SOC.
        """
        repeated = np.append(False, (np.diff(soc) == 0) & (np.diff(current_a) == 0))
        soc, current_a = soc[~repeated], current_a[~repeated]
        steady = np.isclose(current_a[1:], current_a[:-1], rtol=1e-9, atol=0)
        needed = np.pad(~(steady[1:] & steady[:-1]), 1, constant_values=True)
        soc, current_a = soc[needed], current_a[needed]
        durations_s = 2 * np.diff(soc) * self.system.capacity_as / (current_a[1:] + current_a[:-1])
        time_s = self.rest_s + np.append(0, np.cumsum(durations_s))
        if self.rest_s:
            return Profile(np.append([0, self.rest_s], time_s), np.append([0, 0], current_a))
        return Profile(time_s, current_a)

    def breaches(self, profile: Profile) -> tuple[Array, Array]:
        """The SOCs at which the replay is further past a limit than solvers aim for, and how far.

        If there are any, near misses are included, so that one refinement deals with them all.
        """
        run = self.replay(profile)
        excess = run.excess[run.first_charging :].max(axis=1, initial=-np.inf)
        past = excess > (AIM / 2 if excess.max() > AIM else AIM)
        return run.soc[run.first_charging :][past], excess[past]
