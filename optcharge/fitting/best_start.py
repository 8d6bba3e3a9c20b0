"""Finds the SOC at which a log starts on a given cell, for both `fit` and `validate`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optcharge.cells.cell import Cell
from optcharge.fitting.log_rollout import LogRollout, even_rows
from optcharge.fitting.sampling import SPARE_DISCHARGE_FACTOR, row_weights
from optcharge.fitting.trace import Trace
from optcharge.numerics.line_search import golden_section

SCANNED_STARTS = 40
SCANNED_ROWS = 1500
REFINED_ROWS = 15_000
SCANNED_OVERRUN_SOC = 0.05  # The scan lets a log go this far past empty or full.
EXTRA_WIDTH_SOC = 0.002  # Of the bracket, since the scan's fewer rows move the best start a little.
PRECISION_SOC = 1e-4

# Outside this range the voltage is so steep that a few rows would decide the start.
MIDDLE_SOC = (0.1, 0.9)
STEEP_FACTOR = 0.02


class _Candidate(NamedTuple):
    """A start and its error. Candidates sort by the error."""

    error: float
    soc_start: float


def best_start(cell: Cell, trace: Trace) -> float:
    """Return the starting SOC with the least mean error in voltage, mostly while charging.

    A scan on a few rows finds the right valley, and a golden section on more rows closes in.
    """
    start_at_empty = -trace.gained_soc.min() - SCANNED_OVERRUN_SOC
    start_at_full = 1 + SCANNED_OVERRUN_SOC - trace.gained_soc.max()
    starts = np.sort(np.linspace(start_at_empty, start_at_full, SCANNED_STARTS))
    evaluate_roughly = _start_evaluator(cell, trace, SCANNED_ROWS)
    rough_soc = min(evaluate_roughly(start) for start in starts).soc_start

    width_soc = starts[1] - starts[0] + EXTRA_WIDTH_SOC
    bracket = (rough_soc - width_soc, rough_soc, rough_soc + width_soc)
    evaluate = _start_evaluator(cell, trace, REFINED_ROWS, rough_soc)
    best = golden_section(
        evaluate, lambda candidate: candidate.error, bracket, evaluate(rough_soc), PRECISION_SOC
    )
    return float(best.soc_start)


def _start_evaluator(
    cell: Cell, trace: Trace, row_count: int, rough_soc: float | None = None
) -> Callable[[float], _Candidate]:
    """Return a function that gives a start's error on about this many rows.

    The rows count as they do in a fit. Once the start is roughly known, those near empty and full
    count for less.
    """
    rows = even_rows(trace, row_count)
    rollout = LogRollout(cell, trace, rows)
    discharge_factor = SPARE_DISCHARGE_FACTOR if trace.long_charges else 1.0
    every_weight = row_weights(trace, discharge_factor)
    if rough_soc is not None:
        low_soc, high_soc = MIDDLE_SOC
        soc = rough_soc + trace.gained_soc
        every_weight[(soc < low_soc) | (soc > high_soc)] *= STEEP_FACTOR
    # Each chosen row stands for those since the one before.
    weights = np.diff(np.cumsum(every_weight)[rows], prepend=0)

    def evaluate(soc_start: float) -> _Candidate:
        errors_v = rollout.run(soc_start).voltage_v - trace.log.voltage_v[rows]
        error = np.nan_to_num(weights @ abs(errors_v), nan=np.inf)
        return _Candidate(error, soc_start)

    return evaluate
