"""The fuzzy charger's settings, and the control law that they give."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from optcharge.controllers.base import BuiltIn, top_current_a
from optcharge.controllers.control_law import ControlLaw, Observation
from optcharge.controllers.fuzzy.inference import (
    CURRENT,
    PAPER_AMBIENT_DEGC,
    PAPER_OVER_DEGC,
    PAPER_TOP_A,
    TABLE_5,
    TEMPERATURE,
    FixedSets,
    inferred_current_a,
)
from optcharge.controllers.prediction import Model
from optcharge.files.errors import UnsupportedError
from optcharge.files.spec import RISING, Fraction, Number, Positive, Spec, whole
from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.problem.problem import Problem

Triangle = Annotated[tuple[Number, Number, Number], RISING]

LEAST_HEADROOM_K = 1  # From the ambient to the temperature limit, for stretching the sets.


class Generation(Spec):
    """The best controller of one generation. With a plant, its figures are from there.

    Attributes:
        time_s: How long its charge took.
        rise_k: The sensor's highest rise above the ambient.
        fitness: The paper's cost of those two. Lower is better.
        estimates: Each parameter as it was fitted after that charge, in its key's unit. For a
            table it is the factor on the table. It is empty with no plant.
    """

    time_s: float
    rise_k: float
    fitness: float
    estimates: dict[str, float] = Field(default_factory=dict)


class UntunedFuzzy(BuiltIn):
    """All of `Fuzzy` but its tuning, which builds on this. `Fuzzy` describes the fields."""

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
        """Return these settings once, since only the tuning is random."""
        return (self,)

    def ancestors(self, problem: Problem, ocp: Ocp) -> tuple[Array, FixedSets]:
        """Return the paper's five chromosomes, stretched to this problem, and the fixed sets.

        Any sets that these settings have replace those of the first chromosome.

        Raises:
            UnsupportedError: The cell has no thermal model.
        """
        if not problem.cell.thermal:
            raise UnsupportedError("fuzzy needs a cell with a [thermal] section")
        over_start_degc, over_full_degc = _stretched_degc(problem, np.array(PAPER_OVER_DEGC))
        fixed = FixedSets(
            over_degc=self.over_degc or (float(over_start_degc), float(over_full_degc)),
            top_a=self.top_a or top_current_a(problem, ocp),
        )
        chromosomes = TABLE_5.copy()
        chromosomes[:, TEMPERATURE] = _stretched_degc(problem, chromosomes[:, TEMPERATURE])
        chromosomes[:, CURRENT] *= fixed.top_a / PAPER_TOP_A
        if self.temperature_sets_degc:
            chromosomes[0, TEMPERATURE] = self.temperature_sets_degc
        if self.current_sets_a:
            chromosomes[0, CURRENT] = self.current_sets_a
        return chromosomes, fixed

    def holding(self, chromosome: Array, frame: FixedSets) -> Self:
        """Return these settings with a chromosome's sets, and with the fixed ones of `frame`."""
        return self.replace(
            temperature_sets_degc=chromosome[TEMPERATURE].tolist(),
            current_sets_a=chromosome[CURRENT].tolist(),
            over_degc=frame.over_degc,
            top_a=frame.top_a,
        )

    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> ControlLaw:
        """Return the control law that infers the current from the measured temperature."""
        chromosomes, fixed = self.ancestors(problem, ocp)
        chromosome = chromosomes[0]

        def law(observation: Observation) -> float:
            temperature_degc = np.array([observation.temperature_degc])
            return inferred_current_a(chromosome, fixed, temperature_degc).item()

        return law


def _stretched_degc(problem: Problem, paper_degc: Array) -> Array:
    """The paper's temperatures from this ambient, so that Over begins at any temperature limit."""
    ambient_degc = problem.charge.ambient_degc
    limit_degc = problem.working_limits.max_temperature_degc
    stretch = 1.0
    if limit_degc is not None:
        paper_limit_degc, _ = PAPER_OVER_DEGC
        headroom_k = max(limit_degc - ambient_degc, LEAST_HEADROOM_K)
        stretch = headroom_k / (paper_limit_degc - PAPER_AMBIENT_DEGC)
    return ambient_degc + stretch * (paper_degc - PAPER_AMBIENT_DEGC)
