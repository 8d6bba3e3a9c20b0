"""Meshes over one variable: making them, and refining them."""

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.parameters import ParameterValues

START_GRADING = np.array([0.1, 0.35])  # Cuts in the first interval, where fast states settle.
SAME_NODE = 1e-9


def graded_mesh(
    ends: tuple[float, float],
    intervals: int,
    parameters: ParameterValues,
    density: tuple[Array, Array] | None = None,
) -> Array:
    """Return a mesh with nodes on the parameters' corners, and more of them near its start.

    Args:
        ends: Its first and last node.
        intervals: About how many intervals it has.
        parameters: The curves whose corners get nodes.
        density: Another mesh, and a weight for each of its intervals. Each new interval gets an
            equal share of that weight. By default the mesh is even.
    """
    places, weights = density or (np.array(ends), np.ones(1))
    shares = np.append(0, np.cumsum(weights)) / weights.sum()
    anchors = np.concatenate([ends[:1], _sharpest_corners(ends, parameters, intervals), ends[1:]])
    anchor_shares = np.interp(anchors, places, shares)
    cut_shares = even_cuts(anchor_shares, np.round(np.diff(anchor_shares) * intervals))
    nodes = np.union1d(anchors, np.interp(cut_shares, shares, places))
    return np.union1d(nodes, nodes[0] + (nodes[1] - nodes[0]) * START_GRADING)


def _sharpest_corners(ends: tuple[float, float], parameters: ParameterValues, count: int) -> Array:
    """At most `count` corners: the sharpest of each stretch, lest one rough region take all."""
    corners = parameters.corners_between(*ends)
    if len(corners) <= count:
        return corners
    places = np.concatenate([ends[:1], corners, ends[1:]])
    values = parameters.at(places)
    sizes = np.maximum(abs(values).max(axis=0), 1e-300)
    slopes = np.diff(values, axis=0) / np.diff(places)[:, None] / sizes
    sharpness = abs(np.diff(slopes, axis=0)).max(axis=1)
    stretches = np.array_split(np.arange(len(corners)), count)
    return corners[[stretch[sharpness[stretch].argmax()] for stretch in stretches]]


def interval_of(mesh: Array, places: Array) -> np.ndarray:
    """Return the index of the interval that holds each place."""
    return np.clip(np.searchsorted(mesh, places) - 1, 0, len(mesh) - 2)


def even_cuts(edges: Array, pieces: Array) -> Array:
    """Return the places that divide each interval into its number of equal pieces."""
    interval, offset = enumerate_repeats(np.maximum(pieces, 1).astype(int) - 1)
    return edges[interval] + np.diff(edges)[interval] * (offset + 1) / pieces[interval]


def enumerate_repeats(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return k and j, as two arrays, for every j below counts[k]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    firsts = np.cumsum(counts) - counts
    return owner, np.arange(len(owner)) - firsts[owner]


def divided(mesh: Array, pieces: Array) -> Array:
    """Return the mesh with each interval cut into its number of equal pieces."""
    return with_nodes(mesh, even_cuts(mesh, pieces))


def with_nodes(mesh: Array, places: Array) -> Array:
    """Return the mesh with those of these nodes that lie inside it and repeat no other."""
    new = np.unique(places)
    interval = interval_of(mesh, new)
    gaps = [new - mesh[interval], mesh[interval + 1] - new, np.diff(new, prepend=-1.0)]
    return np.union1d(mesh, new[np.minimum.reduce(gaps) > SAME_NODE])


def around_breaches(mesh: Array, corners: Array, places: Array, excess: Array) -> Array:
    """Return the mesh, finer wherever a limit was found broken.

    Args:
        mesh: The mesh that the answer came from.
        corners: The parameters' corners. One that a breached interval skips gets a node.
        places: Where the breaches are.
        excess: How far each is past its limit.
    """
    breached = interval_of(mesh, places)
    finer = with_nodes(mesh, corners[np.isin(interval_of(mesh, corners), breached)])
    worst = np.array(
        [places[breached == k][excess[breached == k].argmax()] for k in np.unique(breached)]
    )
    interval = interval_of(finer, worst)
    widths = np.diff(finer)
    passed = (worst - finer[interval]) / widths[interval]

    # Between nodes, the interval is too coarse. On a node, the solver's state is off, most of all
    # because of the widest intervals before it.
    is_on_node = (passed > 0.99) | (passed < 1e-6)
    pieces = np.ones(len(widths))
    if is_on_node.any():
        earlier = widths[: interval[is_on_node].max() + 1]
        pieces[: len(earlier)] += earlier > 0.4 * earlier.max()
    pieces[interval] = 2
    is_early = ~is_on_node & (passed < 0.25)
    return with_nodes(divided(finer, pieces), worst[is_early])
