"""The public `fit`, which checks its logs and its arguments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from optcharge.cells.limits import Limits
from optcharge.cells.thevenin import Thevenin
from optcharge.files.errors import InputError
from optcharge.files.spec import Celsius, Positive, Soc, Spec, check_whole
from optcharge.fitting import coverage
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.reader import as_logs
from optcharge.fitting.trace import Trace
from optcharge.problem.one_cell import HIGHEST_VOLTAGE_RATIO

# One value for all the logs, or one for each. None leaves it to be found.
PerLog: TypeAlias = float | Sequence[float | None] | None

MOST_FILES = 40
MOST_PARTS = 1000


class _Arguments(Spec):
    """The numbers that `fit` was given, checked."""

    capacity_ah: Positive
    soc_start: tuple[Soc | None, ...]
    limits: Limits


class _Temperatures(Spec):
    """The temperatures that were given for each log, checked."""

    temperature_degc: tuple[Celsius | None, ...]
    ambient_degc: tuple[Celsius | None, ...]


def fit(
    logs: Sequence[Log | str | Path],
    capacity_ah: float,
    *,
    soc_start: PerLog = None,
    temperature_degc: PerLog = None,
    rc_pairs: int | None = None,
    name: str = "fitted cell",
    ambient_degc: PerLog = None,
    limits: Limits | dict[str, Any] | None = None,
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
        ambient_degc: The temperature of the surroundings: one value for all, or one for each. By
            default it is the log's own column, or the cell's temperature after its long rests, or
            else at its start.
        limits: The cell's, from its datasheet, since no log shows them. By default it has none.

    Returns:
        The cell. Its `evidence` has each log's errors, the ranges that the logs covered, and notes
        on what they left open. Its `safety_margins` cover its errors on logs that were left out.

    Raises:
        InputError: If a log can't be read, doesn't suit the capacity or its start, or if the logs
            can't give an OCV and a resistance.
    """
    from optcharge.fitting.fitted_cell import fitted_cell  # Imports numba and SciPy, which is slow.

    all_logs = as_logs(logs)
    _check_count(all_logs)
    given = _Arguments(
        capacity_ah=capacity_ah,
        soc_start=_one_for_each(soc_start, len(all_logs), "soc_start"),
        limits=Limits() if limits is None else limits,  # type: ignore[arg-type]
    )
    traces = traces_of(all_logs, given.capacity_ah, temperature_degc, ambient_degc)
    _check_limits(given.limits, all_logs)
    coverage.check_enough(traces)
    known_starts = _known_starts(all_logs, given.soc_start)
    coverage.check_starts(traces, known_starts)
    return fitted_cell(traces, known_starts, rc_pairs, given.limits).replace(name=name)


def traces_of(
    logs: Sequence[Log], capacity_ah: float, temperature_degc: PerLog, ambient_degc: PerLog
) -> list[Trace]:
    """Return the logs as `fit` sees them, given the same arguments."""
    given = _Temperatures(
        temperature_degc=_one_for_each(temperature_degc, len(logs), "temperature_degc"),
        ambient_degc=_one_for_each(ambient_degc, len(logs), "ambient_degc"),
    )
    each_log = zip(logs, given.temperature_degc, given.ambient_degc, strict=True)
    return [
        Trace.of(log, capacity_ah, cell_degc, air_degc) for log, cell_degc, air_degc in each_log
    ]


def _check_count(logs: list[Log]) -> None:
    """Refuse too many logs. The parts of a file, which are named "file:part", count as one file."""
    whole_files = sum(":" not in log.name for log in logs)
    files_of_parts = {log.name.rpartition(":")[0] for log in logs if ":" in log.name}
    check_whole(whole_files + len(files_of_parts), 1, MOST_FILES, "logs")
    if len(logs) > MOST_PARTS:
        reason = f"have {len(logs)} parts, and at most {MOST_PARTS} can be fitted"
        raise InputError(f"{reason}; choose some with --part", "logs")


def _check_limits(limits: Limits, logs: list[Log]) -> None:
    highest_v = max(log.voltage_v.max() for log in logs)
    if limits.max_voltage_v and limits.max_voltage_v > HIGHEST_VOLTAGE_RATIO * highest_v:
        reason = f"is far above the logs' highest {highest_v:.3g} V; give it in volts, for one cell"
        raise InputError(reason, "max_voltage_v")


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
