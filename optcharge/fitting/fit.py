"""From logs to a cell."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from optcharge.cells.evidence import Evidence, Source
from optcharge.cells.thevenin import Thevenin
from optcharge.files.errors import InputError
from optcharge.files.spec import Celsius, Positive, Soc, Spec, check_whole
from optcharge.fitting import coverage
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.reader import as_logs
from optcharge.fitting.trace import Trace
from optcharge.fitting.validation import best_start, replayed

if TYPE_CHECKING:
    from optcharge.fitting.circuit import Circuit

PerLog: TypeAlias = float | Sequence[float | None] | None

MOST_PAIRS = 3
MOST_FILES = 40
MOST_PARTS = 1000
MOST_SEARCHED_STARTS = 40  # Past this, they stay where they were first placed.
WORTH_A_PAIR = 0.96  # One more pair must cut the error to this share.
DIGITS = 5


class _Request(Spec):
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
    """A cell from logs, with its `evidence`. It has no limits: those are for you to set.

    `soc_start` and `temperature_degc` are one value for all logs or one for each, where they aren't to be found from
    the logs. By default there are as many RC pairs, up to two, as the logs show.
    """
    from optcharge.fitting import heat, placing  # They import numba and SciPy.

    read = as_logs(logs)
    _check_count(read)
    given = {
        key: _for_each(value, len(read), key)
        for key, value in (("soc_start", soc_start), ("temperature_degc", temperature_degc))
    }
    request = _Request(capacity_ah=capacity_ah, **given)
    traces = [
        Trace.of(log, request.capacity_ah, degc)
        for log, degc in zip(read, request.temperature_degc, strict=True)
    ]
    coverage.check_enough(traces)
    known = [
        log.soc[0] if start is None and log.soc is not None else start
        for log, start in zip(read, request.soc_start, strict=True)
    ]
    coverage.check_starts(traces, known)
    # Rounding decides between fits that are nearly as good, so the logs are put in an order of their own.
    order = np.lexsort(np.transpose([(log.voltage_v.sum(), len(log.time_s)) for log in read]))
    slight = {index: traces[index] for index in coverage.slight_logs(traces, known)}
    fitted = [index for index in order.tolist() if index not in slight]
    traces = [traces[index] for index in fitted]
    known = [known[index] for index in fitted]
    starts, is_free, notes = placing.placed(traces, known)
    if is_free.sum() > MOST_SEARCHED_STARTS:
        is_free[:] = False
    circuit = _circuit(traces, starts, is_free, rc_pairs)
    thermal, reason = heat.thermal_fields(traces, circuit)
    cell = Thevenin(
        name=name, capacity_ah=request.capacity_ah, **rounded(_circuit_fields(circuit) | thermal)
    )

    starts = circuit.shape.soc_starts
    sources = [_source(cell, trace, start) for trace, start in zip(traces, starts, strict=True)]
    by_index = dict(zip(fitted, sources, strict=True))
    for index, trace in slight.items():
        by_index[index] = _source(cell, trace, best_start(cell, trace))
        reason_left_out = "moves too little to be placed, and wasn't fitted"
        notes.append(f"{trace.log.name} {reason_left_out}. --soc-start places it.")
    notes += [
        *coverage.doubts(traces, sources),
        *(trace.note for trace in traces),
        *coverage.gaps(traces, starts),
        reason,
    ]
    ranges = {
        "soc": circuit.soc[[0, -1]],
        "current_a": [0, max(0, *(log.current_a.max() for log in read))],
        "temperature_degc": np.round(coverage.loaded_degc(traces), 1),
    }
    as_given = tuple(by_index[index] for index in range(len(read)))
    distinct_notes = tuple(dict.fromkeys(filter(None, notes)))
    evidence = Evidence(**rounded(ranges), notes=distinct_notes, sources=as_given)
    return cell.replace(
        source="Fitted by optcharge to the logs under [evidence].", evidence=evidence
    )


def _source(cell: Thevenin, trace: Trace, soc_start: float) -> Source:
    figures = {"soc_start": soc_start} | replayed(cell, trace, soc_start).errors.to_data()
    return Source(name=trace.log.name, rows=len(trace.log.time_s), **rounded(figures))


def _check_count(logs: list[Log]) -> None:
    """The parts of a file, which are named "file:part", count as one file."""
    whole_files = sum(":" not in log.name for log in logs)
    files_of_parts = {log.name.rpartition(":")[0] for log in logs if ":" in log.name}
    check_whole(whole_files + len(files_of_parts), 1, MOST_FILES, "logs")
    if len(logs) > MOST_PARTS:
        reason = f"have {len(logs)} parts, and at most {MOST_PARTS} can be fitted"
        raise InputError(f"{reason}; choose some with --part", "logs")


def _for_each(value: PerLog, count: int, key: str) -> tuple[Any, ...]:
    values = tuple(value) if isinstance(value, list | tuple | np.ndarray) else (value,)
    if len(values) not in (1, count):
        raise InputError(
            f"needs one value for all the logs, or one for each of the {count}, not {len(values)}",
            key,
        )
    return values * (count // len(values))


def _circuit(
    traces: list[Trace], starts: np.ndarray, is_free: np.ndarray, rc_pairs: int | None
) -> "Circuit":
    from optcharge.fitting.circuit import Fitter, Shape

    pairs = (
        2 * coverage.has_dynamics(traces)
        if rc_pairs is None
        else check_whole(rc_pairs, 0, MOST_PAIRS, "rc_pairs")
    )
    with_energies = coverage.spans_temperatures(traces)
    # A pair that settles between two rows can't be told from r0.
    shortest_s = max(
        min(
            float(np.percentile(trace.log.duration_s[trace.log.duration_s > 0], 10))
            for trace in traces
        ),
        0.01,
    )
    shape = Shape(
        starts, np.geomspace(10, 1000, 2 * pairs + 1)[1::2], np.full(2, 2e4 * with_energies)
    )
    for _ in range(2):  # The starts move at first, and with them the range of the tables.
        fitter = Fitter(traces, shape.soc_starts, is_anchored=True)
        fitter.settle(fitter.solve(shape))
        shape = (
            circuit := fitter.search(shape, is_free, with_energies, min(shortest_s, 1000))
        ).shape
    if rc_pairs is None and pairs == 2:
        single = replace(shape, taus_s=np.exp(np.log(shape.taus_s).mean(keepdims=True)))
        fewer = fitter.search(single, 0 * is_free > 0, with_energies, min(shortest_s, 1000))
        are_alike = np.ptp(np.log(shape.taus_s)) < np.log(2)
        return fewer if are_alike or WORTH_A_PAIR * fewer.cost < circuit.cost else circuit
    return circuit


def _circuit_fields(circuit: "Circuit") -> dict[str, Any]:
    def table(values: np.ndarray, energy: float) -> dict[str, Any]:
        return {"soc": circuit.soc, "values": values} | (
            {"activation_energy_j_per_mol": energy} if energy >= 1 else {}
        )

    (r0_energy, pair_energy), taus_s = circuit.shape.energies, circuit.shape.taus_s
    return {
        "ocv_v": {"soc": circuit.ocv_soc, "values": circuit.ocv_v.round(6).tolist()},
        "r0_ohm": table(circuit.ohms[0], r0_energy),
        "rc": [
            {"r_ohm": table(circuit.ohms[1 + k], pair_energy), "tau_s": taus_s[k]}
            for k in np.argsort(taus_s)
        ],
    }


def rounded(value: Any, key: str = "") -> Any:
    """To a few digits, for a file that people read. The OCV keeps enough to go on rising."""
    if isinstance(value, dict):
        return {inner: rounded(item, key or inner) for inner, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [rounded(item, key) for item in value]
    return float(f"{value:.{DIGITS + 2 * (key == 'ocv_v')}g}")
