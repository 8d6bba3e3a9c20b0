"""A Thevenin circuit as the fit holds it, and its form in a cell file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optcharge.cells.lookups import GAS_CONSTANT_J_PER_MOL_K, ZERO_DEGC_K
from optcharge.numerics.arrays import Array

# The places of the two activation energies.
R0_ENERGY = 0
PAIR_ENERGY = 1

REFERENCE_K = 25.0 + ZERO_DEGC_K  # Where the resistances are tabulated.
FIRST_HYSTERESIS_SOC = 0.03
LEAST_ENERGY_J_PER_MOL = 1.0  # Any less is left out of the cell file.
OCV_DECIMALS = 6


def arrhenius(energy_j_per_mol: float, temperature_degc: Array) -> Array:
    """Return the factor that an activation energy puts on a resistance, which is 1 at 25 °C."""
    coldness_per_k = 1 / (temperature_degc + ZERO_DEGC_K) - 1 / REFERENCE_K
    return np.exp(energy_j_per_mol / GAS_CONSTANT_J_PER_MOL_K * coldness_per_k)


@dataclass(frozen=True)
class Kinetics:
    """What the Butler-Volmer overpotential isn't linear in.

    Attributes:
        exchange_a: The exchange current at 25 °C.
        energy_j_per_mol: Its activation energy.
    """

    exchange_a: float
    energy_j_per_mol: float

    def per_tafel_volt(self, current_a: Array, temperature_degc: Array) -> Array:
        """Return the overpotential for a Tafel slope of one volt."""
        exchange_a = self.exchange_a / arrhenius(self.energy_j_per_mol, temperature_degc)
        return np.arcsinh(current_a / (2 * exchange_a))


@dataclass(frozen=True, eq=False)
class NonlinearParameters:
    """The few parameters that the voltage isn't linear in.

    Attributes:
        soc_starts: The SOC at which each log starts.
        taus_s: The time constant of each RC pair.
        energies_j_per_mol: The activation energy of r0, then the one that the pairs share.
        hysteresis_soc: The change in SOC over which hysteresis builds up or is undone.
        kinetics: Those of the Butler-Volmer term, if the circuit has one.
    """

    soc_starts: Array
    taus_s: Array
    energies_j_per_mol: Array
    hysteresis_soc: float = FIRST_HYSTERESIS_SOC
    kinetics: Kinetics | None = None


@dataclass(frozen=True, eq=False)
class Circuit:
    """The tables that fit best for some nonlinear parameters, and how well they fit.

    Attributes:
        nonlinear: The parameters that were held while the tables were solved for.
        ocv_soc: The knots of the OCV's table.
        ocv_v: The OCV at each of them.
        resistance_soc: The knots of the resistances' tables.
        resistances_ohm: At 25 °C. There is a row for r0, then one for each RC pair.
        tafel_v: The Tafel slope at each of those knots. It is empty with no kinetics.
        errors_v: The model's voltage less the measured one, at each sampled row.
        residuals: The weighted errors, then the penalties on roughness.
    """

    nonlinear: NonlinearParameters
    ocv_soc: Array
    ocv_v: Array
    resistance_soc: Array
    resistances_ohm: Array
    tafel_v: Array
    errors_v: Array
    residuals: Array

    @property
    def cost(self) -> float:
        """The norm of the residuals, which the fit minimises."""
        return float(np.linalg.norm(self.residuals))

    def cell_fields(self) -> dict[str, Any]:
        """Return a cell's `ocv_v`, `r0_ohm`, `rc` (fastest first) and any `charge_transfer`."""
        r0_energy, pair_energy = self.nonlinear.energies_j_per_mol
        r0_ohm, *pairs_ohm = self.resistances_ohm
        taus_s = self.nonlinear.taus_s
        pairs = [
            {"r_ohm": self._table(pairs_ohm[pair], pair_energy), "tau_s": taus_s[pair]}
            for pair in np.argsort(taus_s)
        ]
        fields: dict[str, Any] = {
            "ocv_v": {"soc": self.ocv_soc, "values": self.ocv_v.round(OCV_DECIMALS).tolist()},
            "r0_ohm": self._table(r0_ohm, r0_energy),
            "rc": pairs,
        }
        kinetics = self.nonlinear.kinetics
        if kinetics:
            at_rest_ohm = self.tafel_v / (2 * kinetics.exchange_a)
            fields["charge_transfer"] = {
                "r_ohm": self._table(at_rest_ohm, kinetics.energy_j_per_mol),
                "tafel_v": {"soc": self.resistance_soc, "values": self.tafel_v},
            }
        return fields

    def _table(self, values_ohm: Array, energy_j_per_mol: float) -> dict[str, Any]:
        table: dict[str, Any] = {"soc": self.resistance_soc, "values": values_ohm}
        if energy_j_per_mol >= LEAST_ENERGY_J_PER_MOL:
            table["activation_energy_j_per_mol"] = energy_j_per_mol
        return table
