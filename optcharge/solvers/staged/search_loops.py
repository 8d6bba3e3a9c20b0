"""The inner loops of the search, compiled by numba.

They work on all of the grid's currents at once, in single precision, so that they vectorise. Here
a cell is a box of states and times, a node is an index into `Layout.switch_nodes`, and a current is
an index into `Layout.current_a`.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from optcharge.numerics.arrays import Array
from optcharge.problem.bounds import RELATIVE_TOLERANCE
from optcharge.solvers.staged.database import EXCESS_ROW
from optcharge.solvers.staged.layout import Layout

SLACK = 0.5  # In tolerances: how far past a limit a charge may seem to be, and still go on.
NOT_REACHED = 1e300  # The cost of a cell that no charge has come to.
PENALTY_WEIGHT = 1e100  # On an excess, so that any charge that keeps the limits is cheaper.
EXTRAPOLATION = 0.5  # How far outside the grid a state is followed, as a share of its range.

# The columns of `PartialCharges.origin`.
PARENT = 0
CURRENT = 1

jit = njit(cache=True, nogil=True, error_model="numpy", fastmath=True)


class SearchCriteria(NamedTuple):
    """What the search minimises, the times that it allows, and which charges it takes as alike.

    Attributes:
        weights: Of each integral, and then of each peak.
        integral_count: How many of those are integrals.
        shortest_s: The least time that the charge phase may take.
        longest_s: The most.
        bins: How many bins make up the cells along each state, and then along time.
        time_span_s: At each node, the range of times that the bins cover.
    """

    weights: Array
    integral_count: int
    shortest_s: float
    longest_s: float
    bins: np.ndarray
    time_span_s: Array


class PartialCharges(NamedTuple):
    """Charges that are still short of the target, with a row for each.

    Attributes:
        node: Where its latest stage ends.
        values: Its state there, and its integrals and peaks so far.
        origin: The charge of one stage fewer that it grew from, and its latest stage's current.
    """

    node: np.ndarray
    values: Array
    origin: np.ndarray


@jit
def cheapest_extensions(
    layout: Layout, fragments: np.ndarray, criteria: SearchCriteria, charges: PartialCharges
) -> tuple[Array, Array, np.ndarray]:
    """Add every fragment to every charge, and keep the cheapest in each cell of each node.

    Returns:
        The cost, the values and the origin of those charges, each by (node, cell).
    """
    state_count = len(layout.points_per_state)
    time_row = state_count  # Time is the first integral.
    last_node = len(layout.switch_nodes) - 1
    cell_count = criteria.bins.prod()
    best_cost = np.full((last_node, cell_count), NOT_REACHED)
    origin = np.empty((last_node, cell_count, 2), np.int64)
    values = np.empty((last_node, cell_count, charges.values.shape[1]))

    # Where one more stage leads, at each current.
    ends = np.empty(fragments.shape[2:], np.float32)
    cost = np.empty(fragments.shape[3], np.float32)
    cells = np.empty(len(cost), np.int32)

    for parent, node in enumerate(charges.node):
        start = charges.values[parent]
        corners, shares = _interpolation_corners(layout, node, start)
        # Each earlier node has a pair with every node after it, short of the last.
        first_pair = node * (2 * last_node - node - 1) // 2
        for end_node in range(node + 1, last_node):
            pair = first_pair + end_node - node - 1
            _add_fragment(fragments[pair], corners, shares, criteria, start, ends, cost)

            cells[:] = 0
            for axis in range(state_count + 1):
                if axis == time_row:
                    low = 0.0
                    span = criteria.time_span_s[end_node]
                else:
                    low = layout.low[end_node, axis]
                    span = layout.high[end_node, axis] - low
                bins = criteria.bins[axis]
                bins_per_unit = np.float32(bins / span)
                _bin_along_axis(cells, ends[axis], np.float32(low), bins_per_unit, np.int32(bins))

            for current in range(len(cost)):
                cell = cells[current]
                if (
                    cost[current] < best_cost[end_node, cell]
                    and ends[EXCESS_ROW, current] <= SLACK
                    and ends[time_row, current] < criteria.longest_s
                ):
                    best_cost[end_node, cell] = cost[current]
                    origin[end_node, cell, PARENT] = parent
                    origin[end_node, cell, CURRENT] = current
                    for row in range(values.shape[2]):
                        values[end_node, cell, row] = ends[row, current]
    return best_cost, values, origin


@jit
def best_finishes(
    layout: Layout, finishes: np.ndarray, criteria: SearchCriteria, charges: PartialCharges
) -> tuple[Array, Array]:
    """Find each charge's best last stage, from the sub-database.

    Returns:
        The cost of each whole charge, and its last stage's fractional index into the currents.
    """
    time_row = len(layout.points_per_state)
    best_cost = np.full(len(charges.node), NOT_REACHED)
    best_position = np.zeros(len(charges.node))
    ends = np.empty(finishes.shape[2:], np.float32)
    cost = np.empty(finishes.shape[3], np.float32)

    for charge, node in enumerate(charges.node):
        start = charges.values[charge]
        corners, shares = _interpolation_corners(layout, node, start)
        _add_fragment(finishes[node], corners, shares, criteria, start, ends, cost)

        excess_before = 0.0
        for current in range(len(cost)):
            time_s = max(ends[time_row, current], 1e-9)
            time_overrun = max(time_s / criteria.longest_s, criteria.shortest_s / time_s) - 1
            excess = max(ends[EXCESS_ROW, current], time_overrun / RELATIVE_TOLERANCE)
            penalised_cost = cost[current] if excess <= 0 else PENALTY_WEIGHT * excess
            if penalised_cost < best_cost[charge]:
                best_cost[charge] = penalised_cost
                best_position[charge] = current

            # If a limit lies between this current and the one before, the best is often on it.
            if excess * excess_before < 0:
                share_back = excess / (excess - excess_before)
                cost_on_limit = cost[current] + share_back * (cost[current - 1] - cost[current])
                if cost_on_limit < best_cost[charge]:
                    best_cost[charge] = cost_on_limit
                    best_position[charge] = current - share_back
            excess_before = excess
    return best_cost, best_position


@jit
def _interpolation_corners(
    layout: Layout, node: int, state: Array
) -> tuple[np.ndarray, np.ndarray]:
    """The grid's start states around a state, and their shares in multilinear interpolation."""
    corner_count = 2 ** len(layout.points_per_state)
    corners = np.zeros(corner_count, np.int64)
    shares = np.ones(corner_count, np.float32)
    for axis, points in enumerate(layout.points_per_state):
        low = layout.low[node, axis]
        share_of_range = (state[axis] - low) / (layout.high[node, axis] - low)
        position = min(max(share_of_range, -EXTRAPOLATION), 1 + EXTRAPOLATION) * (points - 1)
        below = min(max(int(position), 0), points - 2)
        for corner in range(corner_count):
            is_above = (corner >> axis) & 1  # A corner's number has one bit for each axis.
            corners[corner] = corners[corner] * points + below + is_above
            shares[corner] *= position - below if is_above else 1 - position + below
    return corners, shares


@jit
def _add_fragment(
    fragments: np.ndarray,
    corners: np.ndarray,
    shares: np.ndarray,
    criteria: SearchCriteria,
    start: Array,
    ends: Array,
    cost: Array,
) -> None:
    """Fill in a charge's values and cost after one more fragment, at each current.

    Args:
        fragments: Those between one pair of nodes, as (start state, value, current).
        corners: The start states to interpolate between.
        shares: The share of each.
        criteria: They give the weights.
        start: The charge's values before the fragment.
        ends: Takes its values after it, and the fragment's excess, as (value, current).
        cost: Takes its cost so far, at each current.
    """
    flat_ends = ends.ravel()
    flat_ends[:] = 0
    for index, corner in enumerate(corners):
        at_corner = fragments[corner].ravel()
        share = shares[index]
        for entry in range(len(flat_ends)):
            flat_ends[entry] += share * at_corner[entry]

    state_count = len(start) - len(criteria.weights)
    cost[:] = 0
    for term in range(len(criteria.weights)):
        totals = ends[state_count + term]
        so_far = np.float32(start[state_count + term])
        weight = np.float32(criteria.weights[term])
        is_integral = term < criteria.integral_count
        for current in range(len(cost)):
            added = totals[current]
            totals[current] = added + so_far if is_integral else max(added, so_far)
            cost[current] += weight * totals[current]


@jit
def _bin_along_axis(
    cells: np.ndarray, values: np.ndarray, low: float, bins_per_unit: float, bins: int
) -> None:
    """Append each value's bin along one more axis to its cell's number, as a last digit."""
    for index in range(len(cells)):
        position = (values[index] - low) * bins_per_unit
        position = min(max(position, np.float32(0)), np.float32(bins - 1))
        cells[index] = cells[index] * bins + np.int32(position)
