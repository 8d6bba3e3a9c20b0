"""Nonlinear model-predictive control of the problem itself, by the collocation of `ipopt`.

The horizon has an interval for each of the next few periods. Its terminal cost is the best cost of the rest of the
charge, on a few long intervals in the same program. So it foresees every limit, deadline and peak, on the cell as
the filter now knows it.
"""

from dataclasses import replace
from typing import Annotated, ClassVar, Self

import casadi as ca
import numpy as np

from optcharge.controllers.base import BuiltIn
from optcharge.controllers.prediction import SOC, Model
from optcharge.controllers.session import Fallback, Law, Observation
from optcharge.files.spec import Period, whole
from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import EXCESS, Ocp
from optcharge.problem.problem import Problem
from optcharge.solvers.nlp.assembly import Assembly
from optcharge.solvers.nlp.collocation import Collocation
from optcharge.solvers.nlp.newton import Answer
from optcharge.solvers.nlp.program import WARM_START, Program
from optcharge.solvers.nlp.refinement import IPOPT_OPTIONS, first_guess
from optcharge.solvers.nlp.trajectory import Trajectory

EXCESS_PRICE = 0.1  # Of the objective, for each tolerance. Limits are soft, so that noise can't leave no answer.
DEADLINE_IN_HAND, LEFT_IN_HAND = (
    3e-4,
    4e-3,
)  # Shares of the deadline and of the time left. A late end can't be mended.
BARRIER = 1e-6
QUICK = {
    "tol": 1e-3,
    "compl_inf_tol": 1e-5,
    "mu_strategy": "monotone",
    "mu_init": BARRIER,
    "min_refinement_steps": 0,
}


class Nmpc(BuiltIn):
    """`horizon` periods are planned one by one, and the rest of the charge on `terminal_intervals`."""

    name: ClassVar[str] = "nmpc"

    period_s: Period = 5.0
    horizon: Annotated[int, whole(1, 200)] = 4
    terminal_intervals: Annotated[int, whole(1, 200)] = 8
    max_iterations: Annotated[int, whole(1, 10_000)] = 50

    def efforts(self) -> tuple[Self, ...]:
        return tuple(self.replace(period_s=period_s) for period_s in (60, 20, 5, 2))

    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> Law:
        return _Planner(self, ocp, model)


class _Planner:
    def __init__(self, settings: Nmpc, ocp: Ocp, model: Model) -> None:
        self._settings, self._model, guess = settings, model, first_guess(ocp)
        learning = replace(ocp, system=model.system, rest=replace(ocp.rest, terms={}))
        self._ocp, soft = learning.softened(), learning.path_bounds
        self._collocation = c = Collocation(
            replace(self._ocp, weights=ocp.weights | {EXCESS: 1.0}), guess
        )
        self._intervals = settings.horizon + settings.terminal_intervals
        self._weights, self._is_weighed = (
            c.scaled_weights(ocp)[0],
            np.isin(list(model.system.peaks), c.point.peak_names),
        )
        self._highest = np.full(self._is_weighed.sum(), -np.inf)  # Of each weighed peak, so far.
        self._low, self._high = c.ranges(self._ocp, self._intervals)
        self._variables = len(c.variable_bounds(self._ocp, self._intervals)[0])
        # Nothing can be done at the start about a limit on the state alone.
        is_prompt = [ca.depends_on(bound.excess, model.system.current_a) for bound in soft]
        self._high[self._variables + c.point.rows.numel() - len(soft) :][: len(soft)] = np.where(
            is_prompt, 0, np.inf
        )

        starts = {
            "cold": IPOPT_OPTIONS | {"max_iter": 4 * settings.max_iterations},
            "warm": IPOPT_OPTIONS | WARM_START | QUICK | {"max_iter": settings.max_iterations},
        }
        self._program = Program(Assembly(c.point), self._intervals, starts, BARRIER)
        self._program.build()  # Lest a step in the middle of a charge has to.
        self._latest: Answer | None = None
        self._plan = Trajectory.of(guess)
        shares = (
            np.diff(guess.mesh) / np.ptp(guess.mesh) + guess.duration_s / guess.duration_s.sum()
        )
        self._density = guess.mesh, np.append(0, shares.cumsum())
        self._hurries = False
        self._began_s: float | None = None

    def __call__(self, seen: Observation) -> float | Fallback:
        self._highest = np.maximum(
            self._highest, self._model.peaks(seen.point, seen.current_a)[self._is_weighed]
        )
        if seen.soc <= self._ocp.charge.soc_start + 1e-9 or self._began_s is None:
            self._began_s = seen.time_s  # A rest at the start doesn't make up the shortest time.
        start = self._plan.on(self._mesh(seen))
        if plan := self._solved(seen, start):
            self._plan = plan
            return self._mean_a(plan, seen)
        # No more than was flowing, nor than the last good plan had here. The guard then sees to the limits.
        safe_a = min(
            self._mean_a(start, seen),
            seen.current_a if seen.current_a > self._ocp.charge.lowest_a else np.inf,
        )
        return Fallback(
            safe_a, "The solve failed, so the last plan was followed, with no rise in current."
        )

    def _mesh(self, seen: Observation) -> Array:
        settings, left = self._settings, self._ocp.charge.soc_end - seen.soc
        charge_as = np.interp(seen.soc, self._plan.mesh, self._plan.current_a) * settings.period_s
        width = charge_as / (self._ocp.system.capacity_as * seen.capacity_scale)
        near = seen.soc + np.arange(settings.horizon + 1) * min(
            max(width, 1e-4 * left), left / self._intervals
        )
        first, last = np.interp([near[-1], self._ocp.charge.soc_end], *self._density)
        places = np.linspace(0, 1, settings.terminal_intervals + 1)[1:] ** 1.3
        by_density = np.interp(first + (last - first) * places, *self._density[::-1]).clip(near[-1])
        return np.append(
            near,
            0.9 * by_density + 0.1 * (near[-1] + (self._ocp.charge.soc_end - near[-1]) * places),
        )

    def _solved(self, seen: Observation, start: Trajectory) -> Trajectory | None:
        """Where the deadline can't be met, the charge is as fast as it can be, until it can."""
        c, ocp = self._collocation, self._ocp
        # The program's integrals are for a whole charge, so what is left of it is scaled up to that.
        part = (
            np.ptp(start.mesh) * seen.capacity_scale / (ocp.charge.soc_end - ocp.charge.soc_start)
        )
        longest = (
            (ocp.max_time_s * (1 - DEADLINE_IN_HAND) - seen.time_s)
            * (1 - LEFT_IN_HAND)
            / (c.scales.time_s * part)
        )
        shortest = (ocp.charge.min_time_s + (self._began_s or 0) - seen.time_s) / (
            c.scales.time_s * part
        )
        x = self._started(seen, start)
        places = c.places(
            start.mesh, lambda soc: self._model.parameters_at(soc, seen.point), seen.capacity_scale
        )
        multipliers = self._latest.multipliers if self._latest else None
        attempts = [("warm", self._hurries)] * bool(self._latest) + [("cold", self._hurries)]
        for kind, hurries in attempts + [("cold", True)] * bool(
            longest < np.inf and not self._hurries
        ):
            self._low[-1] = shortest if shortest > 0 else -np.inf
            self._high[-1] = np.inf if hurries else max(longest, shortest, 0)
            parameters = np.append(c.shared(self._weighted(part, hurries)), places)
            if answer := self._program.solve(
                kind, x, parameters, self._low, self._high, multipliers
            ):
                self._latest, self._hurries = (
                    answer,
                    hurries and bool(answer.rows[-1] > 0.998 * longest),
                )
                return c.unpack(start.mesh, answer.variables)
        return None

    def _started(self, seen: Observation, start: Trajectory) -> Array:
        """The first guess. The bounds are moved to fix the state, and to keep the peaks so far."""
        c, lbx, ubx = self._collocation, self._low[: self._variables], self._high[: self._variables]
        states = c.point.layout(self._intervals).start_state
        lbx[states] = ubx[states] = c.scaled_state(seen.point[:SOC])
        floors = np.append(self._highest, [0] * (EXCESS in c.point.peak_names))
        lbx[len(lbx) - len(floors) :] = floors / c.scales.peak_size
        peaks = self._latest.variables[len(lbx) - len(floors) :] if self._latest else None
        return c.pack(start, peaks).clip(lbx, ubx)

    def _weighted(self, part: float, hurries: bool) -> Array:
        c, weights = self._collocation, self._weights.copy()
        if hurries:
            weights = np.append(1 / c.scales.time_s, 0 * weights[1:])
        if EXCESS in c.point.peak_names:
            weights[-1] = EXCESS_PRICE
        weights[len(c.system.integrands) :] /= max(
            part, 1e-2
        )  # The integrals are scaled up to a whole charge.
        return weights

    def _mean_a(self, plan: Trajectory, seen: Observation) -> float:
        """The plan's mean current over the next period, or up to its end."""
        charges_as = (plan.mesh - plan.mesh[0]) * self._ocp.system.capacity_as * seen.capacity_scale
        times_s = np.append(
            0, np.cumsum(2 * np.diff(charges_as) / (plan.current_a[1:] + plan.current_a[:-1]))
        )
        period_s = min(self._settings.period_s, times_s[-1])
        return float(np.interp(period_s, times_s, charges_as) / period_s)
