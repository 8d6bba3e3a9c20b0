"""Runs many staged charges at once, on the compiled step."""

from dataclasses import dataclass

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.simulation.batch import Kernel, batch_trace
from optcharge.simulation.fixed_step.over_charge import interval_values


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
        rows = batch_trace(kernel, intervals, starts, np.array(set_a, dtype=float, order="C"))
        cuts = (
            np.array([kernel.current_a, kernel.integrals, kernel.peaks, kernel.excess])
            - kernel.end_state
        )
        state, current_a, integrals, peaks, excess = np.split(rows, cuts, axis=1)
        return cls(state, current_a.max(axis=1), integrals, peaks, excess[:, 0])

    @classmethod
    def of(cls, ocp: Ocp, kernel: Kernel, mesh: Array, set_a: Array) -> "Trials":
        """Whole charges of a ocp."""
        return cls.run(
            kernel,
            interval_values(ocp.system, mesh, ocp.charge.lowest_a),
            ocp.charge.start_state,
            set_a,
        )

    def scores(self, ocp: Ocp) -> tuple[Array, Array]:
        """Each charge's objective and worst excess, the time limits included."""
        values = np.vstack([self.integrals.sum(axis=0), self.peaks.max(axis=0)])
        terms = dict(zip([*ocp.system.integrands, *ocp.system.peaks], values, strict=True))
        excess = np.maximum(self.excess.max(axis=0), ocp.time_excess(terms["time_s"]))
        sound = np.isfinite(values.sum(axis=0) + excess)
        return np.where(sound, ocp.objective(terms), np.inf), np.where(sound, excess, np.inf)

    def best(self, ocp: Ocp) -> int:
        """The best charge that keeps the limits, or else the one that comes closest."""
        objective, excess = self.scores(ocp)
        return int(np.lexsort([objective, excess.clip(0)])[0])
