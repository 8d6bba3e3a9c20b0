"""Capacity fade by a semi-empirical law, as in Wang et al., J. Power Sources 196 (2011) 3942."""

import math
from typing import Annotated, Self

import casadi as ca
import numpy as np
from pydantic import model_validator

from optcharge.cells.lookups import GAS_CONSTANT_J_PER_MOL_K, ZERO_DEGC_K
from optcharge.files.errors import InputError
from optcharge.files.spec import RISING, NonNegative, Number, Positive, Spec, at_most
from optcharge.numerics.arrays import Expression

MOST_RATES = 200
CORNER_WIDTH_C = 0.05  # Newton-type solvers need a continuous slope in the C-rate.
CHARGE_SHARE = 0.5  # The law is of whole cycles. Assumed: the charge does half of a cycle's harm.


class Fade(Spec):
    """The `[fade]` section of a cell: a law for the capacity that cycling costs.

    After a throughput of Ah ampere-hours, at a C-rate of c and a temperature of T kelvin:

        loss in % = factor(c) · exp(−(energy − energy_per_c·c) / (R·T)) · Ah^exponent

    The log of the factor is linear between the given C-rates, and is held outside them. The
    energy is held above the last C-rate.

    Attributes:
        c_rate: The rising C-rates at which the factor is given, in 1/h. Required.
        factor: The factor at each C-rate, in % per Ah^exponent. Required.
        energy_j_per_mol: The activation energy at no current, in J/mol. Required.
        energy_per_c_j_per_mol: How far each 1C lowers that energy, in J/mol. The default is 0.
        exponent: The power of the throughput, which has no unit. Required.
        end_of_life_percent: The loss of capacity that ends the cell's life, in %. The default
            is 20.

    Raises:
        InputError: If a field is missing or out of range, or the two lists differ in length.
    """

    c_rate: Annotated[tuple[NonNegative, ...], RISING, at_most(MOST_RATES)]
    factor: Annotated[tuple[Positive, ...], at_most(MOST_RATES)]
    energy_j_per_mol: Number
    energy_per_c_j_per_mol: Number = 0.0
    exponent: Positive
    end_of_life_percent: Positive = 20.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.factor) != len(self.c_rate):
            counts = f"{len(self.c_rate)}, not {len(self.factor)}"
            raise InputError(f"needs one value for each c_rate: {counts}", "factor")
        return self

    def percent_per_s(
        self, current_a: Expression, capacity_ah: Expression, temperature_degc: Expression
    ) -> Expression:
        """Return the rate at which a charge fades the cell, averaged over the cell's life.

        The law gives the throughput that the cell would last at this C-rate and temperature. Each
        ampere-hour uses its share of that life, and the charge is held to do half of the harm.

        Args:
            current_a: The current, in amperes. Its sign doesn't matter.
            capacity_ah: The capacity that 1C refers to, in ampere-hours.
            temperature_degc: The core temperature, in °C.

        Returns:
            The capacity that is lost, in % per second.
        """
        c_rate = ca.fabs(current_a) / capacity_ah
        log_factor = self._log_factor(c_rate)
        held_c_rate = ca.fmin(c_rate, self.c_rate[-1])
        energy_j_per_mol = self.energy_j_per_mol - self.energy_per_c_j_per_mol * held_c_rate
        thermal_j_per_mol = GAS_CONSTANT_J_PER_MOL_K * (temperature_degc + ZERO_DEGC_K)
        log_loss = log_factor - energy_j_per_mol / thermal_j_per_mol  # After the first Ah.
        lives_per_ah = ca.exp((log_loss - math.log(self.end_of_life_percent)) / self.exponent)
        percent_per_ah = CHARGE_SHARE * self.end_of_life_percent * lives_per_ah
        return percent_per_ah * ca.fabs(current_a) / 3600

    def _log_factor(self, c_rate: Expression) -> Expression:
        """The piecewise-linear log of the factor, as a sum of ramps with rounded corners."""
        logs = np.log(self.factor)
        slopes = np.diff(logs) / np.diff(self.c_rate)
        slope_changes = np.diff(slopes, prepend=0, append=0).tolist()
        rise = sum(
            change * _rounded_ramp(c_rate, corner)
            for change, corner in zip(slope_changes, self.c_rate, strict=True)
        )
        return float(logs[0]) + rise


def _rounded_ramp(c_rate: Expression, corner: float) -> Expression:
    """A smooth max(0, c_rate − corner)."""
    return (c_rate - corner + ca.sqrt((c_rate - corner) ** 2 + CORNER_WIDTH_C**2)) / 2
