"""The fuzzy charger's settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from optcharge.cells.cell import Cell
from optcharge.controllers.controller import BuiltIn, top_current_a
from optcharge.controllers.fuzzy.inference import (
    PAPER_AMBIENT_DEGC,
    PAPER_OVER_DEGC,
    PAPER_TOP_A,
    TABLE_5,
    Frame,
    current_a,
)
from optcharge.controllers.model import Model
from optcharge.controllers.session import Law
from optcharge.controllers.trial import Sensors
from optcharge.files.errors import UnsupportedError, warn
from optcharge.files.spec import RISING, Fraction, Number, Positive, Spec, whole
from optcharge.problem.problem import Problem
from optcharge.problem.system import Array
from optcharge.solvers.task import Task

Triangle = Annotated[tuple[Number, Number, Number], RISING]


class Generation(Spec):
    """A generation's best. With a plant, its figures are from there, and `estimates` followed that charge."""

    time_s: float
    rise_k: float
    fitness: float
    estimates: dict[str, float] = Field(default_factory=dict)


class Fuzzy(BuiltIn):
    """Four rules: a Low, Med, High or Over temperature gives a High, Med, Low or Zero current.

    The sets are by default the paper's first chromosome, stretched to this problem's temperatures and currents.
    `gamma`, `population`, `generations` and `seed` are for `tuned`.
    """

    name: ClassVar[str] = "fuzzy"

    temperature_sets_degc: tuple[Triangle, Triangle, Triangle] | None = None
    current_sets_a: tuple[Triangle, Triangle, Triangle] | None = None
    over_degc: Annotated[tuple[Number, Number], RISING] | None = None
    top_a: Positive | None = None
    gamma: Fraction = 0.8
    population: Annotated[int, whole(2, 200)] = 10
    generations: Annotated[int, whole(1, 200)] = 10
    seed: Annotated[int, whole(0)] = 0
    history: tuple[Generation, ...] = ()

    def tuned(
        self,
        problem: Problem,
        *,
        plant: Cell | str | Path | None = None,
        sensors: Sensors | dict[str, Any] | None = None,
        estimate: Sequence[str] | None = None,
    ) -> Self:
        """With the sets that the paper's genetic algorithm finds.

        With a `plant`, each generation's best charges it, and the parameters `estimate` are fitted again to that.
        """
        from optcharge.controllers.fuzzy.tuning import tuned

        for key, value in (("sensors", sensors), ("estimate", estimate)):
            if value and plant is None:
                warn("has no effect without a plant", key)
        return tuned(self, problem, plant, Sensors(**dict(sensors or {})), estimate)

    def with_seeds(self, count: int) -> tuple[Self, ...]:
        return (self,)  # Only its tuning is random.

    def ancestors(self, task: Task) -> tuple[Array, Frame]:
        """The paper's five chromosomes for this task, of which these settings' own sets replace the first."""
        if not task.problem.cell.thermal:
            raise UnsupportedError("fuzzy needs a cell with a [thermal] section")
        ambient_degc, limit_degc = task.problem.charge.ambient_degc, task.problem.working_limits.max_temperature_degc
        paper_k = PAPER_OVER_DEGC[0] - PAPER_AMBIENT_DEGC
        stretch = 1.0 if limit_degc is None else max(limit_degc - ambient_degc, 1) / paper_k
        low, high = (ambient_degc + stretch * (degc - PAPER_AMBIENT_DEGC) for degc in PAPER_OVER_DEGC)
        frame, chromosomes = Frame(self.over_degc or (low, high), self.top_a or top_current_a(task)), TABLE_5.copy()
        chromosomes[:, 0] = ambient_degc + stretch * (chromosomes[:, 0] - PAPER_AMBIENT_DEGC)
        chromosomes[:, 1] *= frame.top_a / PAPER_TOP_A
        for variable, sets in enumerate((self.temperature_sets_degc, self.current_sets_a)):
            chromosomes[0, variable] = sets or chromosomes[0, variable]
        return chromosomes, frame

    def holding(self, chromosome: Array, frame: Frame) -> Self:
        sets = {"temperature_sets_degc": chromosome[0].tolist(), "current_sets_a": chromosome[1].tolist()}
        return self.replace(**sets, **frame._asdict())

    def law_on(self, task: Task, model: Model) -> Law:
        chromosomes, frame = self.ancestors(task)
        return lambda seen: float(current_a(chromosomes[0], frame, np.array([seen.temperature_degc]))[0])
