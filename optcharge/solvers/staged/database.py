"""The database of fragments, which are charges at one set current between two SOCs.

It holds no weight, time limit or stage count. So it is cached on disk, and serves them all.
"""

import contextlib
import io
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from optcharge.files.archives import ARCHIVE_ERRORS
from optcharge.files.cache import cache_folder, digest, source_digest
from optcharge.files.errors import InputError
from optcharge.files.writing import write_atomically
from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.simulation.batch import Kernel
from optcharge.simulation.fixed_step.over_charge import interval_values
from optcharge.solvers.staged.batch_rollout import BatchRollout
from optcharge.solvers.staged.layout import Layout

KEPT_MB = 1000  # On disk in all. The databases that were used longest ago make room.
LARGEST_VALUE = 1e30  # Past this, a fragment's equations are taken to have broken down.
BREAKDOWN_EXCESS = 1e6  # The excess that such a fragment is given.
EXCESS_ROW = -1  # Among a fragment's values.


class Database(NamedTuple):
    """What every fragment of a grid does.

    A fragment's values are its end state, each integral (time first, then loss), each peak, and
    the worst limit's excess.

    Attributes:
        layout: The grid.
        fragments: Those that end short of the target, as (pair of nodes, start state, value,
            current). The pairs are in order of their first node, and then of their last.
        finishes: Those that end at the target, as (first node, start state, value, current). This
            is Zhang's sub-database, in which the charger comes to hold the voltage.
    """

    layout: Layout
    fragments: np.ndarray
    finishes: np.ndarray


def build(ocp: Ocp, kernel: Kernel, layout: Layout) -> Database:
    """Return the database, by running every fragment of the grid."""
    intervals = interval_values(ocp.system, layout.mesh, ocp.charge.lowest_a)
    fragments = []
    finishes = []
    for first in range(len(layout.switch_nodes) - 1):
        to_each_node = _fragments_from(kernel, layout, intervals, first)
        fragments.append(to_each_node[:-1])
        finishes.append(to_each_node[-1])
    return Database(
        layout=layout,
        fragments=np.ascontiguousarray(np.concatenate(fragments)),
        finishes=np.ascontiguousarray(finishes),
    )


def _fragments_from(kernel: Kernel, layout: Layout, intervals: Array, first: int) -> np.ndarray:
    """The fragments from one node, as (later node, start state, value, current).

    One rollout to the target passes every later node, so it gives the fragments of every length.
    """
    start_states = _start_states(layout, first)
    start_count = start_states.shape[1]
    current_count = len(layout.current_a)
    remaining = intervals[layout.switch_nodes[first] :]

    # The batch has a charge for each current from each start state.
    starts = start_states.repeat(current_count, axis=1)
    set_a = np.tile(layout.current_a, (len(remaining), start_count))
    batch = BatchRollout.from_states(kernel, remaining, starts, set_a)

    integrals_so_far = batch.integrals.cumsum(axis=0)
    highest_so_far = np.maximum.accumulate(np.hstack([batch.peaks, batch.excess[:, None]]))
    ends = (
        layout.switch_nodes[first + 1 :] - layout.switch_nodes[first] - 1
    )  # Each fragment's last interval.
    values = np.hstack([batch.state[ends], integrals_so_far[ends], highest_so_far[ends]])
    stored = _storable(values).reshape(len(ends), -1, start_count, current_count)
    return stored.swapaxes(1, 2)


def _start_states(layout: Layout, node: int) -> Array:
    """The grid of states at one node, with a column for each."""
    points = layout.points_per_state
    indices = np.indices(tuple(points)).reshape(len(points), int(points.prod()))
    shares = indices / (points[:, None] - 1)
    low = layout.low[node, :, None]
    high = layout.high[node, :, None]
    return low + shares * (high - low)


def _storable(values: Array) -> np.ndarray:
    """The values in single precision, with each breakdown turned into a large, finite excess."""
    is_sound = (abs(values) < LARGEST_VALUE).all(axis=1)
    stored = np.where(np.expand_dims(is_sound, 1), values, 0).astype(np.float32)
    stored[:, EXCESS_ROW] = np.where(is_sound, stored[:, EXCESS_ROW], BREAKDOWN_EXCESS)
    return stored


def load_or_build(ocp: Ocp, kernel: Kernel, layout: Layout) -> Database:
    """Return the database from the cache if it is there and whole, or else build and cache it."""
    system_key = ocp.system.digest()
    key = digest(source_digest(), system_key, ocp.charge.lowest_a, kernel.constants, layout)
    path = cache_folder() / "databases" / f"{key}.npz"
    database = _load(path, key, layout)
    if database is None:
        database = build(ocp, kernel, layout)
        _save(path, key, database)
    return database


def _load(path: Path, key: str, layout: Layout) -> Database | None:
    """The saved database, or None. The archive's checksums catch any damage."""
    try:
        with np.load(path, allow_pickle=False) as saved:
            if saved["key"] != key:
                return None
            database = Database(layout, saved["fragments"], saved["finishes"])
        os.utime(path)  # Marks it as just used.
    except ARCHIVE_ERRORS:
        return None
    return database


def _save(path: Path, key: str, database: Database) -> None:
    """Cache the database. A cache that can't be written is done without."""
    content = io.BytesIO()
    np.savez(content, key=key, fragments=database.fragments, finishes=database.finishes)
    with contextlib.suppress(InputError, OSError):
        write_atomically(path, content.getvalue())
        _make_room(path.parent)


def _make_room(folder: Path) -> None:
    newest_first = sorted(folder.glob("*.npz"), key=lambda path: -path.stat().st_mtime)
    total_mb = 0.0
    for path in newest_first:
        total_mb += path.stat().st_size / 1e6
        if total_mb > KEPT_MB:
            path.unlink()
