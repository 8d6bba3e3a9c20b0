"""Constant current, then constant voltage, as a feedback charger."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from optcharge.controllers.base import BuiltIn
from optcharge.controllers.control_law import ControlLaw
from optcharge.controllers.prediction import Model
from optcharge.files.spec import Positive
from optcharge.ocp.chargers import plain_charger
from optcharge.ocp.initial_rest import best_over_rests
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.steady_current import best_steady_path
from optcharge.problem.problem import Problem
from optcharge.simulation.rollout import Path

# A charger that acts once a period lags a little, so it aims for this share of a deadline.
DEADLINE_SHARE = 0.998


class CccvController(BuiltIn):
    """A constant current, which the safety filter cuts to hold the voltage.

    Attributes:
        current_a: The constant current. The default is that of the best CC-CV on the model.
        period_s: The time between measurements. The default is 1 s.
        guarded: Whether the safety filter is on. The default is True.

    Raises:
        InputError: A setting is unknown or out of its range.
    """

    name: ClassVar[str] = "cccv"

    current_a: Positive | None = None

    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> ControlLaw:
        """Return a control law that always asks for the same current."""
        current_a = self.current_a or best_cccv_current_a(ocp)
        return lambda observation: current_a


def best_cccv_current_a(ocp: Ocp) -> float:
    """Return the constant current of the best CC-CV, with a margin on any deadline."""

    def best_path(rested: Ocp) -> Path:
        return best_steady_path(rested, plain_charger(rested), intervals=60, precision=1e-4)

    def cost(path: Path) -> float:
        return path.objective if path.excess <= 1 else np.inf

    shortest_s = ocp.charge.min_time_s + ocp.rest.duration_s
    deadline_s = max(DEADLINE_SHARE * ocp.max_time_s, shortest_s)
    best = best_over_rests(replace(ocp, max_time_s=deadline_s), best_path, cost)
    return float(best.current_a.max())
