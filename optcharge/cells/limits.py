"""The limits of a charge. A cell holds defaults, and a problem replaces them one by one."""

from typing import Self

from pydantic import model_validator

from optcharge.cells.parameter import NonNegativeParameter
from optcharge.files.errors import InputError
from optcharge.files.spec import Celsius, NonNegative, Number, Positive, Spec


class Limits(Spec):
    """The `[limits]` section of a cell or a problem: what a charge must stay within.

    Charging current is positive. Every field is None by default, which sets no limit. In a
    problem, it leaves the cell's limit in force.

    Attributes:
        max_current_a: The highest current, in amperes.
        max_c_rate: The same limit in multiples of `capacity_ah` per hour. Give one of the two.
        min_current_a: The lowest current, in amperes.
        max_voltage_v: The highest terminal voltage, in volts.
        max_temperature_degc: The highest core temperature, in °C.
        max_power_w: The highest terminal voltage times current, in watts.
        max_polarization_v: The highest value of the model's `polarization_v`, in volts.
        min_time_s: The shortest time that the charge may take, in seconds.
        max_time_s: The longest time that the charge may take, in seconds.
        current_ceiling_a: The highest current as a `Parameter` over SOC and core temperature,
            such as a datasheet's derating table, in amperes.
        min_anode_potential_v: The anode's lowest potential against lithium, in volts. Zero avoids
            plating. The model must have an `anode_potential_v` output.

    Raises:
        InputError: If a value is out of range, or both `max_current_a` and `max_c_rate` are given.
    """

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
        """Lay these limits over others.

        Args:
            defaults: The limits to fall back on, such as a cell's.

        Returns:
            These limits, with those of `defaults` wherever these are None.
        """
        given = {key: value for key, value in vars(self).items() if value is not None}
        if self.max_current_a or self.max_c_rate:
            # Either form of the current limit replaces both forms of the default.
            given = {"max_current_a": None, "max_c_rate": None} | given
        return defaults.model_copy(update=given)
