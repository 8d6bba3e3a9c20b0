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
CORNER_C = 0.05
CHARGE_SHARE = 0.5  # The law is of whole cycles. Assumed: the charge does half of a cycle's harm.


class Fade(Spec):
    """Loss in % = factor(c) · exp(−(energy − energy_per_c · c) / (R·T)) · Ah^exponent, at a C-rate of c."""

    c_rate: Annotated[tuple[NonNegative, ...], RISING, at_most(MOST_RATES)]
    factor: Annotated[tuple[Positive, ...], at_most(MOST_RATES)]
    energy_j_per_mol: Number
    energy_per_c_j_per_mol: Number = 0.0
    exponent: Positive
    end_of_life_percent: Positive = 20.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.factor) != len(self.c_rate):
            raise InputError(
                f"needs one value for each c_rate: {len(self.c_rate)}, not {len(self.factor)}",
                "factor",
            )
        return self

    def percent_per_s(
        self, current_a: Expression, capacity_ah: Expression, temperature_degc: Expression
    ) -> Expression:
        """The share of the cell's life that is being used, as a share of the fade that ends it.

        That is the current over the throughput which the cell would last at this rate and temperature.
        """
        c_rate, logs = ca.fabs(current_a) / capacity_ah, np.log(self.factor)
        # The log of the factor is linear between the rates and held outside them, with its corners rounded.
        bends = np.diff(np.diff(logs) / np.diff(self.c_rate), prepend=0, append=0).tolist()
        ramps = [
            (c_rate - at + ca.sqrt((c_rate - at) ** 2 + CORNER_C**2)) / 2 for at in self.c_rate
        ]
        log_factor = float(logs[0]) + sum(
            bend * ramp for bend, ramp in zip(bends, ramps, strict=True)
        )
        energy = self.energy_j_per_mol - self.energy_per_c_j_per_mol * ca.fmin(
            c_rate, self.c_rate[-1]
        )
        log_loss = log_factor - energy / (
            GAS_CONSTANT_J_PER_MOL_K * (temperature_degc + ZERO_DEGC_K)
        )
        lives_per_ah = ca.exp((log_loss - math.log(self.end_of_life_percent)) / self.exponent)
        return CHARGE_SHARE * self.end_of_life_percent * lives_per_ah * ca.fabs(current_a) / 3600
