"""Chooses the rows of a log that a fit is made on, and how much each one counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optcharge.fitting.coverage import has_two_charging_rates
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

# Each weight is beside that of a charge at 1C over the whole range of SOC.
DISCHARGE_WEIGHT = 0.12
STEP_WEIGHT = 0.22
TIME_WEIGHT = 0.02
START_WEIGHT = 0.02
LEAST_WEIGHT = 1e-15
SPARE_DISCHARGE_FACTOR = 0.05  # On a discharge and the rest after it, where charges are enough.

RATE_EXPONENT = 0.3  # A row's weight goes as its C-rate to this power.
BIN_SOC = 0.02
STEP_FADE_S = 2  # After about this long, a row's weight falls as one over the time since the step.
SHORTEST_ROW_S = 1e-3
# A log with real current counts as covering a little more SOC, so that short pulses have a say.
PULSE_C = 0.2
PULSE_SOC = 0.1

MIDDLE_SOC = (0.06, 0.95)
NEAR_END_FACTOR = 0.2  # On the weight of a row outside that range.
PAST_END_SOC = 1e-3
PAST_END_FACTOR = 1e-6  # On the weight of a row that far past empty or full.


class Sample(NamedTuple):
    """Some rows of a log in rising order, and the weight of each."""

    rows: np.ndarray
    weights: Array


def discharge_factor_for(traces: Sequence[Trace]) -> float:
    """Return a further factor on the weight of these logs' discharges, and of the rests after them.

    A cell is fitted to be charged. But until it has been charged at two rates, only the discharges
    can tell its resistance from its OCV.
    """
    return SPARE_DISCHARGE_FACTOR if has_two_charging_rates(traces) else 1.0


def sample(
    trace: Trace, count: int, discharge_factor: float = 1.0, soc_start: float | None = None
) -> Sample:
    """Return at most `count` rows, which stand for the whole log.

    This is systematic sampling: rows are taken at equal steps of the cumulative weight. It uses no
    random numbers, and keeps the fit's time from growing with the log.

    Args:
        trace: The log.
        count: How many draws to make. A row that is drawn twice has twice the weight.
        discharge_factor: On the weight of a discharge, and of the rest after it.
        soc_start: Where the log starts, if known. Rows near empty or full then count for less.
    """
    cumulative = np.cumsum(row_weights(trace, discharge_factor, soc_start) + LEAST_WEIGHT)
    total = cumulative[-1]
    levels = (np.arange(count) + 0.5) / count * total
    rows, draws = np.unique(np.searchsorted(cumulative, levels), return_counts=True)
    return Sample(rows, draws * total / count)


def row_weights(trace: Trace, discharge_factor: float, soc_start: float | None = None) -> Array:
    """Return how much each row matters. Charging counts most."""
    has_pulses = abs(trace.log.current_a).max() > PULSE_C * trace.capacity_ah
    extent_soc = min(trace.span_soc + (PULSE_SOC if has_pulses else 0), 1)
    weights = _weights_by_charge(trace)
    weights += extent_soc * _weights_by_time(trace)
    weights[trace.follows_discharge] *= discharge_factor
    if soc_start is not None:
        weights *= _factors_near_ends(soc_start + trace.gained_soc)
    # The cell is relaxed at a start, which places it best.
    weights[0] += extent_soc * START_WEIGHT
    weights[trace.restarts] += extent_soc * START_WEIGHT
    return weights


def _weights_by_charge(trace: Trace) -> Array:
    """Weigh rows by the SOC that they cover, and more at a higher rate.

    A stretch of SOC that is crossed many times counts once in each direction.
    """
    gained_soc = trace.gained_soc
    is_charging = trace.log.current_a > 0
    moved_soc = np.where(trace.restarts, 0, abs(np.diff(gained_soc, prepend=0)))
    soc_bin = ((gained_soc - gained_soc.min()) // BIN_SOC).astype(int)
    directed_bin = 2 * soc_bin + is_charging
    crossings = np.maximum(np.bincount(directed_bin, moved_soc) / BIN_SOC, 1)
    emphasis = np.where(is_charging, 1, DISCHARGE_WEIGHT) * abs(trace.c_rate) ** RATE_EXPONENT
    return moved_soc / crossings[directed_bin] * emphasis


def _weights_by_time(trace: Trace) -> Array:
    """Weigh rows by how long they last, and more after a step, which shows the time constants."""
    time_s = trace.log.time_s
    duration_s = trace.logged_s.clip(SHORTEST_ROW_S)
    steps_so_far = np.searchsorted(trace.step_rows, np.arange(len(time_s)), side="right")
    last_step_row = np.append(0, trace.step_rows)[steps_so_far]
    since_step_s = time_s - time_s[last_step_row]
    recency = np.where(last_step_row > 0, duration_s / (since_step_s + duration_s + STEP_FADE_S), 0)
    after_steps = STEP_WEIGHT * recency / (recency.sum() or 1)
    throughout = TIME_WEIGHT * duration_s / duration_s.sum()
    return after_steps + throughout


def _factors_near_ends(soc: Array) -> Array:
    """Return the factor on each row's weight, which is less near empty and full."""
    low, high = MIDDLE_SOC
    factors = np.ones(len(soc))
    factors[(soc < low) | (soc > high)] = NEAR_END_FACTOR
    factors[(soc < -PAST_END_SOC) | (soc > 1 + PAST_END_SOC)] = PAST_END_FACTOR
    return factors
