"""The temperature-dependent Shepherd-type model of Károlyi, Pózna, Hangos and Magyar, Energies 15 (2022) 481."""

from typing import ClassVar

import casadi as ca

from optcharge.cells.cell import Cell, Equations, entropic_heat_w
from optcharge.cells.lookups import arrhenius
from optcharge.cells.signals import Signals
from optcharge.files.spec import Celsius, NonNegative, Number, Positive
from optcharge.numerics.arrays import Expression

LOWEST_SOC = (
    0.005  # The paper's open-circuit voltage has a pole at SOC 0, so it is held below this.
)


class Shepherd(Cell):
    """The paper's equations 1 to 13, with charging current positive and the overpotential as heat."""

    model: ClassVar[str] = "shepherd"

    e0_v: Positive
    r0_ohm: Positive
    k1_ohm: NonNegative
    k2_v_per_ah: NonNegative
    exponential_v: NonNegative
    exponential_per_ah: NonNegative
    filter_tau_s: Positive
    reference_degc: Celsius = 25.0
    entropic_v_per_k: Number = 0.0
    capacity_ah_per_k: Number = 0.0
    r0_activation_k: Number = 0.0
    k1_activation_k: Number = 0.0
    k2_activation_k: Number = 0.0
    extra_heat_w: NonNegative = 0.0

    def relaxed_states(self, soc: float, temperature_degc: float) -> dict[str, float]:
        return {"filtered_current_a": 0.0}

    def equations(self, s: Signals) -> Equations:
        def warmed(value: float, activation_k: float) -> Expression:
            return value * arrhenius(activation_k, s.temperature_degc, self.reference_degc)

        capacity_ah = self.capacity_ah + self.capacity_ah_per_k * (
            s.ambient_degc - self.reference_degc
        )
        extracted_ah = (1 - s.soc) * capacity_ah
        ocv_v = (
            self.e0_v
            + self.entropic_v_per_k * (s.temperature_degc - self.reference_degc)
            - warmed(self.k2_v_per_ah, self.k2_activation_k)
            * extracted_ah
            / ca.fmax(s.soc, LOWEST_SOC)
            + self.exponential_v * ca.exp(-self.exponential_per_ah * extracted_ah)
        )
        polarization_v = (
            warmed(self.k1_ohm, self.k1_activation_k) * s.filtered_current_a / (1.1 - s.soc)
        )
        overpotential_v = polarization_v + warmed(self.r0_ohm, self.r0_activation_k) * s.current_a
        loss_w = overpotential_v * s.current_a
        outputs = {
            "voltage_v": ocv_v + overpotential_v,
            "ocv_v": ocv_v,
            "polarization_v": polarization_v,
            "loss_w": loss_w,
            "heat_w": loss_w + entropic_heat_w(s, self.entropic_v_per_k) + self.extra_heat_w,
        }
        rates = {"filtered_current_a": (s.current_a - s.filtered_current_a) / self.filter_tau_s}
        return Equations(rates=rates, outputs=outputs)
