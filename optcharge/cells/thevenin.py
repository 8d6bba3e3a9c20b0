"""An open-circuit voltage, a series resistance and RC pairs."""

from typing import Annotated, ClassVar, Self

from pydantic import model_validator

from optcharge.cells.cell import Cell, Equations, entropic_heat_w
from optcharge.cells.parameter import MOST_LAGS, ZERO, Parameter, PositiveParameter
from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.files.spec import Spec, at_most


class RcPair(Spec):
    """A resistance, with either its capacitance or its time constant."""

    r_ohm: PositiveParameter
    c_f: PositiveParameter | None = None
    tau_s: PositiveParameter | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.c_f is None) == (self.tau_s is None):
            raise InputError("needs exactly one of c_f and tau_s")
        return self


class Thevenin(Cell):
    """V = ocv + I·r0 + Σ v_k, with dv_k/dt = (I·r_k − v_k) / tau_k."""

    model: ClassVar[str] = "thevenin"

    ocv_v: PositiveParameter
    r0_ohm: PositiveParameter
    rc: Annotated[tuple[RcPair, ...], at_most(MOST_LAGS)] = ()
    entropic_v_per_k: Parameter = ZERO

    def relaxed_states(self, soc: float, temperature_degc: float) -> dict[str, float]:
        return {f"rc{number}_v": 0.0 for number in range(1, len(self.rc) + 1)}

    def equations(self, s: Signals) -> Equations:
        ocv_v, r0_ohm = s.lookup(self.ocv_v), s.lookup(self.r0_ohm)
        rates, polarization_v, loss_w = {}, 0.0, s.current_a**2 * r0_ohm
        for number, pair in enumerate(self.rc, 1):
            pair_v, r_ohm = getattr(s, f"rc{number}_v"), s.lookup(pair.r_ohm)
            tau_s = r_ohm * s.lookup(pair.c_f) if pair.c_f else s.lookup(pair.tau_s or ZERO)
            rates[f"rc{number}_v"] = (s.current_a * r_ohm - pair_v) / tau_s
            polarization_v += pair_v
            loss_w += pair_v**2 / r_ohm
        outputs = {
            "voltage_v": ocv_v + s.current_a * r0_ohm + polarization_v,
            "ocv_v": ocv_v,
            "polarization_v": polarization_v,
            "loss_w": loss_w,
            "heat_w": loss_w + entropic_heat_w(s, s.lookup(self.entropic_v_per_k)),
        }
        return Equations(rates=rates, outputs=outputs)
