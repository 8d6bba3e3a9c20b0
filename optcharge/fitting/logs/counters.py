"""A cycler's own count of charge, as the charge that moved between rows.

A counter may be signed either way or not at all, may be one of a pair for charge and discharge, and
may start again at any step or cycle. Its heading seldom says which. So every way of reading it is
tried, and one is believed if it agrees with the current where that is steady and closely logged.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from optcharge.fitting.logs.intervals import CLEAR_CHANGE_V, LONG, LONG_ROW_S, Intervals, before
from optcharge.fitting.logs.rows import Rows
from optcharge.fitting.logs.signs import named_direction
from optcharge.fitting.logs.units import UNITS, symbol
from optcharge.numerics.arrays import Array

MOST_MISFIT = 0.2
GUESSED_UNITS = ("ah", "mah", "as")
LEAST_SOC_COUNTS = 5  # An SOC must move by this many of its last digit, to show the capacity.


@dataclass(frozen=True, eq=False)
class Counter:
    """One way of reading a counter.

    Attributes:
        title: Its heading, or those of a pair.
        unit: Its unit, as people write it.
        moved_ah: The charge put in before each row, or NaN where it doesn't tell.
        resolution_ah: The value of its last digit.
        restarts: How often it starts again.
    """

    title: str
    unit: str
    moved_ah: Array
    resolution_ah: float
    restarts: int = 0


def best_counter(rows: Rows, intervals: Intervals) -> Counter | None:
    """Return the counter that tells most, or None, with a note, if none can be believed."""
    readings = list(_readings(rows, intervals))
    misfits = [_misfit(counter, intervals) for counter in readings]
    believed = [c for c, misfit in zip(readings, misfits, strict=True) if misfit <= MOST_MISFIT]
    if believed:
        return min(believed, key=lambda counter: _shortcomings(counter, intervals))
    if not readings:
        return None
    closest = readings[int(np.argmin(misfits))]
    steady = _steady_rows(closest, intervals)
    counted_ah = abs(closest.moved_ah[steady]).sum()
    integral_ah = abs(intervals.mean_current_a * intervals.duration_s)[steady].sum() / 3600
    rows.notes.append(
        f"{closest.title} doesn't follow the current: it counts {counted_ah:.4g} Ah where the "
        f"current gives {integral_ah:.4g} Ah. The current was used; check --units."
    )
    return None


def soc_counter(title: str, soc: Array, intervals: Intervals) -> Counter | None:
    """Return an SOC column as a counter, if it moves enough under current to show the capacity.

    An SOC is often an estimate, so it tells only of the intervals that the current leaves in doubt.
    """
    gained = soc - before(soc)
    steady = intervals.is_one_way & ~intervals.is_step & ~intervals.is_long
    followed = gained[steady] @ np.sign(intervals.current_a[steady])
    resolution = _last_digit(soc)
    if followed <= LEAST_SOC_COUNTS * resolution:
        return None
    integral_ah = abs(intervals.mean_current_a * intervals.duration_s)[steady].sum() / 3600
    capacity_ah = integral_ah / followed
    is_sparse_step = intervals.is_step & ~intervals.is_rest & (intervals.duration_s > LONG_ROW_S)
    is_uncertain = intervals.is_long | is_sparse_step
    moved_ah = np.where(is_uncertain, capacity_ah * gained, np.nan)
    return Counter(title, f"shares of {capacity_ah:.4g} Ah", moved_ah, capacity_ah * resolution)


def paired_direction(rows: Rows) -> Array | None:
    """Return 1 on the rows that charge and -1 on those that discharge, by a pair of counters."""
    for into, out_of in _pairs(rows):
        charged = abs(np.nan_to_num(rows.values(into)))
        discharged = abs(np.nan_to_num(rows.values(out_of)))
        net = (charged - before(charged)).clip(0) - (discharged - before(discharged)).clip(0)
        moving = np.flatnonzero(net)
        if len(moving):
            # On a step's first row nothing has been counted yet.
            next_moving = np.searchsorted(moving, np.arange(len(net))).clip(max=len(moving) - 1)
            return np.sign(net[moving[next_moving]])
    return None


def _pairs(rows: Rows) -> Iterator[tuple[int, int]]:
    """Yield the positions of each counter of charge and its partner for discharge."""
    named = {at: named_direction(rows.title(at)) for at in rows.candidates("charge")}
    charging = [at for at in named if named[at] > 0]
    discharging = [at for at in named if named[at] < 0]
    for into in charging:
        for out_of in discharging:
            if rows.unit("charge", into) == rows.unit("charge", out_of):
                yield into, out_of


def _readings(rows: Rows, intervals: Intervals) -> Iterator[Counter]:
    """Yield every way of reading the counters, with the plainest first."""
    for into, out_of in _pairs(rows):
        for unit in _units(rows, into):
            charged = _column(rows, into, unit, intervals, is_signed=False)
            discharged = _column(rows, out_of, unit, intervals, is_signed=False)
            if _ever_moves(charged) or _ever_moves(discharged):
                yield _net(charged, discharged)

    # Where no current flows, only the voltage shows which way an unsigned counter went.
    flow_a = np.where(intervals.is_flowing, intervals.current_a, before(intervals.current_a))
    direction = np.sign(np.where(intervals.is_rest, intervals.rise_v, flow_a))
    for at in rows.candidates("charge"):
        for unit in _units(rows, at):
            signed = _column(rows, at, unit, intervals, is_signed=True)
            if not _ever_moves(signed):
                continue
            yield signed
            yield _column(rows, at, unit, intervals, is_signed=True, sign=-1)
            unsigned = _column(rows, at, unit, intervals, is_signed=False)
            yield replace(unsigned, moved_ah=direction * unsigned.moved_ah)
            if way := named_direction(rows.title(at)):
                is_other_way = (way * flow_a < 0) & ~intervals.is_rest
                one_way_ah = np.where(is_other_way, np.nan, way * unsigned.moved_ah)
                yield replace(unsigned, moved_ah=one_way_ah)


def _units(rows: Rows, position: int) -> tuple[str, ...]:
    unit = rows.unit("charge", position)
    return (unit,) if unit else GUESSED_UNITS


def _ever_moves(counter: Counter) -> bool:
    return bool(np.nan_to_num(counter.moved_ah).any())


def _net(charged: Counter, discharged: Counter) -> Counter:
    return Counter(
        f"{charged.title} less {discharged.title}",
        charged.unit,
        charged.moved_ah - discharged.moved_ah,
        min(charged.resolution_ah, discharged.resolution_ah),
        max(charged.restarts, discharged.restarts),
    )


def _column(
    rows: Rows,
    position: int,
    unit: str,
    intervals: Intervals,
    is_signed: bool,
    sign: int = 1,
) -> Counter:
    """Read one column as a signed count, or as one that only grows until it starts again."""
    size_ah = UNITS["charge"][unit].size
    values = rows.values(position)
    resolution_ah = size_ah * _last_digit(values)
    # One of a pair may be left blank while the other counts.
    count_ah = size_ah * (sign * values if is_signed else abs(_blank_as_idle(rows, position)))
    moved_ah = count_ah - before(count_ah)

    falls = moved_ah < -1.5 * resolution_ah
    restarts = _falls_back_to_zero(count_ah, resolution_ah, intervals) if is_signed else falls
    restarts |= _holds_one_step(count_ah, resolution_ah, intervals)

    # What a counter shows after a restart leaves out the end of any step that was running.
    is_complete = ~before(intervals.is_flowing) & intervals.is_flowing & (count_ah != 0)
    moved_ah[restarts] = np.where(is_complete, count_ah, np.nan)[restarts]
    return Counter(rows.title(position), symbol(unit), moved_ah, resolution_ah, int(restarts.sum()))


def _blank_as_idle(rows: Rows, position: int) -> Array:
    values = rows.values(position)
    for pair in _pairs(rows):
        if position in pair:
            either_counts = np.isfinite(rows.values(pair[0])) | np.isfinite(rows.values(pair[1]))
            return np.where(either_counts, np.nan_to_num(values), np.nan)
    return values


def _falls_back_to_zero(count_ah: Array, resolution_ah: float, intervals: Intervals) -> np.ndarray:
    """Find where a signed count is next to zero, and no logged current took it there."""
    lowest_ah, highest_ah = intervals.bounds_ah
    margin_ah = 2 * resolution_ah + 0.1 * np.maximum(-lowest_ah, highest_ah)
    moved_ah = count_ah - before(count_ah)
    is_unexplained = (moved_ah < lowest_ah - margin_ah) | (moved_ah > highest_ah + margin_ah)
    one_row_s = np.minimum(intervals.duration_s, LONG * intervals.usual_s)
    one_row_ah = abs(intervals.current_a) * one_row_s / 3600
    is_near_zero = abs(count_ah) <= 1.1 * one_row_ah + resolution_ah
    return is_unexplained & is_near_zero & (abs(count_ah) < abs(before(count_ah)))


def _holds_one_step(count_ah: Array, resolution_ah: float, intervals: Intervals) -> np.ndarray:
    """Find the steps with one row, whose count is their own charge without that of the last."""
    own_ah = abs(intervals.current_a) * intervals.duration_s / 3600
    is_own = abs(abs(count_ah) - own_ah) < 0.01 * own_ah
    had_count = abs(before(count_ah)) > 0.02 * own_ah + resolution_ah
    return intervals.is_step & is_own & had_count & (count_ah != before(count_ah))


def _last_digit(values: Array) -> float:
    """Return the largest power of ten, up to 1, of which every value is a multiple."""
    known = values[np.isfinite(values)]
    sample = known[:: len(known) // 5000 + 1]
    for decimals in range(9):
        scaled = sample * 10.0**decimals
        if (abs(scaled - scaled.round()) < 1e-4).all() and sample.round(decimals).any():
            return 10.0**-decimals
    return 1e-9


def _steady_rows(counter: Counter, intervals: Intervals) -> np.ndarray:
    """Find the intervals on which a counter can be held against the current."""
    usable = ~intervals.is_long & np.isfinite(counter.moved_ah) & (intervals.duration_s > 0)
    steady = usable & intervals.is_one_way
    if not steady.any():
        steady = usable & intervals.is_flowing  # Each pulse has one row.
    lowest_ah, highest_ah = intervals.bounds_ah
    reach_ah = np.maximum(-lowest_ah, highest_ah) + counter.resolution_ah
    jumps = steady & (abs(counter.moved_ah) > 20 * reach_ah)
    return steady & ~jumps if jumps.sum() < 0.05 * steady.sum() else steady


def _misfit(counter: Counter, intervals: Intervals) -> float:
    """Return the share by which a counter disagrees with the current, beyond its rounding."""
    steady = _steady_rows(counter, intervals)
    if not steady.any():
        return MOST_MISFIT  # Nothing speaks for it or against it.
    lowest_ah, highest_ah = intervals.bounds_ah
    excess_ah = 0.0
    for way in (steady & (intervals.current_a > 0), steady & (intervals.current_a < 0)):
        counted_ah = counter.moved_ah[way].sum()
        stretches = (way & ~before(way)).sum()
        rounding_ah = counter.resolution_ah * np.sqrt(stretches)
        beyond_ah = max(lowest_ah[way].sum() - counted_ah, counted_ah - highest_ah[way].sum())
        excess_ah += max(beyond_ah - rounding_ah, 0)
    return float(2 * excess_ah / (abs(lowest_ah) + abs(highest_ah))[steady].sum())


def _shortcomings(counter: Counter, intervals: Intervals) -> tuple[float, ...]:
    """Return what ranks the counters that are believed, from the weightiest."""
    is_clear = intervals.is_rest & (abs(intervals.rise_v) > CLEAR_CHANGE_V)
    against_voltage = (is_clear & (counter.moved_ah * intervals.rise_v < 0)).sum()
    unknown = np.isnan(counter.moved_ah).sum()
    misfit = round(_misfit(counter, intervals), 1)
    return misfit, against_voltage, unknown + counter.restarts
