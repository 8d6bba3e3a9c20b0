"""A staged charge, and how it becomes a profile."""

from dataclasses import dataclass

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.mesh import interval_of, with_nodes
from optcharge.ocp.chargers import voltage_holder
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.repair import accepted, trimming
from optcharge.problem.table_settings import MOST_STAGES
from optcharge.simulation.result import Stage
from optcharge.simulation.rollout import Path
from optcharge.solvers.base import Proposal

SAME_CURRENT = 1e-4  # Relative.


@dataclass(frozen=True, eq=False)
class Plan:
    """Each stage's set current, and the SOCs at which one gives way to the next."""

    current_a: Array
    switch_soc: Array

    def set_a(self, mesh: Array) -> Array:
        """The set current of each interval."""
        return self.current_a[np.searchsorted(self.switch_soc, (mesh[:-1] + mesh[1:]) / 2)]

    def splits(self, ocp: Ocp) -> list["Plan"]:
        """The same charge with one stage cut in two, for each stage from the longest."""
        edges = np.concatenate([[ocp.charge.soc_start], self.switch_soc, [ocp.charge.soc_end]])
        middles = (edges[:-1] + edges[1:]) / 2
        return [
            Plan(
                np.insert(self.current_a, at, self.current_a[at]),
                np.insert(self.switch_soc, at, middles[at]),
            )
            for at in np.argsort(-np.diff(edges))
        ]

    def proposal(self, ocp: Ocp, mesh: Array) -> Proposal:
        """The charge, with all currents trimmed by one factor if a finer mesh shows that a limit is missed."""
        planner = trimming(
            ocp,
            voltage_holder(ocp),
            lambda mesh: self.set_a(mesh).repeat(2).reshape(-1, 2),
            keep_shape=True,
        )
        path = planner(with_nodes(mesh, self.switch_soc))
        if path.excess > 1:
            advice = f"More stages (at most {MOST_STAGES}) or another solver may find one."
            return Proposal(
                None, note=f"No staged charge was found that keeps every limit. {advice}"
            )
        path, profile = accepted(ocp, path, planner)
        return Proposal(profile, stages=_stages(path))


def _stages(path: Path) -> tuple[Stage, ...]:
    """A set current that never flows is given as the largest that does, and like neighbours are joined."""
    ends_soc = path.mesh[1:][np.diff(path.set_a[:, 0], append=np.inf) != 0]
    stage = interval_of(np.append(path.mesh[0], ends_soc), (path.mesh[:-1] + path.mesh[1:]) / 2)
    currents_a = np.array([path.current_a[stage == index].max() for index in range(len(ends_soc))])
    differs = np.append(abs(np.diff(np.log(currents_a))) > SAME_CURRENT, True)
    return tuple(
        Stage(current_a=a, soc_end=soc)
        for a, soc in zip(currents_a[differs], ends_soc[differs], strict=True)
    )
