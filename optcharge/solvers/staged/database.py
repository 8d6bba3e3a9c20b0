"""What every constant-current fragment does. It holds no weight, time limit or stage count."""

import contextlib
import io
import math
import os
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from optcharge.files.cache import cache_folder, digest, source_digest
from optcharge.files.errors import InputError, UnsupportedError
from optcharge.files.writing import write_atomically
from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.simulation.batch import Kernel
from optcharge.simulation.fixed_step.over_charge import interval_values
from optcharge.solvers.staged.trials import Trials

LARGEST_MB = 500
KEPT_MB = 1000  # On disk in all. The databases that were used longest ago make room.
SCOUTS = 1024
UNSOUND = 1e6  # The excess of a fragment on which the equations break down.


class Layout(NamedTuple):
    """Fragments run between `nodes`, which are indices into the mesh.

    At each node they start from a grid with `points` along each state, spaced evenly from `low` to `high`.
    """

    mesh: Array
    nodes: np.ndarray
    current_a: Array
    low: Array
    high: Array
    points: np.ndarray


class Database(NamedTuple):
    """Both tables end in the axes (start state, value, current).

    The values are the end state, each integral (time first, then loss), each peak, and the worst limit's excess.
    `fragments` has every pair of nodes short of the target, in order. `finishes` is the sub-database: from each
    node to the target, which is where the charger comes to hold the voltage.
    """

    layout: Layout
    fragments: np.ndarray
    finishes: np.ndarray


def lay_out(
    ocp: Ocp, kernel: Kernel, mesh: Array, top_a: float, switches: int, currents: int, grid: int
) -> Layout:
    wanted_soc = np.linspace(mesh[0], mesh[-1], switches + 2)
    nodes = np.unique(abs(mesh - wanted_soc[:, None]).argmin(axis=1))
    current_a = _currents(ocp, kernel, mesh, top_a, currents)
    each = int(np.clip(grid ** (1 / max(kernel.states, 1)) + 1e-9, 2, grid / 4))
    points = np.full(kernel.states, each)
    values = kernel.excess - kernel.end_state - 1
    if (
        size_mb := 2e-6 * len(nodes) ** 2 * math.prod(points.tolist()) * values * len(current_a)
    ) > LARGEST_MB:
        fix = "use fewer switch_points, currents or states_per_point"
        raise UnsupportedError(
            f"the database would take {size_mb:,.0f} MB, above {LARGEST_MB}; {fix}", "solver"
        )
    return Layout(mesh, nodes, current_a, *_boxes(ocp, kernel, mesh, nodes, current_a), points)


def _currents(ocp: Ocp, kernel: Kernel, mesh: Array, top_a: float, count: int) -> Array:
    """Close together around the fastest CC-CV that keeps the limits, with a few far slower ones."""
    scanned_a = np.geomspace(top_a, max(ocp.charge.lowest_a, top_a / 1e4), 64)
    trials = Trials.of(ocp, kernel, mesh, np.tile(scanned_a, (len(mesh) - 1, 1)))
    flowing_a = np.nan_to_num(trials.largest_a.max(axis=0), nan=top_a)
    steady_a = flowing_a[np.nan_to_num(trials.excess.max(axis=0), nan=np.inf).clip(0).argmin()]
    top_a, place = min(flowing_a[0], 8 * steady_a), np.linspace(0, 1, count)
    current_a = top_a * (steady_a / top_a / 4) ** place / 50 ** (place**16)
    return np.unique(current_a.clip(ocp.charge.lowest_a))


def _boxes(
    ocp: Ocp, kernel: Kernel, mesh: Array, nodes: np.ndarray, current_a: Array
) -> tuple[Array, Array]:
    """The range of states at each node, over random staged charges that have kept the limits so far."""
    rng, system = np.random.default_rng(0), ocp.system
    settled_degc = system.ambient_degc if system.is_thermal else system.start_degc
    settled = system.rested_state(ocp.charge.soc_start, settled_degc)  # Where any rest leads.
    starts = np.column_stack([ocp.charge.start_state, settled])[:, np.arange(SCOUTS) % 2]
    stage = (rng.random((len(mesh) - 1, SCOUTS)) < 2 / len(mesh)).cumsum(axis=0)
    set_a = np.take_along_axis(rng.choice(current_a, (stage.max() + 1, SCOUTS)), stage, axis=0)
    trials = Trials.run(
        kernel, interval_values(ocp.system, mesh, ocp.charge.lowest_a), starts, set_a
    )
    excess = np.maximum.accumulate(np.nan_to_num(trials.excess, nan=np.inf))[nodes[1:] - 1].clip(0)
    kept = excess <= np.sort(excess, axis=1)[:, [SCOUTS // 50]]
    states = [
        starts,
        *(
            np.nan_to_num(state[:, at])
            for state, at in zip(trials.state[nodes[1:] - 1], kept, strict=True)
        ),
    ]
    low, high = np.array([s.min(axis=1) for s in states]), np.array([s.max(axis=1) for s in states])
    return low, np.maximum(high, low + 1e-6 * np.maximum(abs(low), 1e-3))


def load_or_build(ocp: Ocp, kernel: Kernel, layout: Layout) -> Database:
    """The database from disk if it is there and whole. A cache that can't be written is done without."""
    key = digest(
        source_digest(), ocp.system.digest(), ocp.charge.lowest_a, kernel.constants, layout
    )
    path = cache_folder() / "databases" / f"{key}.npz"
    try:
        with np.load(
            path, allow_pickle=False
        ) as saved:  # The archive's checksums catch any damage.
            tables = (saved["fragments"], saved["finishes"]) if saved["key"] == key else None
        if tables:
            os.utime(path)
            return Database(layout, *tables)
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
        pass
    database, content = build(ocp, kernel, layout), io.BytesIO()
    np.savez(content, key=key, fragments=database.fragments, finishes=database.finishes)
    with contextlib.suppress(InputError, OSError):
        write_atomically(path, content.getvalue())
        _make_room(path.parent)
    return database


def _make_room(folder: Path) -> None:
    total_mb = 0.0
    for path in sorted(folder.glob("*.npz"), key=lambda path: -path.stat().st_mtime):
        total_mb += path.stat().st_size / 1e6
        if total_mb > KEPT_MB:
            path.unlink()


def build(ocp: Ocp, kernel: Kernel, layout: Layout) -> Database:
    """One run to the target gives the fragments of every length."""
    mesh, nodes, current_a, low, high, points = layout
    places = np.indices(tuple(points)).reshape(len(points), int(points.prod())) / (
        points[:, None] - 1
    )
    intervals, fragments, finishes = interval_values(ocp.system, mesh, ocp.charge.lowest_a), [], []
    for index, node in enumerate(nodes[:-1]):
        starts = (low[index, :, None] + places * (high - low)[index, :, None]).repeat(
            len(current_a), axis=1
        )
        set_a = np.tile(current_a, (len(mesh) - 1 - node, places.shape[1]))
        trials, ends = (
            Trials.run(kernel, intervals[node:], starts, set_a),
            nodes[index + 1 :] - 1 - node,
        )
        highest = np.maximum.accumulate(np.hstack([trials.peaks, trials.excess[:, None]]))
        values = np.hstack(
            [trials.state[ends], trials.integrals.cumsum(axis=0)[ends], highest[ends]]
        )
        sound = (abs(values) < 1e30).all(axis=1)
        values = np.where(np.expand_dims(sound, 1), values, 0).astype(np.float32)
        values[:, -1] = np.where(sound, values[:, -1], UNSOUND)
        values = values.reshape(len(ends), -1, places.shape[1], len(current_a)).swapaxes(1, 2)
        fragments.append(values[:-1])
        finishes.append(values[-1])
    return Database(
        layout, np.ascontiguousarray(np.concatenate(fragments)), np.ascontiguousarray(finishes)
    )
