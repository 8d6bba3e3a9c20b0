"""The best constant-current, constant-voltage charge that keeps every limit."""

from collections.abc import Callable
from typing import Annotated, ClassVar

import numpy as np

from optcharge.files.spec import whole
from optcharge.problem.system import Array
from optcharge.simulation.result import Stage
from optcharge.solvers.march import March, Path, accepted, resolved
from optcharge.solvers.mesh import graded_mesh
from optcharge.solvers.search import golden_section
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task

PRECISION = 5e-5  # Relative, of the current.
CHARGER_LIMITS = ("max_voltage_v", "max_power_w", "current_ceiling_a")  # A charger can measure what these need.


class Cccv(Solver):
    """Searches over the constant current of a plain charger, which clamps it to the CHARGER_LIMITS."""

    name: ClassVar[str] = "cccv"

    intervals: Annotated[int, whole(4, 5000)] = 60

    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        plain_charger(task)
        return self._propose

    def _propose(self, task: Task) -> Proposal:
        march = plain_charger(task)
        path = best_held(task, march, self.intervals, 0.01)

        def plan(mesh: Array) -> Path:
            nonlocal path
            follow = march.steady(task, path.set_a[0, 0])
            path = resolved(follow(mesh), follow)
            path = _descend(task, march.along(task, path.mesh), path, 1.01, PRECISION)
            return path

        if np.isfinite(path.excess):
            path = plan(path.mesh)
        if path.excess > 1:
            return Proposal(None, note="No constant current keeps every limit.")
        path, profile = accepted(task, path, plan)
        stage = Stage(current_a=path.current_a.max(), soc_end=task.soc_end)
        clamps = [bound.name for bound in march.held if bound.name != "max_voltage_v"]
        note = f"The charger must clamp the stage's current to {' and '.join(clamps)}." if clamps else ""
        return Proposal(profile, note=note, stages=(stage,))


def plain_charger(task: Task) -> March:
    """The march of a charger that holds the voltage, and clamps its current to the ceiling and the power limit."""
    return March.holding(task, [bound for bound in task.bounds if bound.name in CHARGER_LIMITS])


def voltage_holder(task: Task) -> March:
    """The march of a charger that holds the voltage limit."""
    return March.holding(task, [bound for bound in task.bounds if bound.name == "max_voltage_v"])


def best_held(task: Task, march: March, intervals: int, precision: float) -> Path:
    """The best steady set current on a rough mesh or, if none keeps the limits, the one that comes closest."""
    flat_out = march.steady(task, task.highest_a)
    path = flat_out(graded_mesh(task, intervals))
    # Where the current collapses within an interval, as it does near full, the step can't judge it.
    if np.ptp(np.log(path.current_a), axis=1).max() > 0.5:
        path = resolved(path, flat_out)
    return best_steady(task, march.along(task, path.mesh), precision)


def best_steady(task: Task, run: Callable[[float], Path], precision: float) -> Path:
    """The best path with one set current throughout."""
    fastest = run(task.highest_a)
    # Any set current above the largest that ever flows gives this same charge.
    top_a = fastest.current_a.max() if np.isfinite(fastest.excess) else task.highest_a
    # Halving covers currents from a thousandth of the top one, and the descent goes on from there.
    slowest_a = max(task.lowest_a, task.charge_as / task.max_time_s / 2, top_a / 1000)
    best = run(top_a)
    for current_a in top_a / 2 ** np.arange(1, np.log2(top_a / slowest_a)):
        path = run(current_a)
        if best.excess <= 0 and path.rank > best.rank:
            break
        best = min(best, path, key=lambda path: path.rank)
    return _descend(task, run, best, 2.0, precision)


def _descend(task: Task, run: Callable[[float], Path], best: Path, ratio: float, precision: float) -> Path:
    """The best current near `best`'s: walk downhill by `ratio` to bracket it, then close in."""
    middle_a, ends_a = best.set_a[0, 0], []
    for factor in (1 / ratio, ratio):
        while (end_a := min(max(middle_a * factor, task.lowest_a), task.highest_a)) != middle_a:
            if (path := run(end_a)).rank >= best.rank:
                break
            best, middle_a, factor = path, end_a, factor**1.5
        ends_a.append(end_a)
    low_a, high_a = ends_a
    if middle_a in ends_a:
        # Most often the end of the range is the answer, which one step inward confirms.
        inward_a = np.clip(middle_a * (1 - precision if middle_a == high_a else 1 + precision), low_a, high_a)
        if run(inward_a).rank >= best.rank:
            return best
    return golden_section(run, lambda path: path.rank, (low_a, middle_a, high_a), best, precision * middle_a)
