"""Measures how well a cell predicts a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from optcharge.cells.cell import Cell
from optcharge.cells.evidence import Errors
from optcharge.cells.library import load_cell
from optcharge.files.errors import InputError
from optcharge.files.spec import Celsius, Soc, Spec
from optcharge.fitting import coverage
from optcharge.fitting.best_start import best_start
from optcharge.fitting.log_rollout import LogRollout, time_without_gaps_s
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.parts import end_to_end
from optcharge.fitting.logs.reader import as_logs
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array
from optcharge.simulation.evidence import beyond_evidence

WIDEST_SOC = 1.5  # A log that moves further can't be this cell's.
# The rows that count as charging.
CHARGING_C = 0.01
CHARGING_SOC = (0.1, 0.9)


class _Arguments(Spec):
    """The numbers that `validate` was given, checked."""

    soc_start: Soc | None
    temperature_degc: Celsius | None
    ambient_degc: Celsius | None


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """A cell's prediction of a log, and its errors.

    Attributes:
        cell: The cell that was run.
        log: The measurements, with any parts joined end to end.
        soc: The model's SOC at each row of the log, where 1 is full.
        voltage_v: Its terminal voltage at each row.
        temperature_degc: Its surface temperature at each row.
        errors: The root-mean-square errors in voltage (mV) and temperature (K), weighted by time.
        warnings: What was assumed, and where the log leaves the cell's evidence. By default, none.
        ambient: A sentence on where the ambient came from, if the log has a temperature.
    """

    cell: Cell
    log: Log
    soc: Array
    voltage_v: Array
    temperature_degc: Array
    errors: Errors
    warnings: tuple[str, ...] = ()
    ambient: str | None = None

    def to_data(self) -> dict[str, Any]:
        """Summarise the validation as plain data.

        Returns:
            The errors, with `cell`, `log`, `rows`, `soc_start`, `ambient` and `warnings`.
        """
        return {
            **dict(self.errors),
            "cell": self.cell.name,
            "log": self.log.name,
            "rows": len(self.soc),
            "soc_start": float(self.soc[0]),
            "ambient": self.ambient,
            "warnings": list(self.warnings),
        }


def validate(
    cell: Cell | str | Path,
    log: Log | str | Path | Sequence[Log],
    *,
    soc_start: float | None = None,
    temperature_degc: float | None = None,
    ambient_degc: float | None = None,
) -> Validation:
    """Run a cell on a log's current, from rest, and measure its errors.

    Args:
        cell: A cell, a built-in name or a file.
        log: A file, a log, or a list of logs to run in order, each from rest.
        soc_start: Where the log starts, with any later part following on. By default each part
            starts at the SOC that fits it best.
        temperature_degc: The cell's, for a log that has none.
        ambient_degc: The temperature of the surroundings. By default it is found as in `fit`.

    Returns:
        The model's readings at each row, and their errors.

    Raises:
        InputError: If the log can't be read, or can't be this cell's.
    """
    given = _Arguments(
        soc_start=soc_start, temperature_degc=temperature_degc, ambient_degc=ambient_degc
    )
    if not isinstance(cell, Cell | str | Path):
        raise InputError("must be a cell, a built-in name or a file", "cell")
    model = cell if isinstance(cell, Cell) else load_cell(cell)
    parts = as_logs(log if isinstance(log, list | tuple) else [log])  # type: ignore[list-item]
    if not parts:
        raise InputError("is empty; give a file, or what read_logs returns", "log")

    traces = [
        Trace.of(part, model.capacity_ah, given.temperature_degc, given.ambient_degc)
        for part in parts
    ]
    validations = []
    next_start = given.soc_start
    for trace in traces:
        _check_capacity(model, trace)
        start = best_start(model, trace) if next_start is None else next_start
        validation = validate_from(model, trace, start)
        validations.append(validation)
        if next_start is not None:
            next_start = float(validation.soc[-1])
    return validations[0] if len(validations) == 1 else _joined(validations)


def validate_from(cell: Cell, trace: Trace, soc_start: float) -> Validation:
    """Return the validation of a cell on one log that starts at this SOC.

    Raises:
        InputError: If the cell's equations break down on the log.
    """
    log = trace.log
    soc = soc_start + trace.gained_soc
    every_row = np.arange(len(soc))
    voltage_v, temperature_degc = LogRollout(cell, trace, every_row).run(soc_start)
    if not np.isfinite(voltage_v + temperature_degc).all():
        reason = f"the cell's equations break down on {log.name}"
        raise InputError(f"{reason}; check its current's sign and unit", "log")
    errors = _errors(cell, log, soc, voltage_v, temperature_degc)

    warnings = [trace.note] if trace.note else []
    if coverage.overrun_soc(trace, soc_start) > coverage.NOTED_OVERRUN_SOC:
        warnings.append("The log goes past empty or full. Check the cell's capacity.")
    warnings += beyond_evidence(cell, soc, log.current_a, trace.temperature_degc)
    ambient = None if errors.temperature_rmse_k is None else trace.ambient.origin
    return Validation(cell, log, soc, voltage_v, temperature_degc, errors, tuple(warnings), ambient)


def _check_capacity(cell: Cell, trace: Trace) -> None:
    if trace.span_soc > WIDEST_SOC:
        moved = f"moves {np.ptp(trace.log.charge_ah):.4g} Ah"
        reason = f"{moved}, and the cell holds {cell.capacity_ah:g}; check the cell and --units"
        raise InputError(reason, file=trace.log.name)


def _joined(parts: list[Validation]) -> Validation:
    """Return the validations of a file's parts as one."""
    cell = parts[0].cell
    log = end_to_end([part.log for part in parts])
    soc = np.concatenate([part.soc for part in parts])
    voltage_v = np.concatenate([part.voltage_v for part in parts])
    temperature_degc = np.concatenate([part.temperature_degc for part in parts])
    errors = _errors(cell, log, soc, voltage_v, temperature_degc)
    warnings = dict.fromkeys(warning for part in parts for warning in part.warnings)
    origins = dict.fromkeys(part.ambient for part in parts if part.ambient)
    ambient = " ".join(origins) or None
    return Validation(cell, log, soc, voltage_v, temperature_degc, errors, tuple(warnings), ambient)


def _errors(cell: Cell, log: Log, soc: Array, voltage_v: Array, temperature_degc: Array) -> Errors:
    """Return the errors of the model's readings against the log's."""
    weights_s = np.gradient(time_without_gaps_s(log))
    low_soc, high_soc = CHARGING_SOC
    is_charging = log.current_a > CHARGING_C * cell.capacity_ah
    is_charging &= (soc >= low_soc) & (soc <= high_soc)
    errors_mv = 1e3 * (voltage_v - log.voltage_v)
    temperature_rmse_k = None
    if cell.thermal and log.temperature_degc is not None:
        temperature_rmse_k = _rms(temperature_degc - log.temperature_degc, weights_s)
    return Errors(
        voltage_rmse_mv=_rms(errors_mv, weights_s) or 0.0,
        charging_voltage_rmse_mv=_rms(errors_mv[is_charging], weights_s[is_charging]),
        temperature_rmse_k=temperature_rmse_k,
    )


def _rms(errors: Array, weights: Array) -> float | None:
    """Return the weighted root mean square, or None if nothing has weight."""
    if not weights.sum():
        return None
    return float(np.sqrt(np.average(errors**2, weights=weights)))
