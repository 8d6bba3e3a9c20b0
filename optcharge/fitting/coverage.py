"""What the logs can and can't determine, and which test would mend that."""

from collections.abc import Sequence

import numpy as np

from optcharge.cells.evidence import Source
from optcharge.files.errors import InputError
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

LEAST_SOC, LEAST_C = 0.05, 0.08
LEAST_SPREAD_K = 3.5
SLIGHT_SOC = 0.02
SLIGHT_C = 0.2
SLIGHT_SHARE = 0.1  # Of the largest current in any log.
BINS = 10
NOTED_OUTSIDE, MOST_OUTSIDE = 0.05, 0.2
POOR_MV, POOR_CHARGING_MV = 60, 25


def check_enough(traces: Sequence[Trace]) -> None:
    """Raise if there is no OCV or no resistance to be had."""
    if (span := max(np.ptp(trace.gained_soc) for trace in traces)) < LEAST_SOC:
        raise InputError(
            f"the logs move the SOC by only {span:.1%}, which can't give an OCV; add a slow charge or a pulse test "
            "over the range that you need, or check --capacity-ah and the logs' --units",
            "logs",
        )
    rates = np.concatenate([trace.log.current_a / trace.capacity_ah for trace in traces])
    if np.ptp(rates) < LEAST_C:
        reason = f"the current changes by only {np.ptp(rates):.2g}C, which can't tell the resistance from the OCV"
        raise InputError(
            f"{reason}; add a pulse test, or a charge at 0.5C or more with a rest before and after",
            "logs",
        )


def slight_logs(traces: Sequence[Trace], soc_starts: Sequence[float | None]) -> list[int]:
    """Return the indices of the logs that move too little to be placed, and add no real current.

    Such a log fits about as well at many SOCs, so it would steer the fit by rounding errors.
    """
    peaks_c = [abs(trace.log.current_a).max() / trace.capacity_ah for trace in traces]
    slight_c = min(SLIGHT_C, SLIGHT_SHARE * max(peaks_c))
    slight = []
    for index, trace in enumerate(traces):
        hardly_moves = np.ptp(trace.gained_soc) < SLIGHT_SOC
        if soc_starts[index] is None and hardly_moves and peaks_c[index] < slight_c:
            slight.append(index)
    return slight


def outside(trace: Trace, soc_start: float) -> float:
    """How far the log goes past empty or full."""
    return float(
        max(-soc_start - trace.gained_soc.min(), soc_start + trace.gained_soc.max() - 1, 0)
    )


def check_starts(traces: Sequence[Trace], soc_starts: Sequence[float | None]) -> None:
    for trace, start in zip(traces, soc_starts, strict=True):
        if start is not None and outside(trace, start) > min(
            MOST_OUTSIDE, np.ptp(trace.gained_soc) / 2
        ):
            raise InputError(f"{_span(trace, start)}; correct this or --capacity-ah", "--soc-start")


def _span(trace: Trace, start: float) -> str:
    low, high = start + trace.gained_soc.min(), start + trace.gained_soc.max()
    return f"{trace.log.name} runs from SOC {low:.2f} to {high:.2f}"


def doubts(traces: Sequence[Trace], sources: Sequence[Source]) -> list[str]:
    """Notes on logs that the cell doesn't explain."""
    notes = []
    for trace, source in zip(traces, sources, strict=True):
        if outside(trace, source.soc_start) > NOTED_OUTSIDE:
            notes.append(
                f"{_span(trace, source.soc_start)}, and only 0 to 1 was fitted. Check --capacity-ah."
            )
        if (
            source.voltage_rmse_mv > POOR_MV
            or (source.charging_voltage_rmse_mv or 0) > POOR_CHARGING_MV
        ):
            notes.append(
                f"The cell fits {source.name} poorly. Check with inspect that it was read right, and is this cell's."
            )
    return notes


def has_dynamics(traces: Sequence[Trace]) -> bool:
    """Whether a step in current is followed closely enough to show an RC pair."""
    return any(len(trace.steps) and len(trace.log.time_s) - trace.steps[0] > 8 for trace in traces)


def spans_temperatures(traces: Sequence[Trace]) -> bool:
    return bool(np.ptp(loaded_degc(traces)) >= LEAST_SPREAD_K)


def loaded_degc(traces: Sequence[Trace]) -> tuple[float, float]:
    """The range of temperature over which current flows."""
    degc = [
        trace.temperature_degc[abs(trace.log.current_a) > 0.01 * trace.capacity_ah]
        for trace in traces
    ]
    low, high = np.percentile(
        np.concatenate([np.percentile(values, [0.2, 99.8]) for values in degc if len(values)]),
        [0, 100],
    )
    return float(low), float(high)


def gaps(traces: Sequence[Trace], soc_starts: Array) -> list[str]:
    """Notes on what is thinly covered."""
    soc = np.concatenate(
        [start + trace.gained_soc for trace, start in zip(traces, soc_starts, strict=True)]
    )
    rates, notes = np.concatenate([trace.log.current_a / trace.capacity_ah for trace in traces]), []
    place = (soc * BINS).astype(int).clip(0, BINS - 1)
    thin = [k for k in range(BINS) if (place == k).any() and np.ptp(rates[place == k]) < LEAST_C]
    if len(thin) > 2:
        notes.append(
            f"Between SOC {thin[0] / BINS:g} and {(thin[-1] + 1) / BINS:g} the logs mostly have one current, so the "
            "resistance there is carried over from elsewhere, and the OCV and any thermal values hold its error. "
            "Add a pulse test, or a charge at another rate."
        )
    if rates.max() < LEAST_C:
        notes.append("The logs hardly charge, so the cell is fitted to discharge. Add a charge.")
    if not spans_temperatures(traces):
        notes.append(
            "The logs are at one temperature, so no parameter depends on it. Add a pulse test at another."
        )
    if not has_dynamics(traces):
        notes.append("No log has a step in current, so there is no RC pair. Add a pulse test.")
    return notes
