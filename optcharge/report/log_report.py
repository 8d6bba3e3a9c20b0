"""Logs, fits and validations in the terminal."""

from collections.abc import Sequence
from dataclasses import replace

from optcharge.cells.evidence import Errors, Source
from optcharge.cells.thevenin import Thevenin
from optcharge.fitting.logs.log import Log
from optcharge.fitting.validation import Validation
from optcharge.report.terminal import (
    print_paragraph,
    print_safety_margins,
    print_table,
    print_text,
    print_title,
)
from optcharge.report.wording import number_or_dash, part_name, printable

SIGNAL_OF_COLUMN = {
    "current": "current_a",
    "voltage": "voltage_v",
    "temperature": "temperature_degc",
    "ambient": "ambient_degc",
}
ERROR_HEADINGS = ("Voltage RMSE, mV", "While charging, mV", "Temperature RMSE, K")
MOST_IN_FULL = 4


def print_logs(logs: list[Log]) -> None:
    """Print a file's logs. Of many, only the first is shown in full, and each gets a line."""
    if len(logs) <= MOST_IN_FULL:
        for log in logs:
            _print_log(log)
        return
    distinct_notes = dict.fromkeys(note for log in logs for note in log.notes)
    _print_log(replace(logs[0], notes=tuple(distinct_notes)))
    print_title(f"All {len(logs)} parts, of which --part chooses some")
    print_table(["Part", "Rows", "Time, s", "Charge, Ah", "Voltage, V"], map(_part_row, logs))


def _part_row(log: Log) -> list[str]:
    return [
        part_name(log),
        f"{len(log.time_s):,}",
        f"{log.time_s[-1]:.6g}",
        f"{log.charge_ah[-1]:.4g}",
        f"{log.voltage_v[0]:.3f} to {log.voltage_v[-1]:.3f}",
    ]


def _print_log(log: Log) -> None:
    """Print where each signal was read from, its range, and the reader's notes."""
    print_title(printable(f"{log.name}: {len(log.time_s):,} rows"))
    rows = [["time_s", log.columns["time"], "0", f"{log.time_s[-1]:.6g}"]]
    for column, signal in SIGNAL_OF_COLUMN.items():
        values = getattr(log, signal)
        if values is not None:
            rows.append([signal, log.columns[column], f"{values.min():.5g}", f"{values.max():.5g}"])
    source = log.columns.get("charge", "counted from the current")
    rows.append(["charge_ah", source, f"{log.charge_ah.min():.5g}", f"{log.charge_ah.max():.5g}"])
    print_table(["", "From the column", "Lowest", "Highest"], rows, text_columns=(0, 1))
    print_text("".join(f"\n{printable(note)}" for note in log.notes))


def print_fit(cell: Thevenin) -> None:
    """Print a fitted cell: its parts, its errors on each log, and what the data covered."""
    evidence = cell.evidence
    assert evidence
    print_title(printable(f"{cell.name}: {_fitted_parts(cell)}"))
    rows = [
        [
            source.name,
            f"{source.soc_start:.3f}",
            number_or_dash(source.ambient_degc, ".1f"),
            *_error_figures(source),
        ]
        for source in evidence.sources
    ]
    print_table(["Log", "First SOC", "Ambient, °C", *ERROR_HEADINGS], rows)

    lowest_soc, highest_soc = evidence.soc
    _, highest_a = evidence.current_a
    coldest_degc, hottest_degc = evidence.temperature_degc
    print_paragraph(
        f"The data covers SOC {lowest_soc:.2f} to {highest_soc:.2f}, "
        f"charging at up to {highest_a:.3g} A, and {coldest_degc:g} to {hottest_degc:g} °C. "
        "These errors are on the logs that were fitted. The cell is fitted to be charged, so the "
        "whole log's are larger where it discharges."
    )
    _print_left_out(evidence.sources)
    print_safety_margins(cell.safety_margins.to_data())


def _print_left_out(sources: Sequence[Source]) -> None:
    """Print how far each log was above the prediction of a cell that was fitted without it."""
    rows = [
        [
            source.name,
            number_or_dash(source.left_out_peak_k, "+z.1f"),
            number_or_dash(source.left_out_voltage_mv, "+z.0f"),
        ]
        for source in sources
        if (source.left_out_peak_k, source.left_out_voltage_mv) != (None, None)
    ]
    if rows:
        print_title("Left out of the fit: measured less predicted")
        print_table(["Log", "Peak temperature, K", "Voltage near its limit, mV"], rows)


def _fitted_parts(cell: Thevenin) -> str:
    time_constants = " and ".join(f"{pair.tau_s.values:.3g}" for pair in cell.rc if pair.tau_s)
    pairs = "RC pairs" if len(cell.rc) > 1 else "an RC pair"
    parts = [f"{pairs} of {time_constants} s" if time_constants else "no RC pair"]
    if cell.charge_transfer:
        parts.append("Butler-Volmer kinetics")
    if cell.thermal:
        parts.append("thermal values")
    return ", ".join(parts)


def print_validation(validation: Validation) -> None:
    """Print a cell's errors on a log."""
    title = f"{validation.cell.name} on {validation.log.name}, from SOC {validation.soc[0]:.3f}"
    print_title(printable(title))
    print_table(ERROR_HEADINGS, [_error_figures(validation.errors)], text_columns=())


def _error_figures(errors: Errors) -> list[str]:
    return [
        number_or_dash(errors.voltage_rmse_mv, ".1f"),
        number_or_dash(errors.charging_voltage_rmse_mv, ".1f"),
        number_or_dash(errors.temperature_rmse_k, ".2f"),
    ]
