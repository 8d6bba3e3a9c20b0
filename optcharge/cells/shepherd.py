"""A Shepherd-type cell model whose parameters depend on the temperature.

It is that of Károlyi, Pózna, Hangos and Magyar, Energies 15 (2022) 481.
"""

from typing import ClassVar

import casadi as ca

from optcharge.cells.cell import Cell, Equations, entropic_heat_w
from optcharge.cells.lookups import arrhenius
from optcharge.cells.signals import Signals
from optcharge.files.spec import Celsius, NonNegative, Number, Positive
from optcharge.numerics.arrays import Expression

# The paper's open-circuit voltage has a pole at SOC 0, so its divisor is held below this.
LOWEST_SOC = 0.005
POLARIZATION_POLE_SOC = 1.1  # The polarization resistance grows without bound towards this.


class Shepherd(Cell):
    """A Shepherd-type cell: equations 1 to 13 of Károlyi et al., Energies 15 (2022) 481.

    Here the current I is positive while charging, and the overpotential makes heat. The one state,
    `filtered_current_a`, is the current through a first-order filter, i. With T in kelvin:

        di/dt        = (I − i) / filter_tau
        extracted    = (1 − SOC)·(capacity + capacity_per_k·(T_ambient − T_ref))
        ocv          = e0 + entropic·(T − T_ref) − k2·extracted / SOC
                       + exponential·exp(−exponential_per_ah·extracted)
        polarization = k1·i / (1.1 − SOC)
        voltage      = ocv + polarization + I·r0
        loss         = I·(voltage − ocv)
        heat         = loss + I·T·entropic + extra_heat

    Each of r0, k1 and k2 is multiplied by exp(activation·(1/T − 1/T_ref)). The cell also has every
    field of `Cell`. The fields below are plain numbers.

    Attributes:
        e0_v: The constant term of the open-circuit voltage, in volts. Required.
        r0_ohm: The series resistance, in ohms. Required.
        k1_ohm: The polarization resistance, in ohms. Required.
        k2_v_per_ah: The polarization constant of the open-circuit voltage, in V/Ah. Required.
        exponential_v: The height of the exponential zone near full charge, in volts. Required.
        exponential_per_ah: How fast that zone decays with extracted charge, in 1/Ah. Required.
        filter_tau_s: The time constant of the current's filter, in seconds. Required.
        reference_degc: T_ref, at which the other fields are given, in °C. The default is 25.
        entropic_v_per_k: The entropic coefficient dOCV/dT, in V/K. The default is 0.
        capacity_ah_per_k: The capacity's change with the ambient, in Ah/K. It acts on the
            extracted charge, and not on how SOC is counted. The default is 0.
        r0_activation_k: The activation energy of r0 over the gas constant, in kelvin. The default
            is 0.
        k1_activation_k: The same for k1, in kelvin. The default is 0.
        k2_activation_k: The same for k2, in kelvin. The default is 0.
        extra_heat_w: A constant heat, whatever the current, in watts. The default is 0.

    Raises:
        InputError: If a field is missing, unknown or out of range.
    """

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
        """Return the filtered current, which is zero at rest."""
        return {"filtered_current_a": 0.0}

    def equations(self, s: Signals) -> Equations:
        """Return the equations that the class's docstring states."""
        ocv_v = self._ocv_v(s)
        k1_ohm = self.k1_ohm * self._arrhenius(s, self.k1_activation_k)
        r0_ohm = self.r0_ohm * self._arrhenius(s, self.r0_activation_k)
        polarization_v = k1_ohm * s.filtered_current_a / (POLARIZATION_POLE_SOC - s.soc)
        overpotential_v = polarization_v + r0_ohm * s.current_a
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

    def _ocv_v(self, s: Signals) -> Expression:
        capacity_change_ah = self.capacity_ah_per_k * (s.ambient_degc - self.reference_degc)
        extracted_ah = (1 - s.soc) * (self.capacity_ah + capacity_change_ah)
        k2_v_per_ah = self.k2_v_per_ah * self._arrhenius(s, self.k2_activation_k)
        entropic_v = self.entropic_v_per_k * (s.temperature_degc - self.reference_degc)
        depletion_v = k2_v_per_ah * extracted_ah / ca.fmax(s.soc, LOWEST_SOC)
        near_full_v = self.exponential_v * ca.exp(-self.exponential_per_ah * extracted_ah)
        return self.e0_v + entropic_v - depletion_v + near_full_v

    def _arrhenius(self, s: Signals, activation_k: float) -> Expression:
        return arrhenius(activation_k, s.temperature_degc, self.reference_degc)
