"""The charge that moved between rows: the current's integral, checked against a counter."""

from dataclasses import replace

import numpy as np

from optcharge.fitting.logs.counters import Counter, best_counter, soc_counter
from optcharge.fitting.logs.intervals import CLEAR_CHANGE_V, LONG_ROW_S, NEGLIGIBLE, Intervals
from optcharge.fitting.logs.log import Flow
from optcharge.fitting.logs.rows import Rows
from optcharge.numerics.arrays import Array

# Of the log's range of charge. Close rows miss a little of a current that changes quickly.
SAMPLING_ERROR = 0.01
FAR_OFF = 0.2  # A counter that differs by this share of an interval's charge shows a gap.


def witness(rows: Rows, intervals: Intervals, soc: Array | None) -> Counter | None:
    """Return the best count of charge that the log has: a counter, or else its SOC."""
    counter = best_counter(rows, intervals)
    by_soc = None if soc is None else soc_counter(rows.sources["soc"], soc, intervals)
    if counter and by_soc and counter.restarts:
        # A counter that starts again at each step has nothing of the steps that weren't logged.
        is_missed = intervals.is_long & (np.nan_to_num(counter.moved_ah) == 0)
        is_missed &= abs(by_soc.moved_ah) > 1.5 * by_soc.resolution_ah
        if is_missed.any():
            moved_ah = np.where(is_missed, by_soc.moved_ah, counter.moved_ah)
            title = f"{counter.title} with {by_soc.title}"
            counter = replace(counter, title=title, moved_ah=moved_ah)
    return counter or by_soc


def flow_between_rows(rows: Rows, intervals: Intervals, counter: Counter | None) -> Flow | None:
    """Return how charge flowed, with notes, or None if that is just as the current has it."""
    mean_a = np.where(intervals.is_gap, 0.0, intervals.mean_current_a)
    flow = Flow(mean_a, mean_a * intervals.duration_s / 3600, intervals.is_gap)
    counted = _counted_flow(rows, intervals, flow, counter) if counter else None
    flow = counted or flow

    is_empty_gap = flow.is_gap & (flow.moved_ah == 0)
    if is_empty_gap.any():
        rows.notes.append(f"{_gaps(rows, is_empty_gap)} No current was taken to flow there.")
    is_unexplained = flow.is_gap & (flow.moved_ah * intervals.rise_v <= 0)
    if (is_unexplained & (abs(intervals.rise_v) > 3 * CLEAR_CHANGE_V)).any():
        rows.notes.append(
            "The voltage jumps across a gap, so charge may have moved that isn't counted. "
            "If it did, export the cycler's running count of charge too, or split the file there."
        )
    return flow if counted or flow.is_gap.any() else None


def _counted_flow(rows: Rows, intervals: Intervals, logged: Flow, counter: Counter) -> Flow | None:
    """Return the flow as the counter corrects it, or None if the two agree."""
    is_known = np.isfinite(counter.moved_ah) & ~_was_set(rows, intervals, counter)
    counted_ah = np.where(is_known, counter.moved_ah, logged.moved_ah)
    least_count_ah = _least_count_ah(intervals, counter)
    range_ah = np.ptp(logged.moved_ah.cumsum())
    tolerance_ah = NEGLIGIBLE * range_ah

    # The integral is smoother than a rounded count, so it stays wherever it might be right.
    differs = abs(counted_ah - logged.moved_ah) > 1.5 * least_count_ah
    moved_ah = np.where(differs, counted_ah, logged.moved_ah)
    rounding_ah = 3 * least_count_ah * np.sqrt(1 + counter.restarts)
    if _drift_ah(moved_ah, counted_ah) > tolerance_ah + rounding_ah:
        moved_ah = counted_ah
    drift_ah = _drift_ah(moved_ah, logged.moved_ah)
    is_distant = intervals.duration_s > LONG_ROW_S
    distant_drift_ah = _drift_ah(moved_ah * is_distant, logged.moved_ah * is_distant)
    if drift_ah <= SAMPLING_ERROR * range_ah and distant_drift_ah <= tolerance_ah:
        return None

    is_gap = np.where(differs, _shows_gap(intervals, moved_ah, tolerance_ah), logged.is_gap)
    mean_a = logged.mean_current_a.copy()
    is_sparse = differs & is_distant
    mean_a[is_sparse] = 3600 * moved_ah[is_sparse] / intervals.duration_s[is_sparse]
    mean_a[is_gap] = 0

    rows.sources["charge"] = f"{counter.title}, in {counter.unit}"
    rows.notes.append(
        f"The current's integral differs from {counter.title} by up to "
        f"{drift_ah:.3g} Ah, so the charge was taken from that column."
    )
    has_charge = is_gap & (moved_ah != 0)
    if has_charge.any():
        unlogged = f"{counter.title} shows that {moved_ah[has_charge].sum():.4g} Ah moved there."
        rows.notes.append(f"{_gaps(rows, has_charge)} {unlogged}")
    return Flow(mean_a, moved_ah, is_gap)


def _was_set(rows: Rows, intervals: Intervals, counter: Counter) -> np.ndarray:
    """Find, and note, where a counter jumps further than the cell can have been taken."""
    reach_ah = abs(intervals.current_a).max() * (intervals.duration_s + 10) / 3600
    is_jump = abs(counter.moved_ah) > 2 * reach_ah + 2 * _least_count_ah(intervals, counter)
    # Parts that were pasted together may have no time between them, but the voltage shows it.
    along_v = np.sign(counter.moved_ah) * intervals.rise_v
    was_set = is_jump & ~intervals.is_long & ~(along_v > CLEAR_CHANGE_V / 3)
    if was_set.any():
        rows.notes.append(
            f"{counter.title} jumps with no current to match on {was_set.sum()} rows, from line "
            f"{rows.line(int(was_set.argmax()))}. The current was used there."
        )
    return was_set


def _least_count_ah(intervals: Intervals, counter: Counter) -> float:
    """Return a counter's least step, which is more than its last digit if it is seldom updated."""
    sizes_ah = abs(counter.moved_ah[intervals.is_one_way & ~intervals.is_long])
    counts_ah = sizes_ah[sizes_ah > 0]
    stalls = (sizes_ah == 0).sum()
    if len(counts_ah) and stalls > 0.2 * len(sizes_ah):
        return max(float(np.median(counts_ah)), counter.resolution_ah)
    return counter.resolution_ah


def _shows_gap(intervals: Intervals, moved_ah: Array, tolerance_ah: float) -> np.ndarray:
    """Find the intervals whose charge the logged current can't account for."""
    integral_ah = intervals.mean_current_a * intervals.duration_s / 3600
    larger_ah = np.maximum(abs(moved_ah), abs(integral_ah))
    is_far_off = abs(moved_ah - integral_ah) > np.maximum(FAR_OFF * larger_ah, tolerance_ah)
    lowest_ah, highest_ah = intervals.bounds_ah
    is_between = (lowest_ah <= moved_ah) & (moved_ah <= highest_ah)
    is_beyond_reach = abs(moved_ah) > 2 * np.maximum(-lowest_ah, highest_ah)
    is_explained = is_between & intervals.is_one_way
    return is_far_off & ~is_explained & (intervals.is_long | is_beyond_reach)


def _drift_ah(moved_ah: Array, other_ah: Array) -> float:
    """Return how far apart two running totals ever get."""
    return float(abs(np.cumsum(moved_ah - other_ah)).max())


def _gaps(rows: Rows, is_gap: np.ndarray) -> str:
    line = rows.line(int(is_gap.argmax()))
    if is_gap.sum() == 1:
        return f"The log has a gap before line {line}."
    return f"The log has {is_gap.sum()} gaps, the first before line {line}."
