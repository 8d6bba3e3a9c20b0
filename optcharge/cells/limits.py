"""The limits of a charge. A cell holds defaults, and a problem replaces them one by one."""

from typing import Self

from pydantic import model_validator

from optcharge.cells.parameter import NonNegativeParameter
from optcharge.files.errors import InputError
from optcharge.files.spec import Celsius, NonNegative, Number, Positive, Spec


class Limits(Spec):
    """Every limit is optional. The temperature limit is on the core."""

    max_current_a: Positive | None = None
    max_c_rate: Positive | None = None
    min_current_a: NonNegative | None = None
    max_voltage_v: Positive | None = None
    max_temperature_degc: Celsius | None = None
    max_power_w: Positive | None = None
    max_polarization_v: Positive | None = None
    min_time_s: NonNegative | None = None
    max_time_s: Positive | None = None
    current_ceiling_a: NonNegativeParameter | None = None
    min_anode_potential_v: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_current_a and self.max_c_rate:
            raise InputError("says the same as max_current_a; keep one of the two", "max_c_rate")
        return self

    def over(self, defaults: "Limits") -> "Limits":
        """These limits, with `defaults` wherever they are silent."""
        given = {key: value for key, value in vars(self).items() if value is not None}
        if self.max_current_a or self.max_c_rate:
            given = {"max_current_a": None, "max_c_rate": None} | given
        return defaults.model_copy(update=given)
