"""Dynamic programming over SOC, on a grid of all the cell's states (after Zhang et al., Energies 7 (2014) 6783)."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import casadi as ca
import numpy as np
from pydantic import PlainValidator

from optcharge.files.errors import UnsupportedError, suggestion
from optcharge.files.spec import Positive, check_whole, whole
from optcharge.problem.system import Array
from optcharge.simulation.policy import Policy
from optcharge.solvers.cccv import best_steady
from optcharge.solvers.dp.outer import Plan, best_plan
from optcharge.solvers.mesh import interval_of
from optcharge.solvers.setpoints import flat_out_mesh, limit_holder, realised
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task

if TYPE_CHECKING:
    from optcharge.solvers.dp.grid import Sweep

MOST_POINTS = 100_000
FAST_STATE_POINTS = 3
BYTES_PER_NODE = 48  # For each interval: three tables while sweeping, and the policy that is made from them.
SPREAD = 5  # Set currents are searched within this factor of the best steady one.
CAP_TOLERANCE = 0.005  # Of the cap.


def _points(value: Any) -> int | dict[str, int] | None:
    if isinstance(value, dict):
        return {name: check_whole(points, 2, MOST_POINTS, name) for name, points in value.items()}
    return None if value is None else check_whole(value, 2, MOST_POINTS)


class Dp(Solver):
    """`points` is the grid's size along each state: one number, some by name, or None to share out `nodes`.

    At each node, `currents` currents are tried and the best is then refined `refinements` times.
    """

    name: ClassVar[str] = "dp"

    intervals: Annotated[int, whole(4, 5000)] = 60
    points: Annotated[Any, PlainValidator(_points)] = None
    nodes: Annotated[int, whole(1, 10**9)] = 2500
    currents: Annotated[int, whole(3, 1000)] = 7
    refinements: Annotated[int, whole(0, 50)] = 6
    threads: Annotated[int, whole(1, 1024)] | None = None
    max_memory_mb: Positive = 1000.0

    def efforts(self) -> tuple[Self, ...]:
        levels = ((12, 80), (25, 600), (50, 2500), (100, 10_000), (200, 30_000))
        return tuple(self.replace(intervals=intervals, nodes=nodes, points=None) for intervals, nodes in levels)

    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        mesh, _ = flat_out_mesh(task, self.intervals)
        points = self._grid_points(task, mesh)
        self._refuse_if_too_large(points, len(mesh) - 1)
        return _Passes(self, task, mesh, points).propose

    def _grid_points(self, task: Task, mesh: Array) -> np.ndarray:
        system, names = task.system, task.system.state_names
        if isinstance(self.points, int):
            return np.full(len(names), self.points)
        chosen = self.points or {}
        for name in set(chosen) - set(names):
            raise UnsupportedError(f"this cell has no such state; {suggestion(name, names)}", f"points.{name}")
        # A state that settles well within an interval hardly changes the cost-to-go.
        slopes = system.evaluator([ca.vec(ca.jacobian(system.rates, system.state))])
        jacobian = slopes(task.start_state, task.lowest_a, task.soc_start).reshape(len(names), len(names))
        interval_s = task.charge_as / min(task.highest_a, 10 * system.capacity_as / 3600) / (len(mesh) - 1)
        fast = np.diag(np.linalg.pinv(np.eye(len(names)) - interval_s * jacobian)) < 0.25
        each = (self.nodes / FAST_STATE_POINTS ** fast.sum()) ** (1 / max((~fast).sum(), 1))
        defaults = np.where(fast, FAST_STATE_POINTS, np.clip(round(each), 3, self.intervals // 2 + 1))
        return np.array([chosen.get(name, default) for name, default in zip(names, defaults, strict=True)], dtype=int)

    def _refuse_if_too_large(self, points: np.ndarray, intervals: int) -> None:
        bytes_per_node = BYTES_PER_NODE * intervals + 32 * len(points)
        needed_mb = math.prod(map(float, points)) * bytes_per_node / 1e6
        if needed_mb > self.max_memory_mb:
            fitting = int((self.max_memory_mb * 1e6 / bytes_per_node) ** (1 / max(len(points), 1)))
            fix = f"points = {fitting} would fit" if fitting >= 2 else "use fewer intervals or another solver"
            raise UnsupportedError(
                f"a grid of {' × '.join(map(str, points))} over {intervals} intervals needs {needed_mb:,.0f} MB, "
                f"above max_memory_mb = {self.max_memory_mb:g}; {fix}",
                "points",
            )


class _Passes:
    """The compiled kernel and mesh of one problem, for any number of passes."""

    def __init__(self, settings: Dp, task: Task, mesh: Array, points: np.ndarray) -> None:
        from optcharge.solvers.compiled.kernel import compile_step, interval_values
        from optcharge.solvers.dp import grid

        self._settings, self._mesh, self._points, self._grid = settings, mesh, points, grid
        self._kernel = compile_step(limit_holder(task).step, settings.name)
        self._intervals = interval_values(task, mesh)
        self._box: tuple[Any, tuple[Array, Array]] | None = None
        self._latest: tuple[Any, Sweep] | None = None
        self._grid.reachable_box(
            self._kernel, self._goal(task, task.highest_a, {}, {}), self._intervals[:2], task.start_state
        )  # Compiles it.

    def propose(self, task: Task) -> Proposal:
        follow = limit_holder(task).along(task, self._mesh)
        # A near-rest costs a thousand times a normal step, and interpolation would spread that over the table.
        steady_a = best_steady(task, follow, 0.1).set_a[0, 0]

        def one_pass(weights: dict[str, float], caps: dict[str, float]) -> Plan:
            goal = self._goal(task, steady_a, weights, caps)
            set_a = self._grid.drive_forward(
                self._kernel, goal, self._intervals, self._sweep(task, goal), task.start_state
            )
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

    def _goal(self, task: Task, steady_a: float, weights: dict[str, float], caps: dict[str, float]) -> Any:
        cap_values = np.array([caps.get(name, np.inf) for name in task.system.peaks])
        return self._grid.Goal(
            weights=np.array([weights.get(name, 0.0) for name in task.system.integrands]),
            caps=cap_values,
            cap_tolerances=CAP_TOLERANCE * np.maximum(abs(cap_values), 1e-3),
            lowest_a=task.lowest_a,
            slow_a=steady_a / SPREAD,
            highest_a=min(task.highest_a, steady_a * SPREAD),
            currents=self._settings.currents,
            refinements=self._settings.refinements,
        )

    def _reachable(self, task: Task, goal: Any) -> tuple[Array, Array]:
        key = (task.rest_s, goal.slow_a, *goal.caps)
        if self._box is None or self._box[0] != key:
            self._box = key, self._grid.reachable_box(self._kernel, goal, self._intervals, task.start_state)
        return self._box[1]

    def _sweep(self, task: Task, goal: Any) -> "Sweep":
        key = (task.rest_s, goal.slow_a, *goal.caps, *goal.weights)
        if self._latest is None or self._latest[0] != key:
            self._latest = None  # Only one sweep is in memory at a time.
            threads, box = self._settings.threads or self._grid.usable_cores(), self._reachable(task, goal)
            self._latest = key, self._grid.sweep_back(self._kernel, goal, self._intervals, box, self._points, threads)
        return self._latest[1]

    def _policy(self, task: Task, plan: Plan, sweep: "Sweep") -> Policy:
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
