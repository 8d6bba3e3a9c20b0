"""One pass of dynamic programming: lay a grid over the reachable states, sweep back, then drive forward."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.simulation.batch import Kernel
from optcharge.solvers.dp.bellman import Goal, Table, Work, decide

SURELY_REACHABLE = -1e3  # The level at the target.
FEWEST_NODES_PER_THREAD = 128


@dataclass(frozen=True, eq=False)
class Sweep:
    """Each interval's box of states, and (cost, level, current) at each node of the grid over it."""

    low: Array
    high: Array
    points: np.ndarray
    values: Array

    def after(self, interval: int) -> Table:
        """The table at the end of an interval."""
        following = interval + 1
        if following == len(self.values):
            return _plane(len(self.points))
        spacing = (self.high[following] - self.low[following]) / (self.points - 1)
        return Table(self.low[following], spacing, self.points, self.values[following])


def sweep_back(
    kernel: Kernel,
    goal: Goal,
    intervals: Array,
    box: tuple[Array, Array],
    points: np.ndarray,
    threads: int,
) -> Sweep:
    """The cost-to-go and the best current at every node, from the target back to the start."""
    places = _places(points)
    sweep = Sweep(*box, points, np.empty((len(intervals), len(places), 3)))
    threads = max(min(threads, len(places) // FEWEST_NODES_PER_THREAD), 1)
    no_ends = np.empty((0, 0))
    scratch = [Work.suiting(kernel, goal) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        for interval in reversed(range(len(intervals))):
            states = sweep.low[interval] + places * (sweep.high[interval] - sweep.low[interval])
            shared = (kernel, goal, intervals[interval], sweep.after(interval))
            mine, *others = (
                (*shared, work, states, sweep.values[interval], no_ends, thread, threads)
                for thread, work in enumerate(scratch)
            )
            running = [pool.submit(decide, *arguments) for arguments in others]
            decide(*mine)
            for job in running:
                job.result()
    return sweep


def drive_forward(
    kernel: Kernel, goal: Goal, intervals: Array, sweep: Sweep, start: Array
) -> Array:
    """Each interval's set current, minimised afresh from the true state rather than read off the grid."""
    goal = goal._replace(currents=max(goal.currents, 12), refinements=16)
    work, state, chosen = (
        Work.suiting(kernel, goal),
        start[None].copy(),
        np.empty((len(intervals), 1, 3)),
    )
    for interval, values in enumerate(intervals):
        decide(
            kernel, goal, values, sweep.after(interval), work, state, chosen[interval], state, 0, 1
        )
    return chosen[:, 0, 2]


def reachable_box(
    kernel: Kernel, goal: Goal, intervals: Array, start: Array
) -> tuple[Array, Array]:
    """The range of each state at the start of each interval, within the limits.

    From every corner of one box, each state is pushed up and down as far as the limits allow, to give the next.
    So where a limit caps a state, the grid's last node lies on it, and the kink in the cost-to-go isn't rounded off.
    """
    count = len(start)
    goal = goal._replace(weights=0 * goal.weights, currents=6, refinements=6)
    # Where a corner is a dead end, states further in show how near the limit the box reaches.
    corners = np.vstack(
        [0.5 + (_places(np.full(count, 2)) - 0.5) * size for size in (1, 0.94, 0.8, 0.55)]
    )
    pushes = [_plane(count, k, slope) for k in range(count) for slope in (1, -1)]
    work = Work.suiting(kernel, goal)
    low, high = np.tile(start, (2, len(intervals), 1))
    chosen, ends = np.empty((len(pushes), len(corners), 3)), np.empty((len(pushes), *corners.shape))
    for interval in range(len(intervals) - 1 if count else 0):
        states = low[interval] + corners * (high[interval] - low[interval])
        for push, table in enumerate(pushes):
            decide(
                kernel,
                goal,
                intervals[interval],
                table,
                work,
                states,
                chosen[push],
                ends[push],
                0,
                1,
            )
        allowed = (chosen[..., 1] <= max(chosen[..., 1].min(), 0)) & np.isfinite(ends).all(axis=2)
        reached, is_live = (
            ends[allowed] if allowed.any() else states,
            np.reshape(allowed.any(axis=0), (-1, 1)),
        )
        # Where a whole face is a dead end, the states just inside it are still there, so it must not move in.
        keeps_low, keeps_high = (~(is_live & (corners == face)).any(axis=0) for face in (0, 1))
        low[interval + 1] = np.minimum(
            reached.min(axis=0), np.where(keeps_low, low[interval], np.inf)
        )
        high[interval + 1] = np.maximum(
            reached.max(axis=0), np.where(keeps_high, high[interval], -np.inf)
        )
    return np.minimum(low, high - 1e-6 * np.maximum(abs(high), 1e-3)), high


def _places(points: np.ndarray) -> Array:
    """Each node's place in a box, from 0 to 1 along each state."""
    indices = np.indices(tuple(points)).reshape(len(points), int(points.prod())).T
    return np.ascontiguousarray(indices / (points - 1))


def _plane(count: int, along: int | None = None, slope: float = 0.0) -> Table:
    """A table on which everything is reachable. Its cost is zero, or changes along one state."""
    points = np.where(np.arange(count) == along, 2, 1)
    values = np.array([[-1e6 * slope, SURELY_REACHABLE, 0], [1e6 * slope, SURELY_REACHABLE, 0]])
    return Table(np.full(count, -1e6), np.full(count, 2e6), points, values)
