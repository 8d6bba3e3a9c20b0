"""Constant current, then constant voltage, as a feedback charger."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from optcharge.controllers.base import BuiltIn
from optcharge.controllers.prediction import Model
from optcharge.controllers.session import Law
from optcharge.files.spec import Positive
from optcharge.ocp.chargers import plain_charger
from optcharge.ocp.initial_rest import best_over_rests
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.steady_current import best_steady_path
from optcharge.problem.problem import Problem


class CccvController(BuiltIn):
    """`current_a` is by default that of the best CC-CV on the model. The guard holds the voltage."""

    name: ClassVar[str] = "cccv"

    current_a: Positive | None = None

    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> Law:
        current_a = self.current_a or steady_a(ocp)
        return lambda seen: current_a


def steady_a(ocp: Ocp) -> float:
    """The best CC-CV's current. A charger that acts once a period lags a little, so a deadline gets some in hand."""
    hurried = replace(
        ocp, max_time_s=max(0.998 * ocp.max_time_s, ocp.charge.min_time_s + ocp.rest.duration_s)
    )
    best = best_over_rests(
        hurried,
        lambda rested: best_steady_path(rested, plain_charger(rested), 60, 1e-4),
        lambda path: path.objective if path.excess <= 1 else np.inf,
    )
    return float(best.current_a.max())
