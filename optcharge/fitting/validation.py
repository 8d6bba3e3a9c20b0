"""How well a cell predicts a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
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
from optcharge.fitting.logs.parts import end_to_end
from optcharge.fitting.logs.reader import as_logs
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
        names = {
            "cell": self.cell.name,
            "log": self.log.name,
            "rows": len(self.soc),
            "soc_start": float(self.soc[0]),
        }
        return {**dict(self.errors), **names, "warnings": list(self.warnings)}


def validate(
    cell: Cell | str | Path,
    log: Log | str | Path | Sequence[Log],
    *,
    soc_start: float | None = None,
    temperature_degc: float | None = None,
) -> Validation:
    """Run a cell on a log's current, from rest, and measure its errors.

    Args:
        cell: A cell, a built-in name or a file.
        log: A file, a log, or a list of logs to run in order, each from rest.
        soc_start: Where the log starts, with any later part following on. By default each part
            starts at the SOC that fits it best.
        temperature_degc: The cell's, for a log that has none.

    Returns:
        The model's readings at each row, and their errors.

    Raises:
        InputError: If the log can't be read, or can't be this cell's.
    """
    request = _Request(soc_start=soc_start, temperature_degc=temperature_degc)
    if not isinstance(cell, Cell | str | Path):
        raise InputError("must be a cell, a built-in name or a file", "cell")
    model = cell if isinstance(cell, Cell) else load_cell(cell)
    parts = as_logs(log if isinstance(log, list | tuple) else [log])  # type: ignore[list-item]
    if not parts:
        raise InputError("is empty; give a file, or what read_logs returns", "log")

    traces = [Trace.of(part, model.capacity_ah, request.temperature_degc) for part in parts]
    runs = []
    next_start = request.soc_start
    for trace in traces:
        _check_capacity(model, trace)
        start = best_start(model, trace) if next_start is None else next_start
        runs.append(replayed(model, trace, start))
        if next_start is not None:
            next_start = float(runs[-1].soc[-1])
    return runs[0] if len(runs) == 1 else _in_order(runs)


def _check_capacity(cell: Cell, trace: Trace) -> None:
    if np.ptp(trace.gained_soc) > 1.5:
        moved = f"moves {np.ptp(trace.log.charge_ah):.4g} Ah"
        reason = f"{moved}, and the cell holds {cell.capacity_ah:g}; check the cell and --units"
        raise InputError(reason, file=trace.log.name)


def _in_order(runs: list[Validation]) -> Validation:
    """Return the validations of a file's parts as one."""
    cell = runs[0].cell
    log = end_to_end([run.log for run in runs])
    soc = np.concatenate([run.soc for run in runs])
    voltage_v = np.concatenate([run.voltage_v for run in runs])
    temperature_degc = np.concatenate([run.temperature_degc for run in runs])
    errors = _errors(cell, log, soc, voltage_v, temperature_degc)
    warnings = dict.fromkeys(warning for run in runs for warning in run.warnings)
    return Validation(cell, log, soc, voltage_v, temperature_degc, errors, tuple(warnings))


def replayed(cell: Cell, trace: Trace, soc_start: float) -> Validation:
    log, soc = trace.log, soc_start + trace.gained_soc
    voltage_v, temperature_degc = _Runner(cell, trace, np.arange(len(soc)))(soc_start).T
    if not np.isfinite(voltage_v + temperature_degc).all():
        raise InputError(
            f"the cell's equations break down on {log.name}; check its current's sign and unit",
            "log",
        )
    errors = _errors(cell, log, soc, voltage_v, temperature_degc)
    is_outside = coverage.outside(trace, soc_start) > coverage.NOTED_OUTSIDE
    warnings = (
        trace.note,
        "The log goes past empty or full. Check the cell's capacity." * is_outside,
        *beyond_evidence(cell, soc, log.current_a, trace.temperature_degc),
    )
    return Validation(
        cell, log, soc, voltage_v, temperature_degc, errors, tuple(filter(None, warnings))
    )


def _logged_time_s(log: Log) -> Array:
    """Return a time that stands still in gaps, so that the rows beside one don't count for it."""
    return log.time_s - np.cumsum(log.duration_s * log.between_rows.is_gap)


def _errors(cell: Cell, log: Log, soc: Array, voltage_v: Array, temperature_degc: Array) -> Errors:
    weights = np.gradient(_logged_time_s(log))
    charging = (log.current_a > CHARGING_C * cell.capacity_ah) & (soc >= 0.1) & (soc <= 0.9)

    def rms(errors: Array, rows: Any = slice(None)) -> float | None:
        return (
            float(np.sqrt(np.average(errors[rows] ** 2, weights=weights[rows])))
            if weights[rows].sum()
            else None
        )

    errors_mv = 1e3 * (voltage_v - log.voltage_v)
    return Errors(
        voltage_rmse_mv=rms(errors_mv) or 0.0,
        charging_voltage_rmse_mv=rms(errors_mv, charging),
        temperature_rmse_k=rms(temperature_degc - log.temperature_degc)
        if cell.thermal and log.temperature_degc is not None
        else None,
    )


def best_start(cell: Cell, trace: Trace) -> float:
    """The least mean error, counted mostly by charge moved: a scan on rows in blocks, then a search on finer ones."""
    log, gained = trace.log, trace.gained_soc

    def misfit_on(count: int) -> Any:
        rows = np.unique(np.linspace(0, len(gained) - 1, count).astype(int))
        restarts = np.flatnonzero(trace.restarts)
        rows = np.unique(np.concatenate([rows, restarts - 1, restarts]))
        run, flow = _Runner(cell, trace, rows), abs(log.current_a[rows])
        weights = np.gradient(_logged_time_s(log)[rows]) * (flow + 0.2 * flow.mean() + 1e-12)
        return lambda start: (
            np.nan_to_num(weights @ abs(run(start)[:, 0] - log.voltage_v[rows]), nan=np.inf),
            start,
        )

    starts = np.sort(np.linspace(-gained.min() - 0.05, 1.05 - gained.max(), TRIED_STARTS))
    best, width = min(map(misfit_on(ROUGH_ROWS), starts))[1], starts[1] - starts[0] + 0.002
    fine = misfit_on(10 * ROUGH_ROWS)
    return float(
        golden_section(
            fine, lambda trial: trial[0], (best - width, best, best + width), fine(best), 1e-4
        )[1]
    )


class _Runner:
    """The readings at some rows of a log. The current between two of them is its mean there.

    After a gap in which charge moved, the cell starts again from rest, at the logged temperature.
    """

    def __init__(self, cell: Cell, trace: Trace, rows: np.ndarray) -> None:
        charge = Charge(soc_start=0.5, soc_end=1, ambient_degc=trace.start_degc)
        self._system = System(Problem(cell=cell.replace(limits={}), charge=charge), factors={})
        self._stepper = TimeRollout(self._system, holds_voltage=False)
        log = trace.log
        restarts = trace.restarts[rows]
        duration_s = np.where(restarts, 0, np.diff(log.time_s[rows], prepend=0))
        flowed_as = np.diff(np.cumsum(log.mean_current_a * log.duration_s)[rows], prepend=0)
        mean_a = np.divide(flowed_as, duration_s, out=0 * flowed_as, where=duration_s > 0)
        moved = flowed_as / self._system.capacity_as
        pieces = (
            np.ceil(np.maximum(abs(moved) / LONGEST_SOC, duration_s / 30)).clip(1, 30).astype(int)
        )

        # Each row ends with an instant at its own current, which is when it was read.
        row = np.arange(len(rows)).repeat(pieces + 1)
        first_steps = np.cumsum(pieces + 1) - (pieces + 1)
        self._is_read = np.diff(row, append=-1) != 0
        self._steps_s = np.where(self._is_read, 0, (duration_s / pieces)[row])
        self._current_a = np.where(self._is_read, log.current_a[rows][row], mean_a[row])
        pieces_to_go = (first_steps + pieces)[row] - np.arange(len(row))
        self._gained = trace.gained_soc[rows][row] - pieces_to_go * (moved / pieces)[row]
        self._surroundings = trace.temperature_degc[rows][row], trace.ambient_degc[rows][row]
        self._edges = [0, *first_steps[restarts], len(row)]

    def __call__(self, soc_start: float) -> Array:
        stretches = pairwise(self._edges)
        return np.concatenate([self._from_rest(soc_start, *stretch) for stretch in stretches])

    def _from_rest(self, soc_start: float, first: int, end: int) -> Array:
        system = self._system
        first_soc = soc_start + self._gained[first]
        first_degc = self._surroundings[0][first] if first else system.start_degc
        relaxed = system.rested_state(first_soc, first_degc)
        tally = self._stepper.start(first_soc, relaxed)
        readings = []
        for chunk in range(first, end, CHUNK):
            at = slice(chunk, min(chunk + CHUNK, end))
            # A cell with no thermal model is held at the measured temperature.
            fixed = {
                "start_degc": self._surroundings[0][at],
                "ambient_degc": self._surroundings[1][at],
            }
            tally, read = self._stepper.along(
                tally, self._current_a[at], self._steps_s[at], soc_start + self._gained[at], fixed
            )
            readings.append(read[self._is_read[at], :2])
        return np.concatenate(readings)
