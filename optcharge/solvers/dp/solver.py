"""Dynamic programming over SOC, on a grid of all the cell's states (after Zhang et al., Energies 7 (2014) 6783)."""

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator

from optcharge.files.errors import InputError, UnsupportedError, suggestion
from optcharge.files.spec import Positive, check_whole, whole
from optcharge.problem.system import Array
from optcharge.solvers.setpoints import fast_states, flat_out_mesh
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task

USUAL_INTERVALS = 60
MOST_POINTS = 100_000
FAST_STATE_POINTS = 3
BYTES_PER_NODE = 48  # For each interval: three tables while sweeping, and the policy that is made from them.


def _points(value: Any) -> int | dict[str, int] | None:
    if isinstance(value, dict):
        return {name: check_whole(points, 2, MOST_POINTS, name) for name, points in value.items()}
    return None if value is None else check_whole(value, 2, MOST_POINTS)


class Dp(Solver):
    """`points` is the grid's size along each state: one number, some by name, or None to share out `nodes`.

    At each node, `currents` currents are tried and the best is then refined `refinements` times.
    """

    name: ClassVar[str] = "dp"

    intervals: Annotated[int, whole(4, 5000)] = USUAL_INTERVALS
    points: Annotated[Any, PlainValidator(_points)] = None
    nodes: Annotated[int, whole(1, 10**9)] = 2500
    currents: Annotated[int, whole(3, 1000)] = 7
    refinements: Annotated[int, whole(0, 50)] = 6
    threads: Annotated[int, whole(1, 1024)] | None = None
    max_memory_mb: Positive = 1000.0

    def efforts(self) -> tuple[Self, ...]:
        levels = ((12, 80), (25, 600), (50, 2500), (100, 10_000), (200, 30_000))
        return tuple(self.replace(intervals=intervals, nodes=nodes, points=None) for intervals, nodes in levels)

    def fallbacks(self) -> dict[str, Self]:
        # A long step misses the heat of a pair that discharges early in it, and a plan may profit by chattering.
        finer = 2 * USUAL_INTERVALS
        warning = f"No path on {USUAL_INTERVALS} intervals kept the limits, so {finer} were used."
        return {warning: self.replace(intervals=finer)} if self.intervals == USUAL_INTERVALS else {}

    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        mesh, _ = flat_out_mesh(task, self.intervals)
        points = self._grid_points(task, mesh)
        self._refuse_if_too_large(points, len(mesh) - 1)
        from optcharge.solvers.dp.passes import Passes  # Imports numba, which only dp and ga need.

        return Passes(self, task, mesh, points).propose

    def _grid_points(self, task: Task, mesh: Array) -> np.ndarray:
        names = task.system.state_names
        if isinstance(self.points, int):
            return np.full(len(names), self.points)
        chosen = self.points or {}
        for name in set(chosen) - set(names):
            raise InputError(f"this cell has no such state; {suggestion(name, names)}", f"points.{name}")
        fast = fast_states(task, len(mesh) - 1)  # They hardly change the cost-to-go.
        each = (self.nodes / FAST_STATE_POINTS ** fast.sum()) ** (1 / max(int((~fast).sum()), 1))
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
