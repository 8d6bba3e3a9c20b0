"""A profile cut into pieces, within which the inputs and every table are smooth."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.mesh import enumerate_repeats, even_cuts
from optcharge.problem.system import System
from optcharge.simulation.profile import Profile

FEWEST_SEGMENTS = 16
SAME_SOC = 1e-9


@dataclass(frozen=True)
class Segments:
    """Segment k runs from `edges_s[k]` to `edges_s[k + 1]`, with its inputs linear in time.

    `start_inputs` and `end_inputs` have a row for each segment. The current is the first column.
    """

    edges_s: Array
    start_inputs: Array
    end_inputs: Array

    @classmethod
    def of(cls, profile: Profile, system: System) -> Self:
        """Cut a profile at its rows, at reversals of the current and at the tables' corners."""
        time_s = profile.time_s - profile.time_s[0]
        idle = np.zeros(len(time_s))
        inputs = np.column_stack([profile.columns.get(name, idle) for name in system.input_names])
        lasts = np.diff(time_s) > 0
        rows = cls(np.unique(time_s), inputs[:-1][lasts], inputs[1:][lasts])
        monotone = rows.cut(rows._reversals_s())
        smooth = monotone.cut(monotone._corners_s(system))
        pieces = np.ceil(smooth.duration_s / time_s[-1] * FEWEST_SEGMENTS)
        return smooth.cut(even_cuts(smooth.edges_s, pieces))

    @property
    def duration_s(self) -> Array:
        """How long each segment lasts."""
        return np.diff(self.edges_s)

    @property
    def start_a(self) -> Array:
        """The current at each segment's start."""
        return self.start_inputs[:, 0]

    @property
    def end_a(self) -> Array:
        """The current at each segment's end."""
        return self.end_inputs[:, 0]

    def edges_soc(self, system: System) -> Array:
        """Return the SOC at each edge, which is exact."""
        charge_as = np.cumsum(self.duration_s * (self.start_a + self.end_a) / 2)
        return system.soc_start + np.append(0, charge_as) / system.capacity_as

    def cut(self, times_s: Array) -> Self:
        """Return the same inputs with more edges."""
        is_inside = (times_s > 0) & (times_s < self.edges_s[-1])
        edges_s = np.union1d(self.edges_s, times_s[is_inside])
        parent = np.searchsorted(self.edges_s, edges_s[:-1], side="right") - 1
        start = self.start_inputs[parent]
        end = self.end_inputs[parent]

        def inputs_at(time_s: Array) -> Array:
            passed = ((time_s - self.edges_s[parent]) / self.duration_s[parent])[:, None]
            return np.where(passed == 1, end, start + passed * (end - start))

        return type(self)(edges_s, inputs_at(edges_s[:-1]), inputs_at(edges_s[1:]))

    def _reversals_s(self) -> Array:
        reverses = self.start_a * self.end_a < 0
        start_a = self.start_a[reverses]
        passed_s = self.duration_s[reverses] * start_a / (start_a - self.end_a[reverses])
        return self.edges_s[:-1][reverses] + passed_s

    def _corners_s(self, system: System) -> Array:
        """When the SOC passes each corner of the tables. The current must not reverse."""
        soc = self.edges_soc(system)
        corners = system.values.corners_between(soc.min(), soc.max())
        first = np.searchsorted(corners, np.minimum(soc[:-1], soc[1:]) + SAME_SOC)
        last = np.searchsorted(corners, np.maximum(soc[:-1], soc[1:]) - SAME_SOC)
        segment, offset = enumerate_repeats(np.maximum(last - first, 0))

        # Under a current that is linear in time, its square is linear in charge.
        charge_as = (corners[first[segment] + offset] - soc[segment]) * system.capacity_as
        start_a = self.start_a[segment]
        a_per_s = ((self.end_a - self.start_a) / self.duration_s)[segment]
        corner_a = np.sign(charge_as) * np.sqrt(np.maximum(start_a**2 + 2 * a_per_s * charge_as, 0))
        return self.edges_s[segment] + 2 * charge_as / (start_a + corner_a)
