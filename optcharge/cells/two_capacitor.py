"""The bulk-and-surface-capacitor model of Yan, Xu, Qian, Xu and Song, Energies 4 (2011) 1178."""

from typing import ClassVar, Self

import casadi as ca
import numpy as np
from pydantic import model_validator

from optcharge.cells.cell import Cell, Equations, entropic_heat_w
from optcharge.cells.lookups import along_soc
from optcharge.cells.parameter import ZERO, Parameter, PositiveParameter
from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.numerics.arrays import Expression

BULK_SHARE_OF_ESTIMATE = 20 / 21  # The paper's equation 10.


class TwoCapacitor(Cell):
    """Two resistor-capacitor branches in parallel, behind a terminal resistance.

    The paper reads SOC off the capacitors, which doesn't conserve charge. Here SOC is counted, the
    capacitance-weighted mean of the two voltages is the OCV, and only their difference is a state.
    """

    model: ClassVar[str] = "two-capacitor"

    ocv_v: PositiveParameter
    r0_ohm: PositiveParameter
    bulk_r_ohm: PositiveParameter
    bulk_c_f: PositiveParameter
    surface_r_ohm: PositiveParameter
    surface_c_f: PositiveParameter
    entropic_v_per_k: Parameter = ZERO

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.ocv_v.soc or ()) < 2 or (np.diff(self.ocv_v.grid) <= 0).any():
            raise InputError(
                "must be a table that rises with soc, since this model inverts it", "ocv_v"
            )
        return self

    def relaxed_states(self, soc: float, temperature_degc: float) -> dict[str, float]:
        return {"surface_lead_v": 0.0}

    def equations(self, s: Signals) -> Equations:
        ocv_v, r0_ohm = s.lookup(self.ocv_v), s.lookup(self.r0_ohm)
        bulk_ohm, bulk_f = s.lookup(self.bulk_r_ohm), s.lookup(self.bulk_c_f)
        surface_ohm, surface_f = s.lookup(self.surface_r_ohm), s.lookup(self.surface_c_f)

        bulk_v = ocv_v - s.surface_lead_v * surface_f / (bulk_f + surface_f)
        surface_v = bulk_v + s.surface_lead_v
        bulk_a = (s.surface_lead_v + s.current_a * surface_ohm) / (bulk_ohm + surface_ohm)
        surface_a = s.current_a - bulk_a
        loss_w = s.current_a**2 * r0_ohm + bulk_a**2 * bulk_ohm + surface_a**2 * surface_ohm
        outputs = {
            "voltage_v": bulk_v + bulk_a * bulk_ohm + s.current_a * r0_ohm,
            "ocv_v": ocv_v,
            "polarization_v": bulk_v
            - ocv_v
            + s.surface_lead_v * bulk_ohm / (bulk_ohm + surface_ohm),
            "loss_w": loss_w,
            "heat_w": loss_w + entropic_heat_w(s, s.lookup(self.entropic_v_per_k)),
            "bulk_v": bulk_v,
            "surface_v": surface_v,
            "estimated_soc": self._estimated_soc(bulk_v, surface_v, s.temperature_degc),
        }
        return Equations(
            rates={"surface_lead_v": surface_a / surface_f - bulk_a / bulk_f}, outputs=outputs
        )

    def _estimated_soc(
        self, bulk_v: Expression, surface_v: Expression, temperature_degc: Expression
    ) -> Expression:
        socs = self.ocv_v.soc or ()
        curve_v = along_soc(self.ocv_v, temperature_degc)

        def soc_at(voltage_v: Expression) -> Expression:
            passed = ca.fmin(ca.fmax((voltage_v - curve_v[:-1]) / ca.diff(curve_v), 0), 1)
            return socs[0] + ca.dot(passed, ca.SX(np.diff(socs)))

        return BULK_SHARE_OF_ESTIMATE * soc_at(bulk_v) + (1 - BULK_SHARE_OF_ESTIMATE) * soc_at(
            surface_v
        )
