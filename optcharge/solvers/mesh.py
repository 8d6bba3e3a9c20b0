"""Meshes over SOC."""

import numpy as np

from optcharge.problem.system import Array
from optcharge.simulation.segments import even_cuts
from optcharge.solvers.task import Task

START_GRADING = np.array([0.1, 0.35])  # Cuts in the first interval, where RC pairs settle.


def graded_mesh(task: Task, intervals: int, density: tuple[Array, Array] | None = None) -> Array:
    """About `intervals` intervals, with nodes on the tables' corners and more of them near the start.

    `density` is another mesh and a weight for each of its intervals. Each new interval gets an equal share of it.
    """
    soc, weights = density or (np.array([task.soc_start, task.soc_end]), np.ones(1))
    share = np.append(0, np.cumsum(weights)) / weights.sum()
    anchors = np.concatenate([[task.soc_start], _sharpest_corners(task, intervals), [task.soc_end]])
    anchor_shares = np.interp(anchors, soc, share)
    cuts = even_cuts(anchor_shares, np.round(np.diff(anchor_shares) * intervals))
    nodes = np.union1d(anchors, np.interp(cuts, share, soc))
    return np.union1d(nodes, nodes[0] + (nodes[1] - nodes[0]) * START_GRADING)


def _sharpest_corners(task: Task, count: int) -> Array:
    corners = task.system.breakpoints_between(task.soc_start, task.soc_end)
    if len(corners) <= count:
        return corners
    soc = np.concatenate([[task.soc_start], corners, [task.soc_end]])
    data = task.system.data_at(soc)
    slopes = np.diff(data, axis=0) / np.diff(soc)[:, None] / np.maximum(abs(data).max(axis=0), 1e-300)
    sharpness = abs(np.diff(slopes, axis=0)).max(axis=1)
    # The sharpest of each stretch, so that one rough region doesn't take every node.
    return np.array(
        [corners[part[sharpness[part].argmax()]] for part in np.array_split(np.arange(len(corners)), count)]
    )


def interval_of(mesh: Array, soc: Array) -> np.ndarray:
    """The index of the interval that holds each SOC."""
    return np.clip(np.searchsorted(mesh, soc) - 1, 0, len(mesh) - 2)


def divided(mesh: Array, pieces: Array) -> Array:
    """The mesh with each interval cut into its number of equal pieces."""
    return with_nodes(mesh, even_cuts(mesh, pieces))


def with_nodes(mesh: Array, soc: Array) -> Array:
    """The mesh with those of these nodes that lie inside it and don't all but repeat another."""
    new = np.unique(soc)
    at = interval_of(mesh, new)
    apart = np.minimum.reduce([new - mesh[at], mesh[at + 1] - new, np.diff(new, prepend=-1.0)]) > 1e-9
    return np.union1d(mesh, new[apart])


def around_breaches(task: Task, mesh: Array, soc: Array, excess: Array) -> Array:
    """The mesh, finer wherever the replay found a breach: at the worst point and any skipped corner."""
    at = interval_of(mesh, soc)
    corners = task.system.breakpoints_between(mesh[0], mesh[-1])
    finer = with_nodes(mesh, corners[np.isin(interval_of(mesh, corners), at)])
    worst = np.array([soc[at == k][excess[at == k].argmax()] for k in np.unique(at)])
    at = interval_of(finer, worst)
    place = (worst - finer[at]) / np.diff(finer)[at]
    # Between nodes, the interval is too coarse. On a node, the solver's state is off, most of all because of
    # the widest intervals before it.
    on_node, widths = (place > 0.99) | (place < 1e-6), np.diff(finer)
    pieces = np.ones(len(widths))
    if on_node.any():
        earlier = widths[: at[on_node].max() + 1]
        pieces[: len(earlier)] += earlier > 0.4 * earlier.max()
    pieces[at] = 2
    return with_nodes(divided(finer, pieces), worst[~on_node & (place < 0.25)])
