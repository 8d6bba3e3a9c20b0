"""A profile cut into pieces within which the current and every table are smooth."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from optcharge.problem.system import Array, System
from optcharge.simulation.profile import Profile

FEWEST_SEGMENTS = 16


@dataclass(frozen=True)
class Segments:
    """Segment k runs from `edges_s[k]` to `edges_s[k + 1]`, with its current linear from start to end."""

    edges_s: Array
    start_a: Array
    end_a: Array

    @classmethod
    def of(cls, profile: Profile, system: System) -> Self:
        """Cut at the profile's rows, at reversals of the current and at the corners of the tables."""
        time_s, current_a = profile.time_s - profile.time_s[0], profile.current_a
        lasting = np.diff(time_s) > 0
        rows = cls(np.unique(time_s), current_a[:-1][lasting], current_a[1:][lasting])
        monotone = rows.cut(rows._reversals_s())
        smooth = monotone.cut(monotone._corners_s(system))
        return smooth.cut(even_cuts(smooth.edges_s, np.ceil(smooth.duration_s / time_s[-1] * FEWEST_SEGMENTS)))

    @property
    def duration_s(self) -> Array:
        return np.diff(self.edges_s)

    def edges_soc(self, system: System) -> Array:
        """The SOC at each edge, which is exact."""
        charge_as = np.cumsum(self.duration_s * (self.start_a + self.end_a) / 2)
        return system.problem.charge.soc_start + np.append(0, charge_as) / system.capacity_as

    def cut(self, times_s: Array) -> Self:
        """The same current with more edges."""
        edges_s = np.union1d(self.edges_s, times_s[(times_s > 0) & (times_s < self.edges_s[-1])])
        parent = np.searchsorted(self.edges_s, edges_s[:-1], side="right") - 1

        def current_a(time_s: Array) -> Array:
            passed = (time_s - self.edges_s[parent]) / self.duration_s[parent]
            between_a = self.start_a[parent] + passed * (self.end_a - self.start_a)[parent]
            return np.where(passed == 1, self.end_a[parent], between_a)

        return type(self)(edges_s, current_a(edges_s[:-1]), current_a(edges_s[1:]))

    def _reversals_s(self) -> Array:
        at = self.start_a * self.end_a < 0
        return self.edges_s[:-1][at] + self.duration_s[at] * self.start_a[at] / (self.start_a - self.end_a)[at]

    def _corners_s(self, system: System) -> Array:
        soc = self.edges_soc(system)
        corners = system.breakpoints_between(soc.min(), soc.max())
        first = np.searchsorted(corners, np.minimum(soc[:-1], soc[1:]) + 1e-9)
        last = np.searchsorted(corners, np.maximum(soc[:-1], soc[1:]) - 1e-9)
        segment, offset = _enumerate_repeats(np.maximum(last - first, 0))
        charge_as = (corners[first[segment] + offset] - soc[segment]) * system.capacity_as
        start_a, slope = self.start_a[segment], ((self.end_a - self.start_a) / self.duration_s)[segment]
        corner_a = np.sign(charge_as) * np.sqrt(np.maximum(start_a**2 + 2 * slope * charge_as, 0))
        return self.edges_s[segment] + 2 * charge_as / (start_a + corner_a)


def even_cuts(edges: Array, pieces: Array) -> Array:
    """The points that divide each interval into its number of equal pieces."""
    interval, offset = _enumerate_repeats(np.maximum(pieces, 1).astype(int) - 1)
    return edges[interval] + np.diff(edges)[interval] * (offset + 1) / pieces[interval]


def _enumerate_repeats(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(k, j) for every j below counts[k]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
