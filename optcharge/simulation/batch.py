"""Runs many charges along one mesh at once, on the compiled step. Importing this imports numba."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.codegen.emit import LANES, invoke, uncounted
from optcharge.numerics.codegen.lanes import compile_lanes


class Kernel(NamedTuple):
    """A compiled `charge_step`. It works on one array, with a column for each of LANES.

    The state is in the first `states` rows, and each later field is the first row of what it
    names. `set_a` and `current_a` have two rows: the interval's start and its end.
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
    """Compile a `charge_step`. Raises UnsupportedError, naming the solver, if it can't be."""
    address, constants, rows = compile_lanes(step, 2, solver)
    return Kernel(address, constants, step.nnz_in(0), *rows[1:-1])


def batch_totals(kernel: Kernel, intervals: Array, start: Array, node_a: Array) -> Array:
    """Charge once for each row of set currents.

    Args:
        kernel: The compiled step.
        intervals: From `interval_values`.
        start: The state that every charge starts in.
        node_a: A row for each charge, with its set current at each node.

    Returns:
        A row for each charge: its integrals, its peaks and its worst excess.
    """
    by_node_a = np.ascontiguousarray(node_a.T)
    starts = start[:, None].repeat(len(node_a), axis=1)
    totals = np.full((kernel.excess + 1 - kernel.integrals, len(node_a)), -np.inf)
    totals[: kernel.peaks - kernel.integrals] = 0.0
    no_trace = np.empty((0, 0, 0))
    _run(kernel, intervals, starts, by_node_a[:-1], by_node_a[1:], totals, no_trace, _rows(kernel))
    return totals.T


def batch_trace(kernel: Kernel, intervals: Array, starts: Array, set_a: Array) -> Array:
    """Charge once for each column of set currents, and keep every step.

    Args:
        kernel: The compiled step.
        intervals: From `interval_values`.
        starts: A column for each charge, with its first state.
        set_a: A column for each charge, with a steady set current for each interval.

    Returns:
        Every output of the step, as (interval, output, charge).
    """
    trace = np.empty((len(intervals), kernel.excess + 1 - kernel.end_state, set_a.shape[1]))
    _run(kernel, intervals, starts, set_a, set_a, np.empty((0, 0)), trace, _rows(kernel))
    return trace


def _rows(kernel: Kernel) -> Array:
    """The kernel's working array. A lane that isn't used runs on ones."""
    return np.ones((kernel.excess + 1, LANES))


@uncounted
def _run(
    kernel: Kernel,
    intervals: Array,
    starts: Array,
    start_a: Array,
    end_a: Array,
    totals: Array,
    trace: Array,
    rows: Array,
) -> None:
    """Run the charges LANES at a time, and fill in whichever of `totals` and `trace` has rows."""
    integral_count = kernel.peaks - kernel.integrals
    count = starts.shape[1]
    for first in range(0, count, LANES):
        last = min(first + LANES, count)
        for state in range(kernel.states):
            _copy(starts[state, first:last], rows[kernel.end_state + state])
        for interval in range(len(intervals)):
            _copy(start_a[interval, first:last], rows[kernel.set_a])
            _copy(end_a[interval, first:last], rows[kernel.set_a + 1])
            for state in range(kernel.states):
                _copy(rows[kernel.end_state + state, : last - first], rows[state])
            invoke(kernel.address, kernel.constants, intervals[interval], rows)
            for output in range(trace.shape[1]):
                _copy(
                    rows[kernel.end_state + output, : last - first], trace[interval, output, first:]
                )
            for output in range(len(totals)):
                so_far = totals[output, first:last]
                new = rows[kernel.integrals + output]
                for lane in range(last - first):
                    if output < integral_count:
                        so_far[lane] += new[lane]
                    else:
                        so_far[lane] = max(so_far[lane], new[lane])


@uncounted
def _copy(source: Array, target: Array) -> None:
    """Copy to the start of `target`. On so few values, a slice's own assignment is far slower."""
    for index in range(len(source)):
        target[index] = source[index]
