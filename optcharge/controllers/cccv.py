"""Constant current, then constant voltage, as a feedback charger."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from optcharge.controllers.controller import BuiltIn
from optcharge.controllers.model import Model
from optcharge.controllers.session import Law
from optcharge.files.spec import Positive
from optcharge.solvers.cccv import best_held, plain_charger
from optcharge.solvers.rest import best_over_rests
from optcharge.solvers.task import Task


class CccvController(BuiltIn):
    """`current_a` is by default that of the best CC-CV on the model. The guard holds the voltage."""

    name: ClassVar[str] = "cccv"

    current_a: Positive | None = None

    def law_on(self, task: Task, model: Model) -> Law:
        current_a = self.current_a or steady_a(task)
        return lambda seen: current_a


def steady_a(task: Task) -> float:
    """The best CC-CV's current. A charger that acts once a period lags a little, so a deadline gets some in hand."""
    hurried = replace(task, max_time_s=max(0.998 * task.max_time_s, task.min_time_s + task.rest_s))
    best = best_over_rests(
        hurried,
        lambda rested: best_held(rested, plain_charger(task), 60, 1e-4),
        lambda path: path.objective if path.excess <= 1 else np.inf,
    )
    return float(best.current_a.max())
