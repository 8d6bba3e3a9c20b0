"""Dynamic programming over the database, a stage at a time. It evaluates no cell equation.

It runs forward, so a charge carries its own time and peaks, which a cost-to-go couldn't hold. Of the charges that
reach a node in the same cell of states (and of time, under a time limit), only the cheapest goes on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import njit

from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.problem.bounds import RELATIVE_TOLERANCE
from optcharge.solvers.staged.database import Database, Layout

FINALISTS = 64  # They are run exactly, since the database is interpolated.
NUDGES = np.array([0, -0.02, 0.02, -0.1, 0.1, -0.3, 0.3, -1])
SLACK = 0.5  # In tolerances: how far past a limit a charge may seem to be, and still go on.

jit = njit(cache=True, nogil=True, error_model="numpy", fastmath=True)


class Goal(NamedTuple):
    weights: Array  # Of the integrals, then the peaks.
    integrals: int
    shortest_s: float
    longest_s: float
    bins: np.ndarray  # Along each state, then time.
    time_span_s: Array  # At each node, the range of times that the bins cover.


class Charges(NamedTuple):
    """Unfinished charges. `values` has the state, the integrals and the peaks; `origin` is (parent, current)."""

    node: np.ndarray
    values: Array
    origin: np.ndarray


def finalists(ocp: Ocp, database: Database, bins: np.ndarray, stages: int) -> Iterator[Array]:
    """For 1, 2, ... stages, the most promising charges, as the set current of each interval (a row)."""
    layout, system = database.layout, ocp.system
    names, longest_s = (
        [*system.integrands, *system.peaks],
        min(ocp.max_time_s - ocp.rest.duration_s, 1e30),
    )
    share = (layout.mesh[layout.nodes] - ocp.charge.soc_start) / (
        ocp.charge.soc_end - ocp.charge.soc_start
    )
    weights = np.array([ocp.weights.get(name, 0.0) for name in names])
    time_span_s = np.minimum(2 * share, 1) * (ocp.charge.min_time_s or longest_s)
    goal = Goal(
        weights, len(system.integrands), ocp.charge.min_time_s, longest_s, bins, time_span_s
    )
    start = [
        0.0 if name in system.integrands else ocp.rest.terms.get(name, -1e30) for name in names
    ]
    history = [
        Charges(
            np.zeros(1, int), np.append(ocp.charge.start_state, start)[None], np.zeros((1, 2), int)
        )
    ]
    while len(history[-1].node):
        cost, place = _finish(layout, database.finishes, goal, history[-1])
        chosen = np.argsort(cost, kind="stable")[:FINALISTS]
        yield _retraced(layout, history, chosen, place[chosen])
        if len(history) == stages:
            return
        cost, values, origin = _extend(layout, database.fragments, goal, history[-1])
        node, cell = np.nonzero(cost < 1e300)
        history.append(Charges(np.ascontiguousarray(node), values[node, cell], origin[node, cell]))


def _retraced(
    layout: Layout, history: list[Charges], chosen: np.ndarray, last_place: Array
) -> Array:
    """The set currents of each chosen charge, with the last nudged either way in case interpolation was off."""
    places = (last_place[:, None] + NUDGES).ravel()
    set_a = np.interp(places, np.arange(len(layout.current_a)), layout.current_a)
    chosen, interval = chosen.repeat(len(NUDGES)), np.arange(len(layout.mesh) - 1)[:, None]
    for charges in history[:0:-1]:
        ends, origin = layout.nodes[charges.node[chosen]], charges.origin[chosen]
        chosen, current = origin[:, 0], origin[:, 1]
        set_a = np.where(interval < ends, layout.current_a[current], set_a)
    return np.broadcast_to(set_a, (len(interval), len(chosen)))


@jit
def _extend(
    layout: Layout, fragments: np.ndarray, goal: Goal, charges: Charges
) -> tuple[Array, Array, np.ndarray]:
    """Add every fragment to every charge, and keep the cheapest in each cell of each node."""
    states, last, cells = len(layout.points), len(layout.nodes) - 1, goal.bins.prod()
    best, origin = np.full((last, cells), 1e300), np.empty((last, cells, 2), np.int64)
    values = np.empty((last, cells, charges.values.shape[1]))
    ends, cost = np.empty(fragments.shape[2:], np.float32), np.empty(fragments.shape[3], np.float32)
    cell = np.empty(len(cost), np.int32)
    for parent, node in enumerate(charges.node):
        corners, shares = _around(layout, node, charges.values[parent])
        first_pair = node * (2 * last - node - 1) // 2
        for target in range(node + 1, last):
            _follow(
                fragments[first_pair + target - node - 1],
                corners,
                shares,
                goal,
                charges.values[parent],
                ends,
                cost,
            )
            cell[:] = 0
            for axis in range(states + 1):
                low = layout.low[target, axis] if axis < states else 0.0
                span = (
                    layout.high[target, axis] - low if axis < states else goal.time_span_s[target]
                )
                _place(
                    cell,
                    ends[axis],
                    np.float32(low),
                    np.float32(goal.bins[axis] / span),
                    np.int32(goal.bins[axis]),
                )
            for current in range(len(cost)):
                is_cheapest = cost[current] < best[target, cell[current]]
                if (
                    is_cheapest
                    and ends[-1, current] <= SLACK
                    and ends[states, current] < goal.longest_s
                ):
                    best[target, cell[current]] = cost[current]
                    origin[target, cell[current], 0], origin[target, cell[current], 1] = (
                        parent,
                        current,
                    )
                    for value in range(values.shape[2]):
                        values[target, cell[current], value] = ends[value, current]
    return best, values, origin


@jit
def _place(cell: np.ndarray, values: np.ndarray, low: float, per_unit: float, bins: int) -> None:
    for index in range(len(cell)):
        place = min(max((values[index] - low) * per_unit, np.float32(0)), np.float32(bins - 1))
        cell[index] = cell[index] * bins + np.int32(place)


@jit
def _finish(
    layout: Layout, finishes: np.ndarray, goal: Goal, charges: Charges
) -> tuple[Array, Array]:
    """The best last stage of each charge, from the sub-database: its cost, and its place among the currents."""
    best, chosen = np.full(len(charges.node), 1e300), np.zeros(len(charges.node))
    ends, cost = np.empty(finishes.shape[2:], np.float32), np.empty(finishes.shape[3], np.float32)
    for index, node in enumerate(charges.node):
        corners, shares = _around(layout, node, charges.values[index])
        _follow(finishes[node], corners, shares, goal, charges.values[index], ends, cost)
        miss_before = 0.0
        for current in range(len(cost)):
            time_s = max(ends[len(layout.points), current], 1e-9)
            overrun = max(time_s / goal.longest_s, goal.shortest_s / time_s) - 1
            miss = max(ends[-1, current], overrun / RELATIVE_TOLERANCE)
            priced = cost[current] if miss <= 0 else 1e100 * miss
            if priced < best[index]:
                best[index], chosen[index] = priced, current
            if (
                miss * miss_before < 0
            ):  # A limit lies between two currents, and the best is often on it.
                back = miss / (miss - miss_before)
                on_limit = cost[current] + back * (cost[current - 1] - cost[current])
                if on_limit < best[index]:
                    best[index], chosen[index] = on_limit, current - back
            miss_before = miss
    return best, chosen


@jit
def _around(layout: Layout, node: int, state: Array) -> tuple[np.ndarray, np.ndarray]:
    """The start states in the database that surround this one, and the share of each."""
    corners, shares = (
        np.zeros(2 ** len(layout.points), np.int64),
        np.ones(2 ** len(layout.points), np.float32),
    )
    for axis, points in enumerate(layout.points):
        place = (state[axis] - layout.low[node, axis]) / (
            layout.high[node, axis] - layout.low[node, axis]
        )
        place = min(max(place, -0.5), 1.5) * (points - 1)
        below = min(max(int(place), 0), points - 2)
        for corner in range(len(corners)):
            is_above = corner >> axis & 1
            corners[corner] = corners[corner] * points + below + is_above
            shares[corner] *= place - below if is_above else 1 - place + below
    return corners, shares


@jit
def _follow(
    table: np.ndarray,
    corners: np.ndarray,
    shares: np.ndarray,
    goal: Goal,
    start: Array,
    ends: Array,
    cost: Array,
) -> None:
    """Fill in a charge's values and cost after one more fragment, at each current."""
    flat, states = ends.ravel(), len(start) - len(goal.weights)
    flat[:] = 0
    for index, corner in enumerate(corners):
        row, share = table[corner].ravel(), shares[index]
        for entry in range(len(flat)):
            flat[entry] += share * row[entry]
    cost[:] = 0
    for term in range(len(goal.weights)):
        row, so_far, weight = (
            ends[states + term],
            np.float32(start[states + term]),
            np.float32(goal.weights[term]),
        )
        for current in range(len(cost)):
            row[current] = (
                row[current] + so_far if term < goal.integrals else max(row[current], so_far)
            )
            cost[current] += weight * row[current]
