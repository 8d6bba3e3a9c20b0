"""Runs set currents along a mesh with the fixed step, and turns them into a profile that the replay accepts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from optcharge.problem.bounds import Bound
from optcharge.problem.numeric import Caller
from optcharge.problem.system import Array
from optcharge.simulation.profile import Profile
from optcharge.solvers.mesh import around_breaches, divided
from optcharge.solvers.step import step_function
from optcharge.solvers.task import CURRENT_CHANGE_PER_ROW, Task

CHANGE_AT_CORNER = 0.002  # In the interval where a held limit takes over or lets go.
CHORD_ERROR = 1.5e-4  # Relative: how far a straight row may lie above a held limit's current.
JUMP_SOC = 1e-6
BLOCK = 10  # Steps in one call. A function for each size of mesh would take longer to build than to run.
MAX_PASSES = 8
MAX_INTERVALS = 20_000


@dataclass(frozen=True, eq=False)
class Path:
    """A charge along a mesh. `set_a` and `current_a` hold each interval's start and end."""

    mesh: Array
    set_a: Array
    current_a: Array
    state: Array  # At each node.
    duration_s: Array
    interval_excess: Array
    terms: dict[str, float]
    excess: float  # Of the worst limit, the time limits included, in tolerances.
    objective: float

    @property
    def rank(self) -> tuple[float, float]:
        """Sorts paths that keep the limits first, by objective, and the rest by how far they miss."""
        return max(self.excess, 0.0), self.objective

    @property
    def node_current_a(self) -> Array:
        return np.append(self.current_a[:, 0], self.current_a[-1, 1])


Planner: TypeAlias = Callable[[Array], Path]


class March:
    """The step, repeated along any mesh."""

    def __init__(self, task: Task, held: Sequence[Bound]) -> None:
        self.held = held
        self.step = step_function(task, held)
        self._block = Caller(self.step.mapaccum(BLOCK))

    @classmethod
    def holding(cls, task: Task, held: Sequence[Bound]) -> "March":
        """The march that holds these limits, built once for the system."""
        key = (cls, *(bound.name for bound in held))
        if key not in task.built:
            task.built[key] = cls(task, held)
        return task.built[key]

    def along(self, task: Task, mesh: Array) -> Callable[[Array | float], Path]:
        """A function from set currents (one, or a start and an end for each interval) to the path."""
        system, count = task.system, len(mesh) - 1
        at, data = np.arange(-(-count // BLOCK) * BLOCK).clip(max=count - 1).reshape(-1, BLOCK), system.data_at(mesh)
        blocks = list(zip(np.stack([mesh[at], mesh[at + 1]], axis=-1), data[at], data[at + 1], strict=True))

        def run(currents_a: Array | float) -> Path:
            set_a, start, outputs = np.broadcast_to(currents_a, (count, 2)), task.start_state, []
            for block_a, block in zip(set_a[at], blocks, strict=True):
                outputs.append(self._block(start, block_a, *block))
                start = outputs[-1][0][-1]
            joined = (np.concatenate(parts)[:count] for parts in zip(*outputs, strict=True))
            state, current_a, integrals, peaks, excess = joined
            values = np.append(integrals.sum(axis=0), peaks.max(axis=0))
            terms = dict(zip([*system.integrands, *system.peaks], values.tolist(), strict=True))
            sound = np.isfinite(values).all() and np.isfinite(state).all()
            return Path(
                mesh=mesh,
                set_a=set_a,
                current_a=current_a,
                state=np.vstack([task.start_state, state]),
                duration_s=integrals[:, 0],
                interval_excess=excess.ravel(),
                terms=terms,
                excess=max(excess.max(), task.time_excess(terms["time_s"])) if sound else np.inf,
                objective=task.objective(terms) if sound else np.inf,
            )

        return run

    def steady(self, task: Task, set_a: float) -> Planner:
        """A function from a mesh to the path of this one set current."""
        return lambda mesh: self.along(task, mesh)(set_a)


def resolved(path: Path, follow: Planner) -> Path:
    """The same law, from `follow`, on a mesh fine enough to draw a held limit's current with straight rows."""
    for _ in range(MAX_PASSES):
        share = path.current_a / path.set_a
        is_held = share < 1 - 1e-9
        allowed = np.where(is_held[:, 0] != is_held[:, 1], CHANGE_AT_CORNER, CURRENT_CHANGE_PER_ROW)
        change = np.where(is_held.any(axis=1), abs(np.log(path.current_a[:, 1] / path.current_a[:, 0])), 0)
        bends = np.pad(np.diff(np.diff(path.current_a).ravel() / path.duration_s), 1, mode="edge")
        sag = is_held.all(axis=1) * np.minimum(bends[:-1], bends[1:]).clip(0) * path.duration_s / 8
        pieces = np.maximum(change / allowed, np.sqrt(sag / path.current_a[:, 0] / CHORD_ERROR))
        mesh = divided(path.mesh, np.ceil(np.nan_to_num(pieces)).clip(1, 8))
        if not len(path.mesh) < len(mesh) <= MAX_INTERVALS:
            break
        path = follow(mesh)
    return path


def accepted(task: Task, path: Path, plan: Planner) -> tuple[Path, Profile]:
    """Plan again on finer meshes until the replay agrees that the path keeps the limits."""
    profile = path_profile(task, path)
    for _ in range(MAX_PASSES):
        soc, excess = task.breaches(profile)
        if not len(soc) or path.excess > 1 or len(path.mesh) > MAX_INTERVALS:
            break
        path = plan(around_breaches(task, path.mesh, soc, excess))
        profile = path_profile(task, path)
    return path, profile


def path_profile(task: Task, path: Path) -> Profile:
    """The path's current as a profile."""
    current_a = path.current_a.copy()
    # No straight row can follow a held limit that jumps, so there the lower current holds throughout.
    jumps = (np.diff(path.mesh) < JUMP_SOC) & (current_a < path.set_a).any(axis=1)
    current_a[jumps] = current_a[jumps].min(axis=1, keepdims=True)
    # Where a held limit runs on through a node, its two currents differ only by the secant's error.
    joined = np.isclose(current_a[1:, 0], current_a[:-1, 1], rtol=1e-4, atol=0)
    lower_a = np.minimum(current_a[1:, 0], current_a[:-1, 1])[joined]
    current_a[1:, 0][joined] = current_a[:-1, 1][joined] = lower_a
    return task.profile(np.repeat(path.mesh, 2)[1:-1], current_a.ravel())
