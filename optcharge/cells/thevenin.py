"""The Thevenin cell model: an open-circuit voltage, a series resistance and RC pairs."""

from typing import Annotated, ClassVar, Self

import casadi as ca
from pydantic import model_validator

from optcharge.cells.cell import Cell, Equations, entropic_heat_w
from optcharge.cells.parameter import MOST_LAGS, ZERO, Parameter, PositiveParameter
from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.files.spec import Spec, at_most
from optcharge.numerics.arrays import Expression


class RcPair(Spec):
    """A resistor and a capacitor in parallel: one `[[rc]]` section of a Thevenin cell.

    Each field may be a number or a `Parameter`.

    Attributes:
        r_ohm: The resistance, in ohms. Required.
        c_f: The capacitance, in farads. None by default.
        tau_s: The time constant r·c, in seconds, in place of `c_f`. None by default.

    Raises:
        InputError: If a value isn't above zero, or there isn't exactly one of `c_f` and `tau_s`.
    """

    r_ohm: PositiveParameter
    c_f: PositiveParameter | None = None
    tau_s: PositiveParameter | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.c_f is None) == (self.tau_s is None):
            raise InputError("needs exactly one of c_f and tau_s")
        return self


class ChargeTransfer(Spec):
    """The `[charge_transfer]` section of a Thevenin cell: symmetric Butler-Volmer kinetics.

    Its overpotential is tafel·asinh(I·r / tafel). That is a resistance r at small currents, and
    grows only as the logarithm of large ones. Each field may be a number or a `Parameter`.

    Attributes:
        r_ohm: The resistance at zero current, in ohms. Required.
        tafel_v: What each factor of e in a large current adds, in volts. For one electrode at
            25 °C it is 2RT/F, or 0.051. Required.

    Raises:
        InputError: If a value isn't above zero.
    """

    r_ohm: PositiveParameter
    tafel_v: PositiveParameter

    def overpotential_v(self, s: Signals) -> Expression:
        """Return the overpotential at the present current, SOC and temperature."""
        tafel_v = s.lookup(self.tafel_v)
        return tafel_v * ca.asinh(s.current_a * s.lookup(self.r_ohm) / tafel_v)


class Thevenin(Cell):
    """An equivalent circuit: an open-circuit voltage, a series resistance and RC pairs.

    The current I is positive while charging, and T is in kelvin. The states `rc1_v`, `rc2_v`, ...
    are the pairs' voltages v_k, which charging makes positive:

        dv_k/dt      = (I·r_k − v_k) / tau_k
        polarization = Σ v_k
        voltage      = ocv + I·r0 + η + polarization
        loss         = I²·r0 + I·η + Σ v_k² / r_k
        heat         = loss + I·T·entropic

    Here η is the overpotential of `charge_transfer`, and is zero without it.
    The cell also has every field of `Cell`. Each value may be a number or a `Parameter`.

    Attributes:
        ocv_v: The open-circuit voltage, in volts. Required.
        r0_ohm: The series resistance, in ohms. Required.
        rc: The RC pairs, at most 50. By default there are none.
        entropic_v_per_k: The entropic coefficient dOCV/dT, in V/K. It acts on the heat alone. The
            default is 0.
        charge_transfer: Butler-Volmer kinetics, with `r_ohm` and `tafel_v`. None by default.

    Raises:
        InputError: If a field is missing, unknown or out of range.
    """

    model: ClassVar[str] = "thevenin"

    ocv_v: PositiveParameter
    r0_ohm: PositiveParameter
    rc: Annotated[tuple[RcPair, ...], at_most(MOST_LAGS)] = ()
    entropic_v_per_k: Parameter = ZERO
    charge_transfer: ChargeTransfer | None = None

    def relaxed_states(self, soc: float, temperature_degc: float) -> dict[str, float]:
        """Return the RC pairs' voltages, which are zero at rest."""
        return {f"rc{number}_v": 0.0 for number in range(1, len(self.rc) + 1)}

    def equations(self, s: Signals) -> Equations:
        """Return the equations that the class's docstring states."""
        ocv_v = s.lookup(self.ocv_v)
        r0_ohm = s.lookup(self.r0_ohm)
        rates = {}
        polarization_v = 0.0
        instantaneous_v = s.current_a * r0_ohm
        loss_w = s.current_a**2 * r0_ohm
        if self.charge_transfer:
            kinetic_v = self.charge_transfer.overpotential_v(s)
            instantaneous_v += kinetic_v
            loss_w += s.current_a * kinetic_v
        for number, pair in enumerate(self.rc, 1):
            state_name = f"rc{number}_v"
            pair_v = getattr(s, state_name)
            r_ohm = s.lookup(pair.r_ohm)
            tau_s = _time_constant_s(s, pair, r_ohm)
            rates[state_name] = (s.current_a * r_ohm - pair_v) / tau_s
            polarization_v += pair_v
            loss_w += pair_v**2 / r_ohm
        outputs = {
            "voltage_v": ocv_v + instantaneous_v + polarization_v,
            "ocv_v": ocv_v,
            "polarization_v": polarization_v,
            "loss_w": loss_w,
            "heat_w": loss_w + entropic_heat_w(s, s.lookup(self.entropic_v_per_k)),
        }
        return Equations(rates=rates, outputs=outputs)


def _time_constant_s(s: Signals, pair: RcPair, r_ohm: Expression) -> Expression:
    if pair.c_f:
        return r_ohm * s.lookup(pair.c_f)
    assert pair.tau_s is not None  # A pair has one of the two.
    return s.lookup(pair.tau_s)
