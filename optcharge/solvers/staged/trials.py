"""Runs many staged charges at once, on the compiled step."""

from dataclasses import dataclass

import numpy as np

from optcharge.problem.system import Array
from optcharge.solvers.compiled.kernel import Kernel, interval_values, trace_lanes
from optcharge.solvers.task import Task


@dataclass(frozen=True, eq=False)
class Trials:
    """What each interval did. The first axis is the interval and the last is the charge."""

    state: Array
    largest_a: Array
    integrals: Array
    peaks: Array
    excess: Array

    @classmethod
    def run(cls, kernel: Kernel, intervals: Array, start: Array, set_a: Array) -> "Trials":
        """`set_a` is (interval, charge), and `start` is one state or a column for each charge."""
        starts = np.empty((kernel.states, set_a.shape[1]))
        starts[:] = start if start.ndim == 2 else start[:, None]
        rows = trace_lanes(kernel, intervals, starts, np.array(set_a, dtype=float, order="C"))
        cuts = np.array([kernel.current_a, kernel.integrals, kernel.peaks, kernel.excess]) - kernel.end_state
        state, current_a, integrals, peaks, excess = np.split(rows, cuts, axis=1)
        return cls(state, current_a.max(axis=1), integrals, peaks, excess[:, 0])

    @classmethod
    def of(cls, task: Task, kernel: Kernel, mesh: Array, set_a: Array) -> "Trials":
        """Whole charges of a task."""
        return cls.run(kernel, interval_values(task, mesh), task.start_state, set_a)

    def scores(self, task: Task) -> tuple[Array, Array]:
        """Each charge's objective and worst excess, the time limits included."""
        values = np.vstack([self.integrals.sum(axis=0), self.peaks.max(axis=0)])
        terms = dict(zip([*task.system.integrands, *task.system.peaks], values, strict=True))
        excess = np.maximum(self.excess.max(axis=0), task.time_excess(terms["time_s"]))
        sound = np.isfinite(values.sum(axis=0) + excess)
        return np.where(sound, task.objective(terms), np.inf), np.where(sound, excess, np.inf)

    def best(self, task: Task) -> int:
        """The best charge that keeps the limits, or else the one that comes closest."""
        objective, excess = self.scores(task)
        return int(np.lexsort([objective, excess.clip(0)])[0])
