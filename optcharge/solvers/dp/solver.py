"""Dynamic programming over SOC, on a grid of all the cell's states (after Zhang et al., Energies 7 (2014) 6783)."""

import math
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np

from optcharge.files.errors import InputError, UnsupportedError, suggestion
from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.time_scales import fast_states, flat_out_mesh
from optcharge.solvers.base import OcpSolver, Proposal
from optcharge.solvers.dp.settings import USUAL_INTERVALS, DpSettings

FAST_STATE_POINTS = 3
BYTES_PER_NODE = (
    48  # For each interval: three tables while sweeping, and the policy that is made from them.
)


class Dp(OcpSolver, DpSettings):
    """`points` is the grid's size along each state: one number, some by name, or None to share out `nodes`.

    At each node, `currents` currents are tried and the best is then refined `refinements` times.
    """

    name: ClassVar[str] = "dp"

    def efforts(self) -> tuple[Self, ...]:
        levels = ((12, 80), (25, 600), (50, 2500), (100, 10_000), (200, 30_000))
        return tuple(
            self.replace(intervals=intervals, nodes=nodes, points=None)
            for intervals, nodes in levels
        )

    def fallbacks(self) -> dict[str, Self]:
        # A long step misses the heat of a pair that discharges early in it, and a plan may profit by chattering.
        finer = 2 * USUAL_INTERVALS
        warning = f"No path on {USUAL_INTERVALS} intervals kept the limits, so {finer} were used."
        return {warning: self.replace(intervals=finer)} if self.intervals == USUAL_INTERVALS else {}

    def prepare(self, ocp: Ocp) -> Callable[[Ocp], Proposal]:
        mesh, _ = flat_out_mesh(ocp, self.intervals)
        points = self._grid_points(ocp, mesh)
        self._refuse_if_too_large(points, len(mesh) - 1)
        from optcharge.solvers.dp.passes import Passes  # Imports numba, which only dp and ga need.

        return Passes(self, ocp, mesh, points).propose

    def _grid_points(self, ocp: Ocp, mesh: Array) -> np.ndarray:
        names = ocp.system.state_names
        if isinstance(self.points, int):
            return np.full(len(names), self.points)
        chosen = self.points or {}
        for name in set(chosen) - set(names):
            raise InputError(
                f"this cell has no such state; {suggestion(name, names)}", f"points.{name}"
            )
        fast = fast_states(ocp, len(mesh) - 1)  # They hardly change the cost-to-go.
        each = (self.nodes / FAST_STATE_POINTS ** fast.sum()) ** (1 / max(int((~fast).sum()), 1))
        defaults = np.where(
            fast, FAST_STATE_POINTS, np.clip(round(each), 3, self.intervals // 2 + 1)
        )
        return np.array(
            [chosen.get(name, default) for name, default in zip(names, defaults, strict=True)],
            dtype=int,
        )

    def _refuse_if_too_large(self, points: np.ndarray, intervals: int) -> None:
        bytes_per_node = BYTES_PER_NODE * intervals + 32 * len(points)
        needed_mb = math.prod(map(float, points)) * bytes_per_node / 1e6
        if needed_mb > self.max_memory_mb:
            fitting = int((self.max_memory_mb * 1e6 / bytes_per_node) ** (1 / max(len(points), 1)))
            fix = (
                f"points = {fitting} would fit"
                if fitting >= 2
                else "use fewer intervals or another solver"
            )
            raise UnsupportedError(
                f"a grid of {' × '.join(map(str, points))} over {intervals} intervals needs {needed_mb:,.0f} MB, "
                f"above max_memory_mb = {self.max_memory_mb:g}; {fix}",
                "points",
            )
