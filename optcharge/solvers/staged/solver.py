"""The settings of the staged solver."""

from collections.abc import Callable
from typing import ClassVar, Self

from optcharge.ocp.ocp import Ocp
from optcharge.problem.table_settings import MOST_STAGES
from optcharge.solvers.base import OcpSolver, Proposal
from optcharge.solvers.staged.settings import StagedSettings

USUAL_STAGES, MORE_STAGES = 3, (5, 10, MOST_STAGES)


class Staged(OcpSolver, StagedSettings):
    """At most `stages` constant currents, each up to an SOC. The charger holds the voltage limit and no other.

    With no number given it is three, or up to twenty where three can't keep the limits.
    The database has `currents` currents between any two of `switch_points` SOCs, from about `states_per_point`
    start states. With `refine`, its answer is then moved off that grid.
    """

    name: ClassVar[str] = "staged"

    def efforts(self) -> tuple[Self, ...]:
        return tuple(self.replace(stages=stages) for stages in (1, 2, 3, 5, 8))

    def fallbacks(self) -> dict[str, Self]:
        warning = "No charge of {} stages kept the limits, so up to {} were allowed. Set stages to fix their number."
        counts = () if self.stages else MORE_STAGES
        return {warning.format(USUAL_STAGES, count): self.replace(stages=count) for count in counts}

    def prepare(self, ocp: Ocp) -> Callable[[Ocp], Proposal]:
        from optcharge.solvers.staged.planner import Planner  # Imports numba and SciPy.

        return Planner(self, self.stages or USUAL_STAGES, ocp).propose
