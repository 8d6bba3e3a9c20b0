"""A circuit for each electrode, with Butler-Volmer kinetics, which gives the anode's potential."""

from typing import Annotated, ClassVar, Self

import casadi as ca
from pydantic import model_validator

from optcharge.cells.cell import Cell, Equations, entropic_heat_w
from optcharge.cells.lookups import ZERO_DEGC_K
from optcharge.cells.parameter import (
    MOST_LAGS,
    ZERO,
    NonNegativeParameter,
    Parameter,
    PositiveParameter,
)
from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.files.spec import Positive, Spec, at_most
from optcharge.numerics.arrays import Expression

REFERENCE_K = 298.15


class Electrode(Spec):
    """Its overpotential is kinetic·(T/298.15 K)·asinh(I·slowness) + I·r0 + Σ r_k·lagged_k."""

    kinetic_v: NonNegativeParameter
    slowness_per_a: PositiveParameter  # One over twice the exchange current.
    r0_ohm: NonNegativeParameter
    lag_ohm: Annotated[tuple[NonNegativeParameter, ...], at_most(MOST_LAGS)]

    def overpotentials_v(
        self, s: Signals, lagged_a: list[Expression]
    ) -> tuple[Expression, Expression]:
        """The part that follows the current at once, and the part that lags."""
        kinetic_v = s.lookup(self.kinetic_v) * (s.temperature_degc + ZERO_DEGC_K) / REFERENCE_K
        prompt_v = kinetic_v * ca.asinh(
            s.current_a * s.lookup(self.slowness_per_a)
        ) + s.current_a * s.lookup(self.r0_ohm)
        return prompt_v, sum(
            s.lookup(ohm) * current_a for ohm, current_a in zip(self.lag_ohm, lagged_a, strict=True)
        )


class Electrodes(Cell):
    """The states are the current through a first-order lag for each of `lags_s`, which both electrodes share.

    The anode's potential is against lithium, beside the separator. The cathode stands for all the rest of the cell.
    """

    model: ClassVar[str] = "electrodes"

    ocv_v: PositiveParameter
    anode_ocv_v: Parameter
    lags_s: Annotated[tuple[Positive, ...], at_most(MOST_LAGS)]
    anode: Electrode
    cathode: Electrode
    # Much of a lag's loss is stored in gradients of concentration, not heat.
    lag_heat_ohm: Annotated[tuple[Parameter, ...], at_most(MOST_LAGS)]
    entropic_v_per_k: Parameter = ZERO

    @model_validator(mode="after")
    def _check(self) -> Self:
        lists = {
            "anode.lag_ohm": self.anode.lag_ohm,
            "cathode.lag_ohm": self.cathode.lag_ohm,
            "lag_heat_ohm": self.lag_heat_ohm,
        }
        for key, values in lists.items():
            if len(values) != len(self.lags_s):
                raise InputError(
                    f"needs one entry for each of lags_s: {len(self.lags_s)}, not {len(values)}",
                    key,
                )
        return self

    def relaxed_states(self, soc: float, temperature_degc: float) -> dict[str, float]:
        return {f"lagged{number}_a": 0.0 for number in range(1, len(self.lags_s) + 1)}

    def equations(self, s: Signals) -> Equations:
        lagged_a = {name: getattr(s, name) for name in self.relaxed_states(0, 0)}
        (anode_v, anode_lag_v), (cathode_v, cathode_lag_v) = (
            side.overpotentials_v(s, list(lagged_a.values())) for side in (self.anode, self.cathode)
        )
        ocv_v, prompt_v, polarization_v = (
            s.lookup(self.ocv_v),
            anode_v + cathode_v,
            anode_lag_v + cathode_lag_v,
        )
        heating_v = prompt_v + sum(
            s.lookup(ohm) * a for ohm, a in zip(self.lag_heat_ohm, lagged_a.values(), strict=True)
        )
        outputs = {
            "voltage_v": ocv_v + prompt_v + polarization_v,
            "ocv_v": ocv_v,
            "polarization_v": polarization_v,
            "anode_potential_v": s.lookup(self.anode_ocv_v) - anode_v - anode_lag_v,
            "loss_w": s.current_a * (prompt_v + polarization_v),
            "heat_w": s.current_a * heating_v + entropic_heat_w(s, s.lookup(self.entropic_v_per_k)),
        }
        rates = {
            name: (s.current_a - a) / lag_s
            for (name, a), lag_s in zip(lagged_a.items(), self.lags_s, strict=True)
        }
        return Equations(rates=rates, outputs=outputs)
