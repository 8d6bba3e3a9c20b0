"""A task's step, compiled for its structure. Every number in it is passed as data."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numba import njit

from optcharge.problem.system import Array
from optcharge.solvers.compiled.cache import compiled
from optcharge.solvers.compiled.emit import EMITTERS, LANES, invoke
from optcharge.solvers.listing import listing
from optcharge.solvers.task import Task


class Kernel(NamedTuple):
    """A compiled step. It works on one array with a column for each of LANES; these are its rows.

    The state is in the first `states` rows. `set_a` and `current_a` have two rows: the start and the end.
    """

    address: int
    constants: Array
    states: int
    set_a: int
    end_state: int
    current_a: int
    integrals: int
    peaks: int
    excess: int  # The last row.


def compile_step(step: ca.Function, solver: str) -> Kernel:
    """The kernel of a `step_function`."""
    address, constants, rows = compile_lanes(step, 2, solver)
    return Kernel(address, constants, step.nnz_in(0), *rows[1:-1])


def compile_lanes(function: ca.Function, own: int, user: str) -> tuple[int, Array, list[int]]:
    """Machine code for a function of which each lane has its `own` first arguments, and shares the rest.

    Gives its address, its constants, and the row at which each own argument and each result starts.
    """
    sizes = [function.nnz_in(index) for index in range(function.n_in())]
    rows = np.cumsum([0, *sizes[:own], *(function.nnz_out(index) for index in range(function.n_out()))]).tolist()
    shared = np.cumsum([0, *sizes[own:]]).tolist()
    lines: list[str] = []
    constants: list[float] = []
    for name, operands in listing(function, EMITTERS, user):
        if name == "const":
            lines.append(f"constant {len(constants)}")
            constants.append(operands[0])
        elif name == "input":
            argument, entry = operands
            lines.append(
                f"load {rows[argument] + entry}" if argument < own else f"shared {shared[argument - own] + entry}"
            )
        elif name == "output":
            lines.append(f"store {operands[0]} {rows[own + operands[1]] + operands[2]}")
        else:
            lines.append(" ".join((name, *map(str, operands))))
    return compiled("\n".join(lines)).address, np.array(constants), rows


def interval_values(task: Task, mesh: Array) -> Array:
    """What all lanes share, with a row for each interval: its SOCs, and the tables at each."""
    data = task.system.data_at(mesh)
    return np.column_stack([mesh[:-1], mesh[1:], data[:-1], data[1:]])


@njit(cache=True, nogil=True, error_model="numpy")
def run_population(kernel: Kernel, intervals: Array, start: Array, set_a: Array) -> Array:
    """Charge once for each row of `set_a`, which has a current at each node.

    Each row of the result has the integrals, the peaks and the worst excess.
    """
    count, peaks, outputs = len(set_a), kernel.peaks - kernel.integrals, kernel.excess + 1 - kernel.integrals
    totals, rows = np.empty((count, outputs)), np.empty((kernel.excess + 1, LANES))
    running = np.empty((outputs, LANES))
    for first in range(0, count, LANES):
        for output in range(outputs):
            running[output] = 0.0 if output < peaks else -np.inf
        for state in range(kernel.states):
            rows[kernel.end_state + state] = start[state]
        for interval in range(len(intervals)):
            for lane in range(LANES):
                member = min(first + lane, count - 1)
                rows[kernel.set_a, lane] = set_a[member, interval]
                rows[kernel.set_a + 1, lane] = set_a[member, interval + 1]
                for state in range(kernel.states):
                    rows[state, lane] = rows[kernel.end_state + state, lane]
            invoke(kernel.address, kernel.constants, intervals[interval], rows)
            for output in range(outputs):
                for lane in range(LANES):
                    value, so_far = rows[kernel.integrals + output, lane], running[output, lane]
                    running[output, lane] = so_far + value if output < peaks else max(so_far, value)
        for member in range(first, min(first + LANES, count)):
            for output in range(outputs):
                totals[member, output] = running[output, member - first]
    return totals


@njit(cache=True, nogil=True, error_model="numpy")
def trace_lanes(kernel: Kernel, intervals: Array, start: Array, set_a: Array) -> Array:
    """Charge once for each column of `start` and of `set_a`, which has a steady current for each interval.

    The result has every output of every step, as (interval, output, charge).
    """
    count, outputs = set_a.shape[1], kernel.excess + 1 - kernel.end_state
    trace, rows = np.empty((len(intervals), outputs, count)), np.ones((kernel.excess + 1, LANES))
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for state in range(kernel.states):
            for lane in range(used):
                rows[kernel.end_state + state, lane] = start[state, first + lane]
        for interval in range(len(intervals)):
            for lane in range(used):
                rows[kernel.set_a, lane] = rows[kernel.set_a + 1, lane] = set_a[interval, first + lane]
            for state in range(kernel.states):
                for lane in range(used):
                    rows[state, lane] = rows[kernel.end_state + state, lane]
            invoke(kernel.address, kernel.constants, intervals[interval], rows)
            for output in range(outputs):
                for lane in range(used):
                    trace[interval, output, first + lane] = rows[kernel.end_state + output, lane]
    return trace
