"""Any cell's parameters from a record of its current and voltage, by bounded least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from optcharge.cells.cell import Cell
from optcharge.cells.scaling import quantities, scaled
from optcharge.files.errors import InputError, suggestion
from optcharge.numerics.arrays import Array
from optcharge.problem.problem import Charge, Problem
from optcharge.problem.system import System
from optcharge.simulation.time_rollout import TimeRollout

ERROR_V, ERROR_K = 1e-3, 0.05  # What a unit of residual is.
PULL = 0.05  # A change by a factor of e must improve every row by about this many units.


@dataclass(frozen=True, eq=False)
class Record:
    """From a relaxed cell. Each row has a stretch of constant current, and what was read at its end."""

    soc_start: float
    ambient_degc: float
    start_degc: float
    duration_s: Array
    current_a: Array
    voltage_v: Array | None
    temperature_degc: Array | None


def estimate(
    cell: Cell, records: Sequence[Record], ranges: Mapping[str, tuple[float, float]]
) -> tuple[Cell, dict[str, float]]:
    """The cell that fits best, and the factor on each key of `ranges`. A table keeps its shape.

    Each parameter is pulled gently toward its present value, so one that the records don't determine stays near it.
    """
    from scipy.optimize import least_squares

    for key in set(ranges) - (known := set(dict(quantities(cell)))):
        raise InputError(f"this cell has no such parameter; {suggestion(key, sorted(known))}", key)
    keys, charge = list(ranges), Charge(soc_start=0.5, soc_end=1)
    system = System(
        Problem(cell=cell.replace(limits={}), charge=charge),
        {f"factor on {key}": [key] for key in keys},
    )
    stepper = TimeRollout(system, holds_voltage=False)

    pull = PULL * np.sqrt(sum(len(record.current_a) for record in records))

    def residuals(logs: Array) -> Array:
        factors, parts = dict(zip(keys, np.exp(logs).tolist(), strict=True)), [pull * logs]
        for record in records:
            charged_as = np.append(0, np.cumsum(record.current_a * record.duration_s)[:-1])
            soc = record.soc_start + charged_as / (
                system.capacity_as * factors.get("capacity_ah", 1)
            )
            fixed = {"start_degc": record.start_degc, "ambient_degc": record.ambient_degc}
            fixed |= {f"factor on {key}": factor for key, factor in factors.items()}
            tally = stepper.start(
                record.soc_start, system.rested_state(record.soc_start, record.start_degc)
            )
            readings = stepper.along(tally, record.current_a, record.duration_s, soc, fixed)[1]
            for column, (measured, error) in enumerate(
                ((record.voltage_v, ERROR_V), (record.temperature_degc, ERROR_K))
            ):
                parts += [] if measured is None else [(readings[:, column] - measured) / error]
        return np.nan_to_num(np.concatenate(parts), nan=1e6, posinf=1e6, neginf=-1e6)

    low, high = np.log(list(ranges.values())).T
    logs = least_squares(
        residuals,
        np.zeros(len(keys)).clip(low, high),
        bounds=(low, high),
        x_scale="jac",
        max_nfev=60,
    ).x
    factors = dict(zip(keys, np.exp(logs).tolist(), strict=True))
    return scaled(cell, factors), factors
