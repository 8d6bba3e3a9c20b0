"""Finds the temperature of a log's surroundings, and says where it came from."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from optcharge.fitting.logs.log import Log
from optcharge.numerics.arrays import Array

SENSOR_OFFSET_K = 1.0  # A cell that rests this near the stated ambient is at the ambient.
LONGEST_FIRST_REST_S = 60

# A rest shows the ambient if it is this long, and the cell has all but stopped cooling.
LEAST_REST_S = 900
SETTLED_K = 0.05  # From the rest's third quarter to its last.
SETTLED_SHARE = 0.03  # Of the change from its first quarter to its last, if that is more.
SETTLED_DRIFT_K_PER_S = 0.1 / 3600  # A chamber's own drift, if that is more.

GIVEN = "The ambient is the one that was given."
FROM_COLUMN = "The ambient is the log's own column."
FROM_RESTS = "The ambient is the cell's temperature at the end of its long rests."
FROM_START = (
    "The ambient was taken to be the cell's first temperature, since it settles in no rest. "
    "If it didn't start at the ambient, or that changed, give --ambient-degc or a chamber column."
)


class Ambient(NamedTuple):
    """A log's surroundings.

    Attributes:
        degc: Their temperature at each row, as the cell's own sensor would read it.
        origin: A sentence that says where that came from.
    """

    degc: Array
    origin: str


def ambient_of(
    log: Log, cell_degc: Array, is_resting: np.ndarray, given_degc: float | None
) -> Ambient:
    """Return the given ambient, or the logged one, or that of the rests, or that of the start.

    Args:
        log: The measurements.
        cell_degc: The cell's temperature at each row.
        is_resting: Whether each row has next to no current.
        given_degc: The ambient that the user gave, if any.
    """
    settled = _settled_rows(log.time_s, cell_degc, is_resting)
    at_ambient = settled or [first_rest(log.time_s, is_resting)]
    if given_degc is not None:
        stated_degc = np.full(len(cell_degc), given_degc)
        return _on_cells_sensor(Ambient(stated_degc, GIVEN), cell_degc, at_ambient)
    if log.ambient_degc is not None:
        return _on_cells_sensor(Ambient(log.ambient_degc, FROM_COLUMN), cell_degc, at_ambient)
    times_s = [log.time_s[rows].mean() for rows in at_ambient]
    rested_degc = [cell_degc[rows].mean() for rows in at_ambient]
    ambient_degc = np.interp(log.time_s, times_s, rested_degc)
    return Ambient(ambient_degc, FROM_RESTS if settled else FROM_START)


def first_rest(time_s: Array, is_resting: np.ndarray) -> slice:
    """Return up to a minute of rest at the start, over which a sensor's noise averages out."""
    last_resting_row = max(int(is_resting.argmin()) - 1, 0)
    end_s = min(time_s[last_resting_row], LONGEST_FIRST_REST_S)
    return slice(0, int(np.searchsorted(time_s, end_s, side="right")))


def _on_cells_sensor(stated: Ambient, cell_degc: Array, at_ambient: list[slice]) -> Ambient:
    """Return an ambient with a small offset between the sensors taken out, or a large one said."""
    offset_k = np.median([np.mean(cell_degc[rows] - stated.degc[rows]) for rows in at_ambient])
    if abs(offset_k) < SENSOR_OFFSET_K:
        return stated._replace(degc=stated.degc + offset_k)
    return stated._replace(
        origin=f"{stated.origin} The resting cell is {offset_k:+.1f} K from it, so check both."
    )


def _settled_rows(time_s: Array, cell_degc: Array, is_resting: np.ndarray) -> list[slice]:
    """Return the last quarter of each rest in which the cell came to the ambient."""
    changes = np.flatnonzero(np.diff(is_resting, prepend=False, append=False))
    firsts, ends = changes.reshape(-1, 2).T
    is_long = time_s[ends - 1] - time_s[firsts] >= LEAST_REST_S
    settled = []
    for first, end in zip(firsts[is_long], ends[is_long], strict=True):
        edges_s = np.linspace(time_s[first], time_s[end - 1], 5)
        edges = [first, *np.searchsorted(time_s, edges_s[1:-1]), end]
        quarters = [slice(*pair) for pair in pairwise(edges)]
        if any(rows.start == rows.stop for rows in quarters):
            continue  # It is mostly a gap.
        first_degc, _, third_degc, last_degc = (cell_degc[rows].mean() for rows in quarters)
        drift_k = SETTLED_DRIFT_K_PER_S * (edges_s[1] - edges_s[0])
        allowed_k = max(SETTLED_K, SETTLED_SHARE * abs(last_degc - first_degc), drift_k)
        if abs(last_degc - third_degc) <= allowed_k:
            settled.append(quarters[-1])
    return settled
