"""The closed-form MPC of Chen, Liu, Cheng and Pai, Energies 14 (2021) 2238."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator

from optcharge.controllers.base import BuiltIn, top_current_a
from optcharge.controllers.prediction import SOC, Model
from optcharge.controllers.session import Law, Observation
from optcharge.files.errors import InputError, UnsupportedError
from optcharge.files.spec import NonNegative, Positive, whole
from optcharge.ocp.ocp import Ocp
from optcharge.problem.problem import Problem

PAPER_AH, PAPER_MOVE_WEIGHT, PAPER_A_PER_K = 2.6, 1.0, 0.5
CHORD_SOC = 0.01


class LinearMpc(BuiltIn):
    """Steers the OCV to the voltage limit by increments of current, under a cap that falls as the cell warms.

    The defaults are the paper's Table 5, with its two weights scaled from its 2.6 Ah to this cell's capacity.
    """

    name: ClassVar[str] = "linear-mpc"

    horizon: Annotated[int, whole(1, 1000)] = 10
    moves: Annotated[int, whole(1, 1000)] = 4
    move_weight: Positive | None = None
    derating_a_per_k: NonNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.moves > self.horizon:
            raise InputError(f"must be at most the horizon ({self.horizon})", "moves")
        return self

    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> Law:
        system, target_v = ocp.system, problem.working_limits.max_voltage_v
        if "ocv_v" not in system.signals or not target_v:
            raise UnsupportedError(
                "linear-mpc needs a cell with an ocv_v output, and limits.max_voltage_v"
            )
        size = problem.cell.capacity_ah / PAPER_AH
        weight = self.move_weight or PAPER_MOVE_WEIGHT / size**2
        derating_a_per_k = (
            PAPER_A_PER_K * size if self.derating_a_per_k is None else self.derating_a_per_k
        )
        ocv, top_a = system.evaluator([system.signals["ocv_v"]]), top_current_a(problem, ocp)
        # The output is a double integral of the increments. The paper's RC state never reaches it, so it is left out.
        ahead = np.arange(1, self.horizon + 1)
        ramps = (ahead[:, None] - np.arange(self.moves)).clip(0)
        wanted_a, first_degc = top_a, None

        def law(seen: Observation) -> float:
            nonlocal wanted_a, first_degc
            if first_degc is None:  # Warming up to the ambient is none of the current's doing.
                first_degc = max(seen.temperature_degc, problem.charge.ambient_degc)
            below_v, ocv_v, above_v = ocv(
                seen.point[:SOC], 0.0, seen.soc + CHORD_SOC * np.arange(-1, 2)
            )[:, 0]
            volts_per_a = (above_v - below_v) / (2 * CHORD_SOC) * self.period_s / system.capacity_as
            response, coasting_v = volts_per_a * ramps, ocv_v + ahead * volts_per_a * wanted_a
            moves_a = np.linalg.solve(
                response.T @ response + weight * np.eye(self.moves),
                response.T @ (target_v - coasting_v),
            )
            cap_a = top_a - derating_a_per_k * max(seen.temperature_degc - first_degc, 0)
            wanted_a = max(min(wanted_a + moves_a[0], cap_a), 0.0)
            return wanted_a

        return law
