"""From a ocp to a proposal, by as many passes of dynamic programming as it takes."""

from typing import Any

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.cores import usable_cores
from optcharge.numerics.mesh import interval_of
from optcharge.ocp.chargers import limit_holder
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.repair import repaired_profile
from optcharge.ocp.steady_current import best_steady_on_mesh
from optcharge.ocp.time_scales import fast_states
from optcharge.simulation.batch import compile_step
from optcharge.simulation.fixed_step.over_charge import charge_step, interval_values
from optcharge.simulation.policy import Policy
from optcharge.solvers.base import Proposal
from optcharge.solvers.dp.bellman import Goal
from optcharge.solvers.dp.grid import Sweep, drive_forward, reachable_box, sweep_back
from optcharge.solvers.dp.outer import Plan, best_plan
from optcharge.solvers.dp.settings import DpSettings

# Set currents are searched within this factor of the best steady one. A near-rest costs a thousand times a
# normal step, and interpolation would spread that over the table.
SPREAD = 5
CAP_TOLERANCE = 0.005  # Of the cap.


class Passes:
    """The compiled kernel and mesh of one problem, for any number of passes."""

    def __init__(self, settings: DpSettings, ocp: Ocp, mesh: Array, points: np.ndarray) -> None:
        self._settings, self._mesh, self._points = settings, mesh, points
        # Most nodes pair fast states with a voltage that no charge has. Held at that, the current would leap or
        # collapse, and interpolation would spread the cost of it over the table.
        settled = np.flatnonzero(fast_states(ocp, len(mesh) - 1)).tolist()
        self._kernel = compile_step(charge_step(ocp.system, limit_holder(ocp).held, settled), "dp")
        self._intervals = interval_values(ocp.system, mesh, ocp.charge.lowest_a)
        self._box: tuple[Any, tuple[Array, Array]] | None = None
        self._latest: tuple[Any, Sweep] | None = None
        # Compile now, so that it counts as set-up.
        reachable_box(
            self._kernel,
            self._goal(ocp, ocp.charge.highest_a, {}, {}),
            self._intervals[:2],
            ocp.charge.start_state,
        )

    def propose(self, ocp: Ocp) -> Proposal:
        follow = limit_holder(ocp).along(self._mesh)
        steady_a = best_steady_on_mesh(ocp, follow, 0.1).set_a[0, 0]

        def one_pass(weights: dict[str, float], caps: dict[str, float]) -> Plan:
            goal = self._goal(ocp, steady_a, weights, caps)
            set_a = drive_forward(
                self._kernel, goal, self._intervals, self._sweep(ocp, goal), ocp.charge.start_state
            )
            return Plan(follow(set_a[:, None]), weights, caps)

        plan = best_plan(ocp, one_pass, follow)
        profile = repaired_profile(
            ocp,
            self._mesh,
            lambda finer: plan.path.set_a[interval_of(self._mesh, (finer[1:] + finer[:-1]) / 2)],
        )
        if profile is None:
            return Proposal(
                None, note="No path on this grid keeps every limit; try more points or intervals."
            )
        sweep = self._sweep(ocp, self._goal(ocp, steady_a, plan.weights, plan.caps))
        return Proposal(profile, policy=self._policy(ocp, plan, sweep))

    def _goal(
        self, ocp: Ocp, steady_a: float, weights: dict[str, float], caps: dict[str, float]
    ) -> Goal:
        cap_values = np.array([caps.get(name, np.inf) for name in ocp.system.peaks])
        return Goal(
            weights=np.array([weights.get(name, 0.0) for name in ocp.system.integrands]),
            caps=cap_values,
            cap_tolerances=CAP_TOLERANCE * np.maximum(abs(cap_values), 1e-3),
            lowest_a=ocp.charge.lowest_a,
            slow_a=steady_a / SPREAD,
            highest_a=min(ocp.charge.highest_a, steady_a * SPREAD),
            currents=self._settings.currents,
            refinements=self._settings.refinements,
        )

    def _reachable(self, ocp: Ocp, goal: Goal) -> tuple[Array, Array]:
        key = (ocp.rest.duration_s, goal.slow_a, *goal.caps)
        if self._box is None or self._box[0] != key:
            self._box = (
                key,
                reachable_box(self._kernel, goal, self._intervals, ocp.charge.start_state),
            )
        return self._box[1]

    def _sweep(self, ocp: Ocp, goal: Goal) -> Sweep:
        key = (ocp.rest.duration_s, goal.slow_a, *goal.caps, *goal.weights)
        if self._latest is None or self._latest[0] != key:
            self._latest = None  # Only one sweep is in memory at a time.
            threads, box = self._settings.threads or usable_cores(), self._reachable(ocp, goal)
            self._latest = (
                key,
                sweep_back(self._kernel, goal, self._intervals, box, self._points, threads),
            )
        return self._latest[1]

    def _policy(self, ocp: Ocp, plan: Plan, sweep: Sweep) -> Policy:
        values = sweep.values.reshape(len(self._intervals), *self._points, 3)
        return Policy(
            soc=self._mesh,
            states=ocp.system.state_names,
            low=sweep.low,
            high=sweep.high,
            current_a=values[..., 2].astype(np.float32),
            cost_to_go=values[..., 0].clip(-1e38, 1e38).astype(np.float32),
            reachable=values[..., 1] <= 0,
            weights=plan.weights,
            caps=plan.caps,
        )
