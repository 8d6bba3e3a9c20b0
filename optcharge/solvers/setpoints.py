"""For solvers that choose set currents and leave the limits on the present current to the charger."""

from collections.abc import Callable
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from optcharge.problem.system import Array
from optcharge.solvers.march import March, Path, Planner, accepted, resolved
from optcharge.solvers.mesh import divided, graded_mesh
from optcharge.solvers.search import golden_section
from optcharge.solvers.solver import Proposal
from optcharge.solvers.task import Task

Law: TypeAlias = Callable[[Array], Array]  # From a mesh to each interval's (start, end) set current.

WIDEST_TRIM = 1.1
LOCAL_TRIMS, TRIM_PER_TOLERANCE = 10, 0.005
NEGLIGIBLE = 0.05  # An excess, in tolerances.


def limit_holder(task: Task) -> March:
    """The march of a charger that holds every limit which less current relieves at once."""
    system = task.system
    slopes = system.evaluator([ca.jacobian(bound.excess, system.current_a) for bound in task.bounds])
    currents_a = np.geomspace(max(task.lowest_a, task.highest_a / 100), task.highest_a, 5)
    rising = slopes(task.start_state, currents_a, task.soc_start).min(axis=0) > 0
    return March.holding(task, [bound for bound, holds in zip(task.bounds, rising, strict=True) if holds])


def flat_out_mesh(task: Task, intervals: int) -> tuple[Array, float]:
    """A mesh that is finer where even the largest current is slow or falling, and that largest current."""
    flat_out = limit_holder(task).steady(task, task.highest_a)
    path = resolved(flat_out(graded_mesh(task, 40)), flat_out)
    if not np.isfinite(path.excess):
        return graded_mesh(task, intervals), task.highest_a
    changes = abs(np.diff(np.log(path.node_current_a)))
    steps = 2 * np.diff(path.mesh) / np.ptp(path.mesh) + path.duration_s / path.duration_s.sum()
    steps += changes / max(changes.sum(), 2)
    mesh = graded_mesh(task, intervals, (path.mesh, steps))
    return mesh, min(1.5 * path.current_a.max(), task.highest_a)


def persistence(task: Task, parts: int) -> Array:
    """Roughly the share of a change in each state that outlasts one of so many parts of a fast charge."""
    system, count = task.system, len(task.start_state)
    slopes = system.evaluator([ca.vec(ca.jacobian(system.rates, system.state))])
    jacobian = slopes(task.start_state, task.lowest_a, task.soc_start).reshape(count, count)
    part_s = task.charge_as / min(task.highest_a, 10 * system.capacity_as / 3600) / parts
    return np.diag(np.linalg.pinv(np.eye(count) - part_s * jacobian))


def fast_states(task: Task, parts: int) -> np.ndarray:
    """Whether each state settles well within one of so many parts of a charge."""
    return persistence(task, parts) < 0.25


def realised(task: Task, mesh: Array, law: Law, note: str) -> Proposal:
    """Run the law on a finer mesh than it was found on."""
    plan = trimmed(task, limit_holder(task), law)
    path = plan(divided(mesh, np.full(len(mesh) - 1, 2.0)))
    if path.excess > 1:
        return Proposal(None, note=note)
    return Proposal(accepted(task, path, plan)[1])


def trimmed(task: Task, march: March, law: Law, keep_shape: bool = False) -> Planner:
    """Follows the law on any mesh. Meshes differ a little, so if a limit is missed, the currents are trimmed."""

    def follow(mesh: Array) -> Path:
        return march.along(task, mesh)(law(mesh).clip(task.lowest_a, task.highest_a))

    def plan(mesh: Array) -> Path:
        path = resolved(follow(mesh), follow)
        if path.excess <= NEGLIGIBLE:
            return path
        run = march.along(task, path.mesh)
        trims = [_trimmed_throughout(task, run, path), *([] if keep_shape else [_trimmed_at_breaches(task, run, path)])]
        return min(trims, key=lambda trim: (max(trim.excess, NEGLIGIBLE), trim.objective))

    return plan


def _trimmed_throughout(task: Task, run: Callable[[Array], Path], path: Path) -> Path:
    """By the one factor, nearest to 1, that keeps the limits."""
    return golden_section(
        lambda factor: (factor, run((factor * path.set_a).clip(task.lowest_a, task.highest_a))),
        lambda trial: (max(trial[1].excess, 0), abs(trial[0] - 1)),
        (1 / WIDEST_TRIM, 1.0, WIDEST_TRIM),
        (1.0, path),
        5e-5,
    )[1]


def _trimmed_at_breaches(task: Task, run: Callable[[Array], Path], path: Path) -> Path:
    """So that a brief breach doesn't slow the whole charge. States lag, so each attempt reaches further back."""
    for attempt in range(LOCAL_TRIMS):
        ahead = sliding_window_view(np.pad(path.interval_excess, (0, attempt)), attempt + 1).max(axis=1, keepdims=True)
        if not ahead.max() > NEGLIGIBLE:
            break
        factor = np.maximum(1 - TRIM_PER_TOLERANCE * 1.5**attempt * ahead, 1 / WIDEST_TRIM)
        path = run(np.where(ahead > NEGLIGIBLE, factor * path.current_a, path.set_a).clip(task.lowest_a))
    return path
