"""Says what the logs can and can't determine, and which test would mend that."""

from collections.abc import Sequence

import numpy as np

from optcharge.cells.evidence import Source
from optcharge.files.errors import InputError
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

# What the logs must span to give an OCV, a resistance, activation energies and an RC pair.
LEAST_SPAN_SOC = 0.05
LEAST_SPAN_C = 0.08
LEAST_SPAN_K = 3.5
FEW_ROWS_AFTER_STEP = 8
LEAST_KINETIC_C = 0.9

# Two charges tell a resistance without any discharge if neither is slower, and they differ so much.
LEAST_REAL_C = 0.25
LEAST_RATE_RATIO = 1.5

# A log that is below all three of these is too slight to place.
SLIGHT_SOC = 0.02
SLIGHT_C = 0.2
SLIGHT_SHARE = 0.1  # Of the largest current in any log.

# How far a log may go past empty or full, without a note and without an error.
NOTED_OVERRUN_SOC = 0.05
MOST_OVERRUN_SOC = 0.2

HELD_SOC = 0.05  # A current is held if it puts in this much.
HELD_SHARE = 0.9

POOR_MV = 60
POOR_CHARGING_MV = 25
LOADED_C = 0.01
LOADED_PERCENTILES = (0.2, 99.8)  # A stray reading doesn't widen the range of temperature.
SOC_BINS = 10
MOST_THIN_BINS = 2


def check_enough(traces: Sequence[Trace]) -> None:
    """Raise an InputError if there is no OCV or no resistance to be had."""
    span_soc = max(trace.span_soc for trace in traces)
    if span_soc < LEAST_SPAN_SOC:
        raise InputError(
            f"the logs move the SOC by only {span_soc:.1%}, which can't give an OCV; add a slow "
            "charge or a pulse test over the range that you need, or check --capacity-ah and the "
            "logs' --units",
            "logs",
        )
    span_c = np.ptp(_c_rates(traces))
    if span_c < LEAST_SPAN_C:
        raise InputError(
            f"the current changes by only {span_c:.2g}C, which can't tell the resistance from the "
            "OCV; add a pulse test, or a charge at 0.5C or more with a rest before and after",
            "logs",
        )


def check_starts(traces: Sequence[Trace], soc_starts: Sequence[float | None]) -> None:
    """Raise an InputError if a start that was given takes its log far past empty or full."""
    for trace, start in zip(traces, soc_starts, strict=True):
        if start is None:
            continue
        if overrun_soc(trace, start) > min(MOST_OVERRUN_SOC, trace.span_soc / 2):
            reason = f"{trace.log.name} {_range_in_words(trace, start)}"
            raise InputError(f"{reason}; correct this or --capacity-ah", "--soc-start")


def slight_logs(traces: Sequence[Trace], soc_starts: Sequence[float | None]) -> list[int]:
    """Return the indices of the logs that move too little to be placed, and add no real current.

    Such a log fits about as well at many SOCs, so it would steer the fit by rounding errors.
    """
    peaks_c = [abs(trace.c_rate).max() for trace in traces]
    slight_c = min(SLIGHT_C, SLIGHT_SHARE * max(peaks_c))
    slight = []
    for index, trace in enumerate(traces):
        hardly_moves = trace.span_soc < SLIGHT_SOC
        if soc_starts[index] is None and hardly_moves and peaks_c[index] < slight_c:
            slight.append(index)
    return slight


def overrun_soc(trace: Trace, soc_start: float) -> float:
    """Return how far a log goes past empty or full."""
    past_empty = -soc_start - trace.gained_soc.min()
    past_full = soc_start + trace.gained_soc.max() - 1
    return float(max(past_empty, past_full, 0))


def has_dynamics(traces: Sequence[Trace]) -> bool:
    """Return whether a step in current is followed by enough rows to show an RC pair."""
    for trace in traces:
        if len(trace.step_rows):
            rows_after_step = len(trace.log.time_s) - trace.step_rows[0]
            if rows_after_step > FEW_ROWS_AFTER_STEP:
                return True
    return False


def spans_temperatures(traces: Sequence[Trace]) -> bool:
    """Return whether current flows over enough of a range to give activation energies."""
    coldest_degc, hottest_degc = loaded_range_degc(traces)
    return hottest_degc - coldest_degc >= LEAST_SPAN_K


def may_show_kinetics(traces: Sequence[Trace]) -> bool:
    """Return whether the current is ever high enough to tell a reaction from a resistor."""
    return bool(abs(_c_rates(traces)).max() >= LEAST_KINETIC_C)


def has_two_charging_rates(traces: Sequence[Trace]) -> bool:
    """Return whether the logs have long charges at two real rates that are well apart."""
    real_rates = [rate for rate in charging_c_rates(traces) if rate >= LEAST_REAL_C]
    return bool(real_rates) and max(real_rates) >= LEAST_RATE_RATIO * min(real_rates)


def charging_c_rates(traces: Sequence[Trace]) -> list[float]:
    """Return the mean rate of each long charge in the logs."""
    return [trace.mean_c_rate(rows) for trace in traces for rows in trace.long_charges]


def held_charge(trace: Trace) -> tuple[float, tuple[float, float]] | None:
    """Return the highest current that a log charges at for long, and its range of temperature then.

    A pulse or a stray row doesn't count. It is None if the log hardly charges.
    """
    charged_soc = np.cumsum(trace.charged_soc)
    lasts = np.searchsorted(charged_soc, charged_soc + HELD_SOC)
    firsts = np.flatnonzero(lasts < len(charged_soc))
    if not len(firsts):
        return None
    lasts = lasts[firsts]
    time_s = trace.log.time_s
    mean_c_rates = (
        3600 * (charged_soc[lasts] - charged_soc[firsts]) / (time_s[lasts] - time_s[firsts])
    )
    held_c_rate = min(mean_c_rates.max(), trace.c_rate.max())
    held_degc = trace.temperature_degc[trace.c_rate >= HELD_SHARE * held_c_rate]
    return held_c_rate * trace.capacity_ah, (held_degc.min(), held_degc.max())


def loaded_range_degc(traces: Sequence[Trace]) -> tuple[float, float]:
    """Return the lowest and highest temperatures at which current flows."""
    extremes_degc: list[float] = []
    for trace in traces:
        is_loaded = abs(trace.log.current_a) > LOADED_C * trace.capacity_ah
        if is_loaded.any():
            loaded_degc = trace.temperature_degc[is_loaded]
            extremes_degc.extend(np.percentile(loaded_degc, LOADED_PERCENTILES))
    return float(min(extremes_degc)), float(max(extremes_degc))


def misfit_notes(trace: Trace, source: Source) -> list[str]:
    """Return notes on a log that the fitted cell doesn't explain.

    The cell is the charge branch, so a log that has a long charge is judged on its charging alone.
    """
    notes = []
    if overrun_soc(trace, source.soc_start) > NOTED_OVERRUN_SOC:
        covered = _range_in_words(trace, source.soc_start)
        notes.append(f"The log {covered}, and only 0 to 1 was fitted. Check --capacity-ah.")
    is_poor = (source.charging_voltage_rmse_mv or 0) > POOR_CHARGING_MV
    if not trace.long_charges:
        is_poor |= source.voltage_rmse_mv > POOR_MV
    if is_poor:
        notes.append(
            "The cell fits the log poorly. "
            "Check with inspect that it was read right, and is this cell's."
        )
    return notes


def missing_test_notes(traces: Sequence[Trace], soc_starts: Array) -> list[str]:
    """Return notes on what the logs cover thinly or not at all."""
    notes = []
    thin_bins = _bins_with_one_current(traces, soc_starts)
    if len(thin_bins) > MOST_THIN_BINS:
        low_soc = thin_bins[0] / SOC_BINS
        high_soc = (thin_bins[-1] + 1) / SOC_BINS
        notes.append(
            f"Between SOC {low_soc:g} and {high_soc:g} the logs mostly have one current, so the "
            "resistance there is carried over from elsewhere, and the OCV and any thermal values "
            "hold its error. Add a pulse test, or a charge at another rate."
        )
    if _c_rates(traces).max() < LEAST_SPAN_C:
        notes.append("The logs hardly charge, so the cell is fitted to discharge. Add a charge.")
    if not spans_temperatures(traces):
        notes.append(
            "The logs are at one temperature, so no parameter depends on it. "
            "Add a pulse test at another."
        )
    if not has_dynamics(traces):
        notes.append("No log has a step in current, so there is no RC pair. Add a pulse test.")
    return notes


def _bins_with_one_current(traces: Sequence[Trace], soc_starts: Array) -> list[int]:
    """Return the bins of SOC that the logs visit, but at about one current only."""
    soc = np.concatenate(
        [start + trace.gained_soc for trace, start in zip(traces, soc_starts, strict=True)]
    )
    bin_of_row = (soc * SOC_BINS).astype(int).clip(0, SOC_BINS - 1)
    c_rates = _c_rates(traces)
    thin_bins = []
    for soc_bin in range(SOC_BINS):
        rates_in_bin = c_rates[bin_of_row == soc_bin]
        if len(rates_in_bin) and np.ptp(rates_in_bin) < LEAST_SPAN_C:
            thin_bins.append(soc_bin)
    return thin_bins


def _c_rates(traces: Sequence[Trace]) -> Array:
    return np.concatenate([trace.c_rate for trace in traces])


def _range_in_words(trace: Trace, soc_start: float) -> str:
    low_soc = soc_start + trace.gained_soc.min()
    high_soc = soc_start + trace.gained_soc.max()
    return f"runs from SOC {low_soc:.2f} to {high_soc:.2f}"
