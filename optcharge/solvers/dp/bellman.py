"""The Bellman update, compiled: the best current for each of a batch of states.

Two finite tables are kept. `cost` is the cost-to-go. `level` is the least that the worst limit can be passed by
from there on, so the target is reachable where it isn't above zero (the level-set method of Elbert, Ebbesen and
Guzzella). Nothing infinite is ever interpolated, so the edge of the feasible region isn't smeared over a cell.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from optcharge.problem.system import Array
from optcharge.solvers.compiled.emit import LANES, invoke
from optcharge.solvers.compiled.kernel import Kernel

BROKEN = 1e6  # The level of a step that isn't finite.
AT_EDGE = 0.02  # In tolerances.
GOLDEN = (3 - 5**0.5) / 2

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


class Goal(NamedTuple):
    """What is minimised, and how hard the current is searched for."""

    weights: Array  # Of the integrals.
    caps: Array  # On the peaks, each with its tolerance below.
    cap_tolerances: Array
    lowest_a: float
    slow_a: float  # The search goes no lower, unless a held limit allows little more.
    highest_a: float
    currents: int
    refinements: int


class Table(NamedTuple):
    """(cost, level) at each node of an evenly spaced grid, with the first state changing slowest."""

    low: Array
    spacing: Array
    points: np.ndarray
    values: Array


@compiled
def _interpolate(kernel: Kernel, table: Table, rows: Array, shares: Array, nodes: np.ndarray, found: Array) -> None:
    """Multilinear interpolation at each lane's end state. Past the grid's edge it extends by up to a cell."""
    for lane in range(LANES):
        shares[0, lane], nodes[0, lane], found[0, lane], found[1, lane] = 1.0, 0, 0.0, 0.0
    corners, stride = 1, 1
    for state in range(kernel.states - 1, -1, -1):
        points, low, per_unit = table.points[state], table.low[state], 1 / table.spacing[state]
        if points == 1:
            continue
        for corner in range(corners):
            for lane in range(LANES):
                place = (rows[kernel.end_state + state, lane] - low) * per_unit
                place = min(place, float(points)) if place > -1.0 else -1.0
                cell = min(max(np.floor(place), 0.0), points - 2.0)
                share, node = shares[corner, lane], nodes[corner, lane] + int(cell) * stride
                upper = share * (place - cell)
                shares[corner, lane], shares[corners + corner, lane] = share - upper, upper
                nodes[corner, lane], nodes[corners + corner, lane] = node, node + stride
        corners, stride = 2 * corners, stride * points
    for lane in range(LANES):
        cost, level = 0.0, 0.0
        for corner in range(corners):
            node = np.uint64(nodes[corner, lane])
            cost += shares[corner, lane] * table.values[node, 0]
            level += shares[corner, lane] * table.values[node, 1]
        found[0, lane], found[1, lane] = cost, level


@compiled
def _try(kernel: Kernel, goal: Goal, interval: Array, table: Table, work: tuple, trial: Array) -> None:
    """Fill in the cost and level (rows 1 and 2) of each lane's trial current (row 0)."""
    rows, shares, nodes, found = work
    for lane in range(LANES):
        rows[kernel.set_a, lane] = rows[kernel.set_a + 1, lane] = trial[0, lane]
    invoke(kernel.address, kernel.constants, interval, rows)
    _interpolate(kernel, table, rows, shares, nodes, found)
    for term in range(len(goal.weights)):
        for lane in range(LANES):
            found[0, lane] += goal.weights[term] * rows[kernel.integrals + term, lane]
    for peak in range(len(goal.caps)):
        if goal.caps[peak] < np.inf:
            for lane in range(LANES):
                over = (rows[kernel.peaks + peak, lane] - goal.caps[peak]) / goal.cap_tolerances[peak]
                found[1, lane] = max(found[1, lane], over)
    for lane in range(LANES):
        cost, level = found[0, lane], max(found[1, lane], rows[kernel.excess, lane])
        sound = abs(cost) < 1e300 and level < BROKEN
        trial[1, lane] = cost if abs(cost) < 1e300 else 0.0
        trial[2, lane] = level if sound else BROKEN


@compiled
def _beats(cost: float, level: float, other_cost: float, other_level: float) -> bool:
    if level > 0 or other_level > 0:
        return level < other_level
    return cost < other_cost


@compiled
def _next_current(bracket: Array, lane: int) -> float:
    """Beside an infeasible end of the (low, best, high) bracket, aim at the edge. Otherwise, a golden section."""
    low_a, best_a, high_a, level = bracket[0, 0, lane], bracket[1, 0, lane], bracket[2, 0, lane], bracket[1, 2, lane]
    if level <= 0:
        for side in (2, 0):
            beyond = bracket[side, 2, lane]
            if beyond > 0:
                gap_a = bracket[side, 0, lane] - best_a
                if level < -AT_EDGE and abs(gap_a) > 1e-4 * best_a:
                    return best_a + gap_a * min(max((-AT_EDGE / 2 - level) / (beyond - level), 0.02), 0.98)
                low_a, high_a = (low_a, best_a) if side == 2 else (best_a, high_a)
    return best_a + GOLDEN * ((low_a if best_a - low_a > high_a - best_a else high_a) - best_a)


@compiled
def decide(kernel: Kernel, goal: Goal, interval: Array, table: Table, states: Array, out: Array, ends: Array) -> None:
    """For each row of `states`, write (cost, level, current) to `out` and, if it has rows, the state to `ends`."""
    corners = 2 ** int((table.points > 1).sum())
    rows = np.empty((kernel.excess + 1, LANES))
    work = (rows, np.empty((corners, LANES)), np.empty((corners, LANES), np.int64), np.empty((2, LANES)))
    trials, bracket, least = np.empty((goal.currents, 3, LANES)), np.empty((3, 3, LANES)), np.empty(LANES)
    trial, top_a, spans = trials[0], np.empty(LANES), np.empty(LANES)
    falls = (np.arange(goal.currents) / (goal.currents - 1)) ** 1.3
    for first in range(0, len(states), LANES):
        for lane in range(LANES):
            trial[0, lane] = goal.highest_a
            for state in range(kernel.states):
                rows[state, lane] = states[min(first + lane, len(states) - 1), state]
        _try(kernel, goal, interval, table, work, trial)
        for lane in range(LANES):
            flowing_a = max(rows[kernel.current_a, lane], rows[kernel.current_a + 1, lane])
            top_a[lane] = trial[0, lane] = flowing_a if flowing_a > 0 else goal.highest_a
            spans[lane] = np.log(max(min(goal.slow_a, top_a[lane] / 3), goal.lowest_a) / top_a[lane])
        for index in range(1, goal.currents):
            for lane in range(LANES):
                trials[index, 0, lane] = top_a[lane] * np.exp(spans[lane] * falls[index])
            _try(kernel, goal, interval, table, work, trials[index])

        for lane in range(LANES):
            best, least[lane] = 0, trials[0, 2, lane]
            for index in range(1, goal.currents):
                least[lane] = min(least[lane], trials[index, 2, lane])
                if _beats(trials[index, 1, lane], trials[index, 2, lane], trials[best, 1, lane], trials[best, 2, lane]):
                    best = index
            for item in range(3):
                bracket[0, item, lane] = trials[min(best + 1, goal.currents - 1), item, lane]
                bracket[1, item, lane] = trials[best, item, lane]
                bracket[2, item, lane] = trials[max(best - 1, 0), item, lane]

        for _ in range(goal.refinements):
            for lane in range(LANES):
                trial[0, lane] = _next_current(bracket, lane)
            _try(kernel, goal, interval, table, work, trial)
            for lane in range(LANES):
                above = trial[0, lane] > bracket[1, 0, lane]
                wins = _beats(trial[1, lane], trial[2, lane], bracket[1, 1, lane], bracket[1, 2, lane])
                side = 2 if above != wins else 0
                for item in range(3):
                    bracket[side, item, lane] = bracket[1, item, lane] if wins else trial[item, lane]
                    bracket[1, item, lane] = trial[item, lane] if wins else bracket[1, item, lane]

        if len(ends):
            _try(kernel, goal, interval, table, work, bracket[1])
        for row in range(first, min(first + LANES, len(states))):
            lane = row - first
            out[row, 0], out[row, 1] = bracket[1, 1, lane], min(least[lane], bracket[1, 2, lane])
            out[row, 2] = bracket[1, 0, lane]
            for state in range(kernel.states if len(ends) else 0):
                ends[row, state] = rows[kernel.end_state + state, lane]
