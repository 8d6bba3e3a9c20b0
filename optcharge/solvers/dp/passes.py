"""From a task to a proposal, by as many passes of dynamic programming as it takes."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from optcharge.problem.system import Array
from optcharge.simulation.policy import Policy
from optcharge.solvers.cccv import best_steady
from optcharge.solvers.compiled.kernel import compile_step, interval_values
from optcharge.solvers.cores import usable_cores
from optcharge.solvers.dp.bellman import Goal
from optcharge.solvers.dp.grid import Sweep, drive_forward, reachable_box, sweep_back
from optcharge.solvers.dp.outer import Plan, best_plan
from optcharge.solvers.mesh import interval_of
from optcharge.solvers.setpoints import fast_states, limit_holder, realised
from optcharge.solvers.solver import Proposal
from optcharge.solvers.step import step_function
from optcharge.solvers.task import Task

if TYPE_CHECKING:
    from optcharge.solvers.dp.solver import Dp

# Set currents are searched within this factor of the best steady one. A near-rest costs a thousand times a
# normal step, and interpolation would spread that over the table.
SPREAD = 5
CAP_TOLERANCE = 0.005  # Of the cap.


class Passes:
    """The compiled kernel and mesh of one problem, for any number of passes."""

    def __init__(self, settings: "Dp", task: Task, mesh: Array, points: np.ndarray) -> None:
        self._settings, self._mesh, self._points = settings, mesh, points
        # Most nodes pair fast states with a voltage that no charge has. Held at that, the current would leap or
        # collapse, and interpolation would spread the cost of it over the table.
        settled = np.flatnonzero(fast_states(task, len(mesh) - 1)).tolist()
        self._kernel = compile_step(step_function(task, limit_holder(task).held, settled), settings.name)
        self._intervals = interval_values(task, mesh)
        self._box: tuple[Any, tuple[Array, Array]] | None = None
        self._latest: tuple[Any, Sweep] | None = None
        # Compile now, so that it counts as set-up.
        reachable_box(self._kernel, self._goal(task, task.highest_a, {}, {}), self._intervals[:2], task.start_state)

    def propose(self, task: Task) -> Proposal:
        follow = limit_holder(task).along(task, self._mesh)
        steady_a = best_steady(task, follow, 0.1).set_a[0, 0]

        def one_pass(weights: dict[str, float], caps: dict[str, float]) -> Plan:
            goal = self._goal(task, steady_a, weights, caps)
            set_a = drive_forward(self._kernel, goal, self._intervals, self._sweep(task, goal), task.start_state)
            return Plan(follow(set_a[:, None]), weights, caps)

        plan = best_plan(task, one_pass, follow)
        proposal = realised(
            task,
            self._mesh,
            lambda finer: plan.path.set_a[interval_of(self._mesh, (finer[1:] + finer[:-1]) / 2)],
            "No path on this grid keeps every limit; try more points or intervals.",
        )
        if proposal.profile is None:
            return proposal
        sweep = self._sweep(task, self._goal(task, steady_a, plan.weights, plan.caps))
        return replace(proposal, policy=self._policy(task, plan, sweep))

    def _goal(self, task: Task, steady_a: float, weights: dict[str, float], caps: dict[str, float]) -> Goal:
        cap_values = np.array([caps.get(name, np.inf) for name in task.system.peaks])
        return Goal(
            weights=np.array([weights.get(name, 0.0) for name in task.system.integrands]),
            caps=cap_values,
            cap_tolerances=CAP_TOLERANCE * np.maximum(abs(cap_values), 1e-3),
            lowest_a=task.lowest_a,
            slow_a=steady_a / SPREAD,
            highest_a=min(task.highest_a, steady_a * SPREAD),
            currents=self._settings.currents,
            refinements=self._settings.refinements,
        )

    def _reachable(self, task: Task, goal: Goal) -> tuple[Array, Array]:
        key = (task.rest_s, goal.slow_a, *goal.caps)
        if self._box is None or self._box[0] != key:
            self._box = key, reachable_box(self._kernel, goal, self._intervals, task.start_state)
        return self._box[1]

    def _sweep(self, task: Task, goal: Goal) -> Sweep:
        key = (task.rest_s, goal.slow_a, *goal.caps, *goal.weights)
        if self._latest is None or self._latest[0] != key:
            self._latest = None  # Only one sweep is in memory at a time.
            threads, box = self._settings.threads or usable_cores(), self._reachable(task, goal)
            self._latest = key, sweep_back(self._kernel, goal, self._intervals, box, self._points, threads)
        return self._latest[1]

    def _policy(self, task: Task, plan: Plan, sweep: Sweep) -> Policy:
        values = sweep.values.reshape(len(self._intervals), *self._points, 3)
        return Policy(
            soc=self._mesh,
            states=task.system.state_names,
            low=sweep.low,
            high=sweep.high,
            current_a=values[..., 2].astype(np.float32),
            cost_to_go=values[..., 0].clip(-1e38, 1e38).astype(np.float32),
            reachable=values[..., 1] <= 0,
            weights=plan.weights,
            caps=plan.caps,
        )
