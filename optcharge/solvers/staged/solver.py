"""The settings of the staged solver."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

from pydantic import StrictBool

from optcharge.files.spec import whole
from optcharge.problem.table_settings import MOST_STAGES
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task

USUAL_STAGES, MORE_STAGES = 3, (5, 10, MOST_STAGES)


class Staged(Solver):
    """At most `stages` constant currents, each up to an SOC. The charger holds the voltage limit and no other.

    With no number given it is three, or up to twenty where three can't keep the limits.
    The database has `currents` currents between any two of `switch_points` SOCs, from about `states_per_point`
    start states. With `refine`, its answer is then moved off that grid.
    """

    name: ClassVar[str] = "staged"

    stages: Annotated[int, whole(1, MOST_STAGES)] | None = None
    refine: StrictBool = True
    method: Literal["database", "abstract-rules"] = "database"
    intervals: Annotated[int, whole(4, 1000)] = 60
    switch_points: Annotated[int, whole(1, 200)] = 23
    currents: Annotated[int, whole(4, 1000)] = 96
    states_per_point: Annotated[int, whole(8, 10_000)] = 81
    cells: Annotated[int, whole(1, 20_000)] = 1500

    def efforts(self) -> tuple[Self, ...]:
        return tuple(self.replace(stages=stages) for stages in (1, 2, 3, 5, 8))

    def fallbacks(self) -> dict[str, Self]:
        warning = "No charge of {} stages kept the limits, so up to {} were allowed. Set stages to fix their number."
        counts = () if self.stages else MORE_STAGES
        return {warning.format(USUAL_STAGES, count): self.replace(stages=count) for count in counts}

    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        from optcharge.solvers.staged.planner import Planner  # Imports numba and SciPy.

        return Planner(self, self.stages or USUAL_STAGES, task).propose
