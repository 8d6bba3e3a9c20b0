"""Turns a circuit's sampled parameters into a cell's tables, with as few breakpoints as will do."""

import numpy as np

from optcharge.cells.parameter import Parameter
from optcharge.files.errors import InputError
from optcharge.numerics.arrays import Array
from optcharge.physics.circuit.reading import ENTROPIC, OCV
from optcharge.physics.circuit.sampling import Samples, Span

# A circuit must make sense here, as far as its own tables go.
USUAL_SOC = Span(0.1, 0.9)
USUAL_DEGC = Span(10.0, 40.0)
# The values that make sense: of the entropic change, and of anything else.
SOUND_ENTROPIC = Span(-1.0, 1.0)
SOUND = Span(1e-12, 1e12)

# How far a table may be from the samples, along each axis.
ABSOLUTE_TOLERANCES = {OCV: 5e-5, ENTROPIC: 1e-6}  # In V and V/K.
RELATIVE_TOLERANCE = 0.002  # Of a resistance or a capacitance.
DIGITS = 7


def physical_part(samples: Samples) -> Samples:
    """Return the samples without any edges at which a parameter makes no sense.

    PyBaMM extrapolates its tables, which can take a resistance below zero.

    Raises:
        InputError: If one makes no sense at a usual SOC and temperature.
    """
    rows = _usual(samples.temperature_degc, USUAL_DEGC, samples.known_degc)
    columns = _usual(samples.soc, USUAL_SOC, samples.known_soc)
    is_physical = np.ones((len(rows), len(columns)), dtype=bool)
    for key, grid in samples.values.items():
        is_sound = (SOUND_ENTROPIC if key == ENTROPIC else SOUND).holds(grid)
        faults = np.argwhere(~is_sound & np.outer(rows, columns))
        if len(faults):
            row, column = faults[0]
            where = f"SOC {samples.soc[column]:g} and {samples.temperature_degc[row]:g} °C"
            need = (
                "under 1 V/K in size"
                if key == ENTROPIC
                else f"from {SOUND.low:g} to {SOUND.high:g}"
            )
            reason = f"must be {need}, but is {grid[row, column]:.4g} while charging at {where}"
            fix = "correct it, minding that PyBaMM gives a function °C, and not kelvin"
            raise InputError(f"{reason}; {fix}", key)
        is_physical &= is_sound

    kept_columns = _widened(columns, np.all(is_physical[rows], axis=0))
    kept_rows = _widened(rows, np.all(is_physical[:, kept_columns], axis=1))
    temperatures_degc = samples.temperature_degc[kept_rows]
    socs = samples.soc[kept_columns]
    return samples._replace(
        temperature_degc=temperatures_degc,
        soc=socs,
        values={key: grid[kept_rows, kept_columns] for key, grid in samples.values.items()},
        known_degc=samples.known_degc.within(Span(*temperatures_degc[[0, -1]].tolist())),
        known_soc=samples.known_soc.within(Span(*socs[[0, -1]].tolist())),
    )


def _usual(grid: Array, usual: Span, known: Span) -> np.ndarray:
    """Which points are both usual and known, or else which are known."""
    both = usual.within(known).holds(grid)
    return both if both.sum() > 1 else known.holds(grid)


def _widened(is_inside: np.ndarray, is_allowed: np.ndarray) -> slice:
    """The run of inside points, and the allowed ones that adjoin it."""
    inside = np.flatnonzero(is_inside)
    barred = np.flatnonzero(~is_allowed)
    start = barred[barred < inside[0]].max(initial=-1) + 1
    stop = barred[barred > inside[-1]].min(initial=len(is_allowed))
    return slice(start, stop)


def table_of(samples: Samples, key: str) -> Parameter:
    """Return a cell's parameter, without any axis that it doesn't vary along."""
    grid = samples.values[key]
    if key in ABSOLUTE_TOLERANCES:
        tolerance = np.full(grid.shape, ABSOLUTE_TOLERANCES[key])
    else:
        tolerance = RELATIVE_TOLERANCE * grid
    rows = _breakpoints(samples.temperature_degc, grid, tolerance)
    columns = _breakpoints(samples.soc, grid.T, tolerance.T)

    values = np.vectorize(lambda value: float(f"{value:.{DIGITS}g}"))(grid[np.ix_(rows, columns)])
    table = {"values": values.squeeze().tolist()}
    if len(rows) > 1:
        table["temperature_degc"] = samples.temperature_degc[rows].tolist()
    if len(columns) > 1:
        table["soc"] = samples.soc[columns].tolist()
    return Parameter(**table)


def _breakpoints(axis: Array, grid: Array, tolerance: Array) -> list[int]:
    """The rows of a grid from which the others follow by straight lines (Douglas and Peucker)."""
    if np.allclose(grid, grid[0], rtol=1e-9, atol=0):
        return [0]
    kept = {0, len(axis) - 1}
    waiting = [(0, len(axis) - 1)]
    while waiting:
        first, last = waiting.pop()
        between = slice(first + 1, last)
        shares = (axis[between] - axis[first]) / (axis[last] - axis[first])
        line = grid[first] + np.outer(shares, grid[last] - grid[first])
        errors = abs(grid[between] - line)
        if (errors > tolerance[between]).any():
            # Split by the plain error, which is largest at a corner of a table that is linear.
            worst = between.start + int(
                (errors / tolerance[between].min(axis=0)).max(axis=1).argmax()
            )
            kept.add(worst)
            waiting += [(first, worst), (worst, last)]
    return sorted(kept)
