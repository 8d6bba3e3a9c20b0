"""The Bellman update, compiled: the best current for each of a batch of states.

Two finite tables are kept. `cost` is the cost-to-go. `level` is the least that the worst limit can be passed by
from there on, so the target is reachable where it isn't above zero (the level-set method of Elbert, Ebbesen and
Guzzella). Nothing infinite is ever interpolated, so the edge of the feasible region isn't smeared over a cell.
"""

from typing import NamedTuple

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.codegen.emit import LANES, invoke, uncounted
from optcharge.numerics.line_search import GOLDEN
from optcharge.simulation.batch import Kernel

BROKEN = 1e6  # The level of a step that isn't finite.
AT_EDGE = 0.02  # In tolerances.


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


class Work(NamedTuple):
    """One thread's scratch arrays. The last axis of most is the lane; a trial is (current, cost, level)."""

    rows: Array
    shares: Array
    offsets: np.ndarray
    nodes: np.ndarray
    found: Array
    trials: Array
    bracket: Array  # Three trials: the low end, the best and the high end.

    @classmethod
    def suiting(cls, kernel: Kernel, goal: Goal) -> "Work":
        corners = 2**kernel.states
        indices = (np.empty(corners, np.uint64), np.empty(LANES, np.uint64))
        trials = (np.empty((goal.currents, 3, LANES)), np.empty((3, 3, LANES)))
        return cls(
            np.empty((kernel.excess + 1, LANES)),
            np.empty((corners, LANES)),
            *indices,
            np.empty((3, LANES)),
            *trials,
        )


@uncounted
def _interpolate(kernel: Kernel, table: Table, work: Work) -> None:
    """Multilinear interpolation at each lane's end state. Past the grid's edge it extends by up to a cell."""
    shares, offsets, nodes = work.shares, work.offsets, work.nodes
    cost, level, passed = work.found[0], work.found[1], work.found[2]
    offsets[0], corners, stride = 0, 1, 1
    for lane in range(LANES):
        shares[0, lane], nodes[lane], cost[lane], level[lane] = 1.0, 0, 0.0, 0.0
    for state in range(kernel.states - 1, -1, -1):
        points, low, per_unit = table.points[state], table.low[state], 1 / table.spacing[state]
        if points == 1:
            continue
        ends = work.rows[kernel.end_state + state]
        for lane in range(LANES):
            place = (ends[lane] - low) * per_unit
            place = min(place, float(points)) if place > -1.0 else -1.0
            cell = min(max(np.floor(place), 0.0), points - 2.0)
            passed[lane] = place - cell
            nodes[lane] += np.uint64(cell * stride)
        for corner in range(corners):
            lower, upper = shares[corner], shares[corners + corner]
            offsets[corners + corner] = offsets[corner] + np.uint64(stride)
            for lane in range(LANES):
                upper[lane] = lower[lane] * passed[lane]
                lower[lane] -= upper[lane]
        corners, stride = 2 * corners, stride * points
    for corner in range(corners):
        values, share = table.values[offsets[corner] :], shares[corner]
        for lane in range(LANES):
            cost[lane] += share[lane] * values[nodes[lane], 0]
            level[lane] += share[lane] * values[nodes[lane], 1]


@uncounted
def _try(
    kernel: Kernel, goal: Goal, interval: Array, table: Table, work: Work, trial: Array
) -> None:
    """Fill in the cost and level (rows 1 and 2) of each lane's trial current (row 0)."""
    rows, found = work.rows, work.found
    for lane in range(LANES):
        rows[kernel.set_a, lane] = rows[kernel.set_a + 1, lane] = trial[0, lane]
    invoke(kernel.address, kernel.constants, interval, rows)
    _interpolate(kernel, table, work)
    for term in range(len(goal.weights)):
        for lane in range(LANES):
            found[0, lane] += goal.weights[term] * rows[kernel.integrals + term, lane]
    for peak in range(len(goal.caps)):
        if goal.caps[peak] < np.inf:
            for lane in range(LANES):
                over = (rows[kernel.peaks + peak, lane] - goal.caps[peak]) / goal.cap_tolerances[
                    peak
                ]
                found[1, lane] = max(found[1, lane], over)
    for lane in range(LANES):
        cost, level = found[0, lane], max(found[1, lane], rows[kernel.excess, lane])
        sound = abs(cost) < 1e300 and level < BROKEN
        trial[1, lane] = cost if abs(cost) < 1e300 else 0.0
        trial[2, lane] = level if sound else BROKEN


@uncounted
def _beats(cost: float, level: float, other_cost: float, other_level: float) -> bool:
    if level > 0 or other_level > 0:
        return level < other_level
    return cost < other_cost


@uncounted
def _next_current(bracket: Array, lane: int, precision: float) -> float:
    """Beside an infeasible end of the (low, best, high) bracket, aim at the edge. Otherwise, a golden section.

    Once the bracket is narrow enough, it is the best current itself.
    """
    low_a, best_a, high_a, level = (
        bracket[0, 0, lane],
        bracket[1, 0, lane],
        bracket[2, 0, lane],
        bracket[1, 2, lane],
    )
    if level <= 0:
        for side in (2, 0):
            beyond = bracket[side, 2, lane]
            if beyond > 0:
                gap_a = bracket[side, 0, lane] - best_a
                if level < -AT_EDGE and abs(gap_a) > 1e-4 * best_a:
                    return best_a + gap_a * min(
                        max((-AT_EDGE / 2 - level) / (beyond - level), 0.02), 0.98
                    )
                low_a, high_a = (low_a, best_a) if side == 2 else (best_a, high_a)
    gap_a = (low_a if best_a - low_a > high_a - best_a else high_a) - best_a
    if abs(gap_a) <= 1.5 * precision * best_a:
        return best_a
    # Most often a current at its bound is the best, which one small step inward confirms.
    return best_a + (
        np.sign(gap_a) * precision * best_a
        if min(best_a - low_a, high_a - best_a) == 0
        else GOLDEN * gap_a
    )


@uncounted
def _scan(kernel: Kernel, goal: Goal, interval: Array, table: Table, work: Work) -> None:
    """Try currents spread down from the largest that the held limits allow."""
    rows, trials, top = work.rows, work.trials, work.trials[0]
    for lane in range(LANES):
        top[0, lane] = goal.highest_a
    _try(kernel, goal, interval, table, work, top)
    for lane in range(LANES):
        flowing_a = max(rows[kernel.current_a, lane], rows[kernel.current_a + 1, lane])
        top[0, lane] = flowing_a if flowing_a > 0 else goal.highest_a
    for index in range(1, goal.currents):
        # Spaced evenly in the square root, which suits both a narrow range of currents and a wide one.
        share = index / (goal.currents - 1)
        for lane in range(LANES):
            bottom_a = max(min(goal.slow_a, top[0, lane] / 3), goal.lowest_a)
            trials[index, 0, lane] = max(
                ((1 - share) * np.sqrt(top[0, lane]) + share * np.sqrt(bottom_a)) ** 2, bottom_a
            )
        _try(kernel, goal, interval, table, work, trials[index])


@uncounted
def _close_in(kernel: Kernel, goal: Goal, interval: Array, table: Table, work: Work) -> None:
    """Bracket the best of the scan, and narrow the bracket."""
    trials, bracket, trial = work.trials, work.bracket, work.trials[0]
    for lane in range(LANES):
        best = 0
        for index in range(1, goal.currents):
            if _beats(
                trials[index, 1, lane],
                trials[index, 2, lane],
                trials[best, 1, lane],
                trials[best, 2, lane],
            ):
                best = index
        for item in range(3):
            bracket[0, item, lane] = trials[min(best + 1, goal.currents - 1), item, lane]
            bracket[1, item, lane] = trials[best, item, lane]
            bracket[2, item, lane] = trials[max(best - 1, 0), item, lane]
    for _ in range(goal.refinements):
        settled = True
        for lane in range(LANES):
            trial[0, lane] = _next_current(bracket, lane, 0.25 / goal.refinements**1.5)
            settled &= trial[0, lane] == bracket[1, 0, lane]
        if settled:
            return
        _try(kernel, goal, interval, table, work, trial)
        for lane in range(LANES):
            if trial[0, lane] == bracket[1, 0, lane]:
                continue
            wins = _beats(trial[1, lane], trial[2, lane], bracket[1, 1, lane], bracket[1, 2, lane])
            side = 2 if (trial[0, lane] > bracket[1, 0, lane]) != wins else 0
            for item in range(3):
                bracket[side, item, lane] = bracket[1, item, lane] if wins else trial[item, lane]
                bracket[1, item, lane] = trial[item, lane] if wins else bracket[1, item, lane]


@uncounted
def decide(
    kernel: Kernel,
    goal: Goal,
    interval: Array,
    table: Table,
    work: Work,
    states: Array,
    out: Array,
    ends: Array,
    thread: int,
    threads: int,
) -> None:
    """For each row of `states`, write (cost, level, current) to `out` and, if it has rows, the state to `ends`.

    Neighbouring rows take alike long, so threads take batches of them in turn.
    """
    best = work.bracket[1]
    for first in range(thread * LANES, len(states), threads * LANES):
        lanes = min(LANES, len(states) - first)
        for state in range(kernel.states):
            for lane in range(LANES):
                work.rows[state, lane] = states[first + min(lane, lanes - 1), state]
        _scan(kernel, goal, interval, table, work)
        for lane in range(lanes):
            out[first + lane, 1] = BROKEN
            for index in range(goal.currents):
                out[first + lane, 1] = min(out[first + lane, 1], work.trials[index, 2, lane])
        _close_in(kernel, goal, interval, table, work)
        if len(ends):
            _try(kernel, goal, interval, table, work, best)
        for lane in range(lanes):
            row = first + lane
            out[row, 0], out[row, 1], out[row, 2] = (
                best[1, lane],
                min(out[row, 1], best[2, lane]),
                best[0, lane],
            )
            for state in range(kernel.states if len(ends) else 0):
                ends[row, state] = work.rows[kernel.end_state + state, lane]
