"""A cell model with a circuit for each electrode, which gives the anode's potential."""

from typing import Annotated, ClassVar, NamedTuple, Self

import casadi as ca
from pydantic import model_validator

from optcharge.cells.anode_surface import AnodeSurface
from optcharge.cells.cell import Cell, Equations, entropic_heat_w
from optcharge.cells.knee import Knee
from optcharge.cells.lookups import GAS_CONSTANT_J_PER_MOL_K, ZERO_DEGC_K, arrhenius
from optcharge.cells.parameter import (
    MOST_LAGS,
    ZERO,
    NonNegativeParameter,
    Parameter,
    PositiveParameter,
)
from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.files.spec import Number, Positive, Spec, at_most
from optcharge.numerics.arrays import Expression

REFERENCE_K = 298.15


class Overpotential(NamedTuple):
    """The two parts of an electrode's overpotential. Both are positive while charging.

    Attributes:
        instantaneous_v: The part that follows the current at once, in volts.
        lagging_v: The part that follows the lagged currents, in volts.
    """

    instantaneous_v: Expression
    lagging_v: Expression


class Electrode(Spec):
    """One electrode's circuit: Butler-Volmer kinetics, a resistance, and lagging resistances.

    With the current I positive while charging, T in kelvin, and the lagged currents i_k:

        instantaneous = kinetic·(T / 298.15 K)·asinh(I·slowness) + I·r0
        lagging       = Σ lag_ohm_k·i_k

    Every field is required, and each value may be a number or a `Parameter`.

    Attributes:
        kinetic_v: The scale of the Butler-Volmer overpotential at 25 °C, in volts.
        slowness_per_a: One over twice the exchange current, in 1/A.
        r0_ohm: The ohmic resistance, in ohms.
        lag_ohm: A resistance for each of the cell's `lags_s`, in ohms.
    """

    kinetic_v: NonNegativeParameter
    slowness_per_a: PositiveParameter
    r0_ohm: NonNegativeParameter
    lag_ohm: Annotated[tuple[NonNegativeParameter, ...], at_most(MOST_LAGS)]

    def overpotentials_v(
        self, s: Signals, lagged_a: list[Expression], slowness_factor: Expression = 1
    ) -> Overpotential:
        """Return the electrode's overpotential, in its two parts.

        Args:
            s: The cell's signals.
            lagged_a: The current through each of the cell's lags, in amperes.
            slowness_factor: What multiplies the slowness.
        """
        temperature_k = s.temperature_degc + ZERO_DEGC_K
        kinetic_v = s.lookup(self.kinetic_v) * temperature_k / REFERENCE_K
        slowness_per_a = s.lookup(self.slowness_per_a) * slowness_factor
        reaction_v = kinetic_v * ca.asinh(s.current_a * slowness_per_a)
        ohmic_v = s.current_a * s.lookup(self.r0_ohm)
        return Overpotential(reaction_v + ohmic_v, _lagging_v(s, self.lag_ohm, lagged_a))


class Electrodes(Cell):
    """A cell with a circuit for each electrode, so that it has an anode potential.

    This is the model that `derive` makes. The current I is positive while charging, and T is in
    kelvin. The states `lagged1_a`, `lagged2_a`, ... are the current through first-order lags,
    which both electrodes share. Each electrode's overpotential has a part that follows the current
    at once, and a part that lags:

        di_k/dt         = (I − i_k) / lags_s_k
        instantaneous   = kinetic·(T / 298.15 K)·asinh(I·slowness) + I·r0
        lagging         = Σ lag_ohm_k·i_k

        voltage         = ocv + both parts of both electrodes
        anode potential = anode_ocv − both parts of the anode
        polarization    = the lagging parts of both electrodes
        loss            = I·(voltage − ocv)
        heat            = I·(both instantaneous parts + Σ lag_heat_ohm_k·i_k) + I·T·entropic

    An `anode_surface` adds its overpotential to the anode's lagging part. A `knee` adds its own
    states, and its overpotential to the voltage and the loss. Neither overpotential makes heat.

    The anode's potential is against lithium, beside the separator. Lithium may plate when it is
    below zero. The cell also has every field of `Cell`. Each value but those of `lags_s` may be a
    number or a `Parameter`.

    Attributes:
        ocv_v: The cell's open-circuit voltage, in volts. Required.
        anode_ocv_v: The anode's potential at rest, in volts. Required.
        lags_s: The time constant of each lag, in seconds. Required.
        anode: The anode's `kinetic_v` (volts), `slowness_per_a` (one over twice the exchange
            current, in 1/A), `r0_ohm` and `lag_ohm` (ohms, one for each lag). Required.
        cathode: The same for the cathode, which stands for all the rest of the cell. Required.
        lag_heat_ohm: For each lag, the resistance that makes heat, in ohms. It has a value of its
            own since much of a lag's loss is stored in gradients of concentration. Required.
        entropic_v_per_k: The entropic coefficient dOCV/dT, in V/K. It acts on the heat alone. The
            default is 0.
        lags_energy_j_per_mol: An activation energy E, in J/mol, which multiplies every one of
            `lags_s` by exp(E/R · (1/T − 1/298.15 K)). None by default.
        anode_surface: Takes the anode's potential and its kinetics at a surface SOC that leads the
            bulk's. By default there is none.
        knee: The steep rise of a flat cathode such as LFP, at a surface SOC that leads the bulk's.
            By default there is none.

    Raises:
        InputError: If a field is missing or out of range, or a list isn't as long as `lags_s`.
    """

    model: ClassVar[str] = "electrodes"

    ocv_v: PositiveParameter
    anode_ocv_v: Parameter
    lags_s: Annotated[tuple[Positive, ...], at_most(MOST_LAGS)]
    anode: Electrode
    cathode: Electrode
    lag_heat_ohm: Annotated[tuple[Parameter, ...], at_most(MOST_LAGS)]
    entropic_v_per_k: Parameter = ZERO
    lags_energy_j_per_mol: Number | None = None
    anode_surface: AnodeSurface | None = None
    knee: Knee | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        lists = {
            "anode.lag_ohm": self.anode.lag_ohm,
            "cathode.lag_ohm": self.cathode.lag_ohm,
            "lag_heat_ohm": self.lag_heat_ohm,
        }
        if self.anode_surface:
            lists["anode_surface.lead_s"] = self.anode_surface.lead_s
        for key, values in lists.items():
            if len(values) != len(self.lags_s):
                counts = f"{len(self.lags_s)}, not {len(values)}"
                raise InputError(f"needs one entry for each of lags_s: {counts}", key)
        return self

    def relaxed_states(self, soc: float, temperature_degc: float) -> dict[str, float]:
        """Return the lagged currents and any knee's leads, which are all zero at rest."""
        knee_states = self.knee.states if self.knee else []
        return dict.fromkeys([*self._lag_states(), *knee_states], 0.0)

    def _lag_states(self) -> list[str]:
        return [f"lagged{number}_a" for number in range(1, len(self.lags_s) + 1)]

    def equations(self, s: Signals) -> Equations:
        """Return the equations that the class's docstring states."""
        state_names = self._lag_states()
        lagged_a = [getattr(s, name) for name in state_names]
        anode = self._anode_overpotentials_v(s, lagged_a)
        cathode = self.cathode.overpotentials_v(s, lagged_a)

        ocv_v = s.lookup(self.ocv_v)
        instantaneous_v = anode.instantaneous_v + cathode.instantaneous_v
        polarization_v = anode.lagging_v + cathode.lagging_v
        heating_v = instantaneous_v + _lagging_v(s, self.lag_heat_ohm, lagged_a)
        anode_potential_v = s.lookup(self.anode_ocv_v) - anode.instantaneous_v - anode.lagging_v
        outputs = {
            "voltage_v": ocv_v + instantaneous_v + polarization_v,
            "ocv_v": ocv_v,
            "polarization_v": polarization_v,
            "anode_potential_v": anode_potential_v,
            "loss_w": s.current_a * (instantaneous_v + polarization_v),
            "heat_w": s.current_a * heating_v + entropic_heat_w(s, s.lookup(self.entropic_v_per_k)),
        }

        slowing = self._lags_slowing(s)
        rates = {}
        for name, state_a, lag_s in zip(state_names, lagged_a, self.lags_s, strict=True):
            rates[name] = (s.current_a - state_a) / (lag_s * slowing)
        if self.knee:
            knee = self.knee.equations(s, self.capacity_ah)
            rates |= knee.rates
            outputs["surface_soc"] = knee.surface_soc
            outputs["voltage_v"] += knee.overpotential_v
            outputs["loss_w"] += s.current_a * knee.overpotential_v
        return Equations(rates=rates, outputs=outputs)

    def _anode_overpotentials_v(self, s: Signals, lagged_a: list[Expression]) -> Overpotential:
        if not self.anode_surface:
            return self.anode.overpotentials_v(s, lagged_a)
        lagged_soc_per_s = [current_a / (3600 * self.capacity_ah) for current_a in lagged_a]
        surface = self.anode_surface.effects(s, lagged_soc_per_s)
        circuit = self.anode.overpotentials_v(s, lagged_a, surface.slowness_factor)
        return circuit._replace(lagging_v=circuit.lagging_v + surface.overpotential_v)

    def _lags_slowing(self, s: Signals) -> Expression:
        """What multiplies the lags' time constants at the present temperature."""
        if not self.lags_energy_j_per_mol:
            return 1
        activation_k = self.lags_energy_j_per_mol / GAS_CONSTANT_J_PER_MOL_K
        return arrhenius(activation_k, s.temperature_degc, REFERENCE_K - ZERO_DEGC_K)


def _lagging_v(
    s: Signals, resistances: tuple[Parameter, ...], lagged_a: list[Expression]
) -> Expression:
    """The sum of each resistance times its lagged current."""
    pairs = zip(resistances, lagged_a, strict=True)
    return sum(s.lookup(resistance) * current_a for resistance, current_a in pairs)
