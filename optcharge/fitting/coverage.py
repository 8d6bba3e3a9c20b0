"""What the logs can and can't determine, and which test would mend that."""

from collections.abc import Sequence

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.trace import Trace
from optcharge.problem.system import Array

LEAST_SOC, LEAST_C = 0.05, 0.08
LEAST_SPREAD_K = 3.5
BINS = 10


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
            f"{reason}; add a pulse test, or a charge at 0.5C or more with a rest before and after", "logs"
        )


def has_dynamics(traces: Sequence[Trace]) -> bool:
    """Whether a step in current is followed closely enough to show an RC pair."""
    return any(len(trace.steps) and len(trace.log.time_s) - trace.steps[0] > 8 for trace in traces)


def spans_temperatures(traces: Sequence[Trace]) -> bool:
    return bool(np.ptp(loaded_degc(traces)) >= LEAST_SPREAD_K)


def loaded_degc(traces: Sequence[Trace]) -> tuple[float, float]:
    """The range of temperature over which current flows."""
    degc = [trace.temperature_degc[abs(trace.log.current_a) > 0.01 * trace.capacity_ah] for trace in traces]
    low, high = np.percentile(
        np.concatenate([np.percentile(values, [0.2, 99.8]) for values in degc if len(values)]), [0, 100]
    )
    return float(low), float(high)


def gaps(traces: Sequence[Trace], soc_starts: Array) -> list[str]:
    """Notes on what is thinly covered."""
    soc = np.concatenate([start + trace.gained_soc for trace, start in zip(traces, soc_starts, strict=True)])
    rates, notes = np.concatenate([trace.log.current_a / trace.capacity_ah for trace in traces]), []
    place = (soc * BINS).astype(int).clip(0, BINS - 1)
    thin = [k for k in range(BINS) if (place == k).any() and np.ptp(rates[place == k]) < LEAST_C]
    if len(thin) > 2:
        notes.append(
            f"Between SOC {thin[0] / BINS:g} and {(thin[-1] + 1) / BINS:g} the logs mostly have one current, so the "
            "resistance there is carried over from elsewhere, and the OCV holds its error. Add a pulse test, or a "
            "charge at another rate."
        )
    if rates.max() < LEAST_C:
        notes.append("The logs hardly charge, so the cell is fitted to discharge. Add a charge.")
    if not spans_temperatures(traces):
        notes.append("The logs are at one temperature, so no parameter depends on it. Add a pulse test at another.")
    if not has_dynamics(traces):
        notes.append("No log has a step in current, so there is no RC pair. Add a pulse test.")
    return notes
