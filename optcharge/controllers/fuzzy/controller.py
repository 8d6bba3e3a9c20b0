"""The fuzzy charger as users see it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

from optcharge.cells.cell import Cell
from optcharge.controllers.fuzzy.tuning import tuned
from optcharge.controllers.fuzzy.untuned import UntunedFuzzy
from optcharge.controllers.trial import Sensors
from optcharge.files.errors import warn
from optcharge.problem.problem import Problem


class Fuzzy(UntunedFuzzy):
    """Four rules: a Low, Med, High or Over temperature gives a High, Med, Low or Zero current.

    The sets are by default the paper's first chromosome, stretched to this problem's temperatures and currents.
    `gamma`, `population`, `generations` and `seed` are for `tuned`.
    """

    name: ClassVar[str] = "fuzzy"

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
        for key, value in (("sensors", sensors), ("estimate", estimate)):
            if value and plant is None:
                warn("has no effect without a plant", key)
        return tuned(self, problem, plant, Sensors(**dict(sensors or {})), estimate)
