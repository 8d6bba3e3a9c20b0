"""The fuzzy charger's settings, and the law that they give."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from optcharge.controllers.base import BuiltIn, top_current_a
from optcharge.controllers.fuzzy.inference import (
    PAPER_AMBIENT_DEGC,
    PAPER_OVER_DEGC,
    PAPER_TOP_A,
    TABLE_5,
    Frame,
    current_a,
)
from optcharge.controllers.prediction import Model
from optcharge.controllers.session import Law
from optcharge.files.errors import UnsupportedError
from optcharge.files.spec import RISING, Fraction, Number, Positive, Spec, whole
from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.problem.problem import Problem

Triangle = Annotated[tuple[Number, Number, Number], RISING]


class Generation(Spec):
    """A generation's best. With a plant, its figures are from there, and `estimates` followed that charge."""

    time_s: float
    rise_k: float
    fitness: float
    estimates: dict[str, float] = Field(default_factory=dict)


class UntunedFuzzy(BuiltIn):
    """All of `Fuzzy`, which describes the fields, but its tuning."""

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

    def with_seeds(self, count: int) -> tuple[Self, ...]:
        return (self,)  # Only its tuning is random.

    def ancestors(self, problem: Problem, ocp: Ocp) -> tuple[Array, Frame]:
        """The paper's five chromosomes for this ocp, of which these settings' own sets replace the first."""
        if not problem.cell.thermal:
            raise UnsupportedError("fuzzy needs a cell with a [thermal] section")
        ambient_degc, limit_degc = (
            problem.charge.ambient_degc,
            problem.working_limits.max_temperature_degc,
        )
        paper_k = PAPER_OVER_DEGC[0] - PAPER_AMBIENT_DEGC
        stretch = 1.0 if limit_degc is None else max(limit_degc - ambient_degc, 1) / paper_k
        low, high = (
            ambient_degc + stretch * (degc - PAPER_AMBIENT_DEGC) for degc in PAPER_OVER_DEGC
        )
        frame, chromosomes = (
            Frame(self.over_degc or (low, high), self.top_a or top_current_a(problem, ocp)),
            TABLE_5.copy(),
        )
        chromosomes[:, 0] = ambient_degc + stretch * (chromosomes[:, 0] - PAPER_AMBIENT_DEGC)
        chromosomes[:, 1] *= frame.top_a / PAPER_TOP_A
        for variable, sets in enumerate((self.temperature_sets_degc, self.current_sets_a)):
            chromosomes[0, variable] = sets or chromosomes[0, variable]
        return chromosomes, frame

    def holding(self, chromosome: Array, frame: Frame) -> Self:
        sets = {
            "temperature_sets_degc": chromosome[0].tolist(),
            "current_sets_a": chromosome[1].tolist(),
        }
        return self.replace(**sets, **frame._asdict())

    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> Law:
        chromosomes, frame = self.ancestors(problem, ocp)
        return lambda seen: float(
            current_a(chromosomes[0], frame, np.array([seen.temperature_degc]))[0]
        )
