"""Fits a cell to logs: it places them on the SOC axis, fits the circuit, and then the heat."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from optcharge.cells.evidence import Evidence, Source
from optcharge.cells.thevenin import Thevenin
from optcharge.files.errors import InputError
from optcharge.files.spec import Celsius, Positive, Soc, Spec, check_whole
from optcharge.fitting import coverage
from optcharge.fitting.circuit import Circuit
from optcharge.fitting.log_rollout import best_start
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.reader import as_logs
from optcharge.fitting.trace import Trace
from optcharge.fitting.validation import validate_from

# One value for all the logs, or one for each. None leaves it to be found.
PerLog: TypeAlias = float | Sequence[float | None] | None

MOST_FILES = 40
MOST_PARTS = 1000
MOST_SEARCHED_STARTS = 40  # Past this, they stay where they were first placed.
DIGITS = 5
OCV_DIGITS = 7  # Enough for it to go on rising.


class _Arguments(Spec):
    """The numbers that `fit` was given, checked."""

    capacity_ah: Positive
    soc_start: tuple[Soc | None, ...]
    temperature_degc: tuple[Celsius | None, ...]


def fit(
    logs: Sequence[Log | str | Path],
    capacity_ah: float,
    *,
    soc_start: PerLog = None,
    temperature_degc: PerLog = None,
    rc_pairs: int | None = None,
    name: str = "fitted cell",
) -> Thevenin:
    """Fit an equivalent circuit and a thermal node to a cell's logs.

    Args:
        logs: Files, or what `read_logs` returns. Each must start with the cell at rest.
        capacity_ah: The charge from SOC 0 to 1.
        soc_start: Where the logs start: one value for all, or one for each. Where it is None, the
            default, it comes from the log's SOC column or from aligning the logs on each other.
        temperature_degc: The cell's, for logs that have none: one value for all, or one for each.
            By default it is the log's ambient, or a temperature in its name, or else 25 °C.
        rc_pairs: From 0 to 3. By default there are as many as the logs show, up to two.
        name: The cell's.

    Returns:
        The cell. Its `evidence` has each log's errors, the ranges that the logs covered, and notes
        on what they left open. It has no limits: those are for you to set.

    Raises:
        InputError: If a log can't be read, doesn't suit the capacity or its start, or if the logs
            can't give an OCV and a resistance.
    """
    # These import numba and SciPy, which are slow to load.
    from optcharge.fitting.heat import fit_thermal
    from optcharge.fitting.nonlinear_fit import fit_circuit
    from optcharge.fitting.placing import place

    all_logs = as_logs(logs)
    _check_count(all_logs)
    given = _Arguments(
        capacity_ah=capacity_ah,
        soc_start=_one_for_each(soc_start, len(all_logs), "soc_start"),
        temperature_degc=_one_for_each(temperature_degc, len(all_logs), "temperature_degc"),
    )
    all_traces = [
        Trace.of(log, given.capacity_ah, degc)
        for log, degc in zip(all_logs, given.temperature_degc, strict=True)
    ]
    coverage.check_enough(all_traces)
    known_starts = _known_starts(all_logs, given.soc_start)
    coverage.check_starts(all_traces, known_starts)
    slight = coverage.slight_logs(all_traces, known_starts)
    fitted = [index for index in _canonical_order(all_logs) if index not in slight]
    traces = [all_traces[index] for index in fitted]

    first_starts, is_free, notes = place(traces, [known_starts[index] for index in fitted])
    if is_free.sum() > MOST_SEARCHED_STARTS:
        is_free[:] = False
    circuit = fit_circuit(traces, first_starts, is_free, rc_pairs)
    thermal = fit_thermal(traces, circuit)
    fields = rounded(circuit.cell_fields() | thermal.fields)
    cell = Thevenin(name=name, capacity_ah=given.capacity_ah, **fields)

    sources = {}
    for index, start in zip(fitted, circuit.nonlinear.soc_starts, strict=True):
        sources[index] = _source(cell, all_traces[index], start)
    for index in slight:
        trace = all_traces[index]
        sources[index] = _source(cell, trace, best_start(cell, trace))
        reason = "moves too little to be placed, and wasn't fitted"
        notes.append(f"{trace.log.name} {reason}. --soc-start places it.")
    notes += coverage.misfit_notes(traces, [sources[index] for index in fitted])
    notes += [trace.note for trace in traces]
    notes += coverage.missing_test_notes(traces, circuit.nonlinear.soc_starts)
    notes.append(thermal.note)

    evidence = Evidence(
        **rounded(_covered_ranges(circuit, traces, all_logs)),
        notes=tuple(dict.fromkeys(note for note in notes if note)),
        sources=tuple(sources[index] for index in range(len(all_logs))),
    )
    return cell.replace(
        source="Fitted by optcharge to the logs under [evidence].", evidence=evidence
    )


def _check_count(logs: list[Log]) -> None:
    """Refuse too many logs. The parts of a file, which are named "file:part", count as one file."""
    whole_files = sum(":" not in log.name for log in logs)
    files_of_parts = {log.name.rpartition(":")[0] for log in logs if ":" in log.name}
    check_whole(whole_files + len(files_of_parts), 1, MOST_FILES, "logs")
    if len(logs) > MOST_PARTS:
        reason = f"have {len(logs)} parts, and at most {MOST_PARTS} can be fitted"
        raise InputError(f"{reason}; choose some with --part", "logs")


def _one_for_each(value: PerLog, log_count: int, key: str) -> tuple[Any, ...]:
    """Return a value for each log, given one for all or one for each."""
    values = tuple(value) if isinstance(value, list | tuple | np.ndarray) else (value,)
    if len(values) == 1:
        return values * log_count
    if len(values) != log_count:
        needed = f"needs one value for all the logs, or one for each of the {log_count}"
        raise InputError(f"{needed}, not {len(values)}", key)
    return values


def _known_starts(logs: list[Log], given_starts: Sequence[float | None]) -> list[float | None]:
    """Return each log's start as it was given, or else as its SOC column has it, or else None."""
    return [
        log.soc[0] if start is None and log.soc is not None else start
        for log, start in zip(logs, given_starts, strict=True)
    ]


def _canonical_order(logs: list[Log]) -> list[int]:
    """Return the logs' indices in an order that depends only on what is in them.

    Rounding decides between fits that are nearly as good, so the order given mustn't matter.
    """
    keys = [(len(log.time_s), log.voltage_v.sum()) for log in logs]
    return sorted(range(len(logs)), key=lambda index: keys[index])


def _source(cell: Thevenin, trace: Trace, soc_start: float) -> Source:
    """Return a log's entry in the cell's evidence."""
    errors = validate_from(cell, trace, soc_start).errors
    figures = rounded({"soc_start": soc_start} | errors.to_data())
    return Source(name=trace.log.name, rows=len(trace.log.time_s), **figures)


def _covered_ranges(circuit: Circuit, traces: list[Trace], all_logs: list[Log]) -> dict[str, Any]:
    """Return the ranges of SOC, charging current and temperature that the data covered."""
    highest_a = max(log.current_a.max() for log in all_logs)
    return {
        "soc": [circuit.resistance_soc[0], circuit.resistance_soc[-1]],
        "current_a": [0, max(0, highest_a)],
        "temperature_degc": np.round(coverage.loaded_range_degc(traces), 1),
    }


def rounded(value: Any, key: str = "") -> Any:
    """Return nested data with each number cut to a few digits, for a file that people read.

    Args:
        value: A number, or dicts and sequences of them.
        key: The outermost key that it stands under. The OCV keeps more digits than the rest.
    """
    if isinstance(value, dict):
        return {inner: rounded(item, key or inner) for inner, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [rounded(item, key) for item in value]
    digits = OCV_DIGITS if key == "ocv_v" else DIGITS
    return float(f"{value:.{digits}g}")
