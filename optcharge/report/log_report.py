"""Logs, fits and validations in the terminal."""

from dataclasses import replace

from optcharge.cells.evidence import Errors
from optcharge.cells.thevenin import Thevenin
from optcharge.fitting.logs.log import Log
from optcharge.fitting.validation import Validation
from optcharge.report.terminal import console, print_table
from optcharge.report.wording import printable

RANGES = {
    "current": "current_a",
    "voltage": "voltage_v",
    "temperature": "temperature_degc",
    "ambient": "ambient_degc",
}
ERRORS = ("Voltage RMSE, mV", "While charging, mV", "Temperature RMSE, K")
MOST_IN_FULL = 4


def _title(text: str) -> None:
    console().print(printable(text), style="bold", soft_wrap=True)


def print_logs(logs: list[Log]) -> None:
    """Print a file's logs. Of many, only the first is shown in full, and each gets a line."""
    if len(logs) <= MOST_IN_FULL:
        for log in logs:
            _print_log(log)
        return
    notes = dict.fromkeys(note for log in logs for note in log.notes)
    _print_log(replace(logs[0], notes=tuple(notes)))
    _title(f"All {len(logs)} parts, of which --part chooses some")
    print_table(["Part", "Rows", "Time, s", "Charge, Ah", "Voltage, V"], map(_part_row, logs))


def _part_row(log: Log) -> list[str]:
    return [
        log.name.rpartition(":")[2],
        f"{len(log.time_s):,}",
        f"{log.time_s[-1]:.6g}",
        f"{log.charge_ah[-1]:.4g}",
        f"{log.voltage_v[0]:.3f} to {log.voltage_v[-1]:.3f}",
    ]


def _print_log(log: Log) -> None:
    _title(f"{log.name}: {len(log.time_s):,} rows")
    rows = [["time_s", log.columns["time"], "0", f"{log.time_s[-1]:.6g}"]]
    for quantity, key in RANGES.items():
        if (values := getattr(log, key)) is not None:
            rows.append([key, log.columns[quantity], f"{values.min():.5g}", f"{values.max():.5g}"])
    source = log.columns.get("charge", "counted from the current")
    rows.append(["charge_ah", source, f"{log.charge_ah.min():.5g}", f"{log.charge_ah.max():.5g}"])
    print_table(["", "From the column", "Lowest", "Highest"], rows, text_columns=(0, 1))
    console().print("".join(f"\n{printable(note)}" for note in log.notes), soft_wrap=True)


def _figures(errors: Errors) -> list[str]:
    values = (errors.voltage_rmse_mv, errors.charging_voltage_rmse_mv, errors.temperature_rmse_k)
    return [
        "-" if value is None else f"{value:.{digits}f}"
        for value, digits in zip(values, (1, 1, 2), strict=True)
    ]


def print_fit(cell: Thevenin) -> None:
    assert cell.evidence
    evidence, taus = (
        cell.evidence,
        " and ".join(f"{pair.tau_s.values:.3g}" for pair in cell.rc if pair.tau_s),
    )
    _title(
        f"{cell.name}: "
        + (f"RC pairs of {taus} s" if taus else "no RC pair")
        + ", with thermal values" * bool(cell.thermal)
    )
    print_table(
        ["Log", "First SOC", *ERRORS],
        ([s.name, f"{s.soc_start:.3f}", *_figures(s)] for s in evidence.sources),
    )
    ranges = (*evidence.soc, evidence.current_a[1], *evidence.temperature_degc)
    words = "The data covers SOC {:.2f} to {:.2f}, charging at up to {:.3g} A, and {:g} to {:g} °C.".format(
        *ranges
    )
    console().print(
        f"\n{words} These errors are on the logs that were fitted; validate it on another.",
        soft_wrap=True,
    )


def print_validation(found: Validation) -> None:
    _title(f"{found.cell.name} on {found.log.name}, from SOC {found.soc[0]:.3f}")
    print_table(ERRORS, [_figures(found.errors)], text_columns=())
