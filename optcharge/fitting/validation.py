"""How well a cell predicts a log."""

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
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.reader import as_logs, only
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array
from optcharge.numerics.line_search import golden_section
from optcharge.problem.problem import Charge, Problem
from optcharge.problem.system import System
from optcharge.simulation.evidence import beyond_evidence
from optcharge.simulation.time_rollout import TimeRollout

LONGEST_SOC = 0.003  # Of one step.
CHUNK, ROUGH_ROWS, TRIED_STARTS = 2000, 1500, 40
CHARGING_C = 0.01


class _Request(Spec):
    soc_start: Soc | None
    temperature_degc: Celsius | None


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The model's SOC, voltage and surface temperature at each row of the log, and its errors."""

    cell: Cell
    log: Log
    soc: Array
    voltage_v: Array
    temperature_degc: Array
    errors: Errors
    warnings: tuple[str, ...] = ()

    def to_data(self) -> dict[str, Any]:
        names = {"cell": self.cell.name, "log": self.log.name, "rows": len(self.soc), "soc_start": float(self.soc[0])}
        return {**dict(self.errors), **names, "warnings": list(self.warnings)}


def validate(
    cell: Cell | str | Path,
    log: Log | str | Path,
    *,
    soc_start: float | None = None,
    temperature_degc: float | None = None,
) -> Validation:
    """Run the cell on the log's current, from rest. Unless it is given, the start is the SOC that fits best."""
    request = _Request(soc_start=soc_start, temperature_degc=temperature_degc)
    if not isinstance(cell, Cell | str | Path):
        raise InputError("must be a cell, a built-in name or a file", "cell")
    model = cell if isinstance(cell, Cell) else load_cell(cell)
    trace = Trace.of(only(as_logs([log])), model.capacity_ah, request.temperature_degc)
    if np.ptp(trace.gained_soc) > 1.5:
        moved = f"moves {np.ptp(trace.log.charge_ah):.4g} Ah"
        reason = f"{moved}, and the cell holds {model.capacity_ah:g}; check the cell and --units"
        raise InputError(reason, file=trace.log.name)
    return replayed(model, trace, _best_start(model, trace) if request.soc_start is None else request.soc_start)


def replayed(cell: Cell, trace: Trace, soc_start: float) -> Validation:
    log, soc = trace.log, soc_start + trace.gained_soc
    voltage_v, temperature_degc = _Runner(cell, trace, np.arange(len(soc)))(soc_start).T
    if not np.isfinite(voltage_v + temperature_degc).all():
        raise InputError(f"the cell's equations break down on {log.name}; check its current's sign and unit", "log")
    weights = np.gradient(log.time_s)
    charging = (log.current_a > CHARGING_C * cell.capacity_ah) & (soc >= 0.1) & (soc <= 0.9)

    def rms(errors: Array, rows: Any = slice(None)) -> float | None:
        return float(np.sqrt(np.average(errors[rows] ** 2, weights=weights[rows]))) if weights[rows].sum() else None

    errors_mv = 1e3 * (voltage_v - log.voltage_v)
    errors = Errors(
        voltage_rmse_mv=rms(errors_mv) or 0.0,
        charging_voltage_rmse_mv=rms(errors_mv, charging),
        temperature_rmse_k=rms(temperature_degc - log.temperature_degc)
        if cell.thermal and log.temperature_degc is not None
        else None,
    )
    is_outside = coverage.outside(trace, soc_start) > coverage.NOTED_OUTSIDE
    warnings = (
        trace.note,
        "The log goes past empty or full. Check the cell's capacity." * is_outside,
        *beyond_evidence(cell, soc, log.current_a, trace.temperature_degc),
    )
    return Validation(cell, log, soc, voltage_v, temperature_degc, errors, tuple(filter(None, warnings)))


def _best_start(cell: Cell, trace: Trace) -> float:
    """The least mean error, counted mostly by charge moved: a scan on rows in blocks, then a search on finer ones."""
    log, gained = trace.log, trace.gained_soc

    def misfit_on(count: int) -> Any:
        rows = np.unique(np.linspace(0, len(gained) - 1, count).astype(int))
        run, flow = _Runner(cell, trace, rows), abs(log.current_a[rows])
        weights = np.gradient(log.time_s[rows]) * (flow + 0.2 * flow.mean() + 1e-12)
        return lambda start: (np.nan_to_num(weights @ abs(run(start)[:, 0] - log.voltage_v[rows]), nan=np.inf), start)

    starts = np.sort(np.linspace(-gained.min() - 0.05, 1.05 - gained.max(), TRIED_STARTS))
    best, width = min(map(misfit_on(ROUGH_ROWS), starts))[1], starts[1] - starts[0] + 0.002
    fine = misfit_on(10 * ROUGH_ROWS)
    return float(golden_section(fine, lambda trial: trial[0], (best - width, best, best + width), fine(best), 1e-4)[1])


class _Runner:
    """The readings at some rows of a log. The current between two of them is its mean there."""

    def __init__(self, cell: Cell, trace: Trace, rows: np.ndarray) -> None:
        charge = Charge(soc_start=0.5, soc_end=1, ambient_degc=trace.start_degc)
        self._system = System(Problem(cell=cell.replace(limits={}), charge=charge), factors={})
        self._stepper, log = TimeRollout(self._system, holds_voltage=False), trace.log
        duration_s, moved = (np.diff(values[rows], prepend=0) for values in (log.time_s, trace.gained_soc))
        mean_a = np.divide(moved * self._system.capacity_as, duration_s, out=0 * moved, where=duration_s > 0)
        pieces = np.ceil(np.maximum(abs(moved) / LONGEST_SOC, duration_s / 30)).clip(1, 30).astype(int)
        # Each row ends with an instant at its own current, which is when it was read.
        row = np.arange(len(rows)).repeat(pieces + 1)
        self._is_read = np.diff(row, append=-1) != 0
        self._steps_s = np.where(self._is_read, 0, (duration_s / pieces)[row])
        self._current_a = np.where(self._is_read, log.current_a[rows][row], mean_a[row])
        self._gained = np.append(0, np.cumsum(self._steps_s * self._current_a)[:-1]) / self._system.capacity_as
        self._surroundings = trace.temperature_degc[rows][row], trace.ambient_degc[rows][row]

    def __call__(self, soc_start: float) -> Array:
        system, readings = self._system, []
        tally = self._stepper.start(soc_start, system.rested_state(soc_start, system.start_degc))
        for first in range(0, len(self._steps_s), CHUNK):
            at = slice(first, first + CHUNK)
            # A cell with no thermal model is held at the measured temperature.
            fixed = {"start_degc": self._surroundings[0][at], "ambient_degc": self._surroundings[1][at]}
            tally, read = self._stepper.along(
                tally, self._current_a[at], self._steps_s[at], soc_start + self._gained[at], fixed
            )
            readings.append(read[self._is_read[at], :2])
        return np.concatenate(readings)
