"""The named quantities of a cell, as the symbols that equations, limits and costs are written in."""

from typing import Any

from optcharge.cells.lookups import Lookups
from optcharge.cells.parameter import Parameter
from optcharge.files.errors import InputError, suggestion
from optcharge.numerics.arrays import Expression


class UnknownSignalError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(signals, name)` works."""


class Signals:
    """Read a signal as an attribute: `s.soc`, `s.current_a`, `s.temperature_degc`, `s.voltage_v`, ..."""

    def __init__(self, values: dict[str, Expression], lookups: Lookups) -> None:
        self._values, self._lookups = values, lookups

    def __getattr__(self, name: str) -> Expression:
        values = self.__dict__.get("_values", {})
        if name not in values:
            raise UnknownSignalError(
                f"this cell has no such signal; {suggestion(name, values)}", name
            )
        return values[name]

    def __dir__(self) -> list[str]:
        return [*self._values, "lookup"]

    def lookup(self, parameter: Parameter | float | dict[str, Any]) -> Expression:
        """A parameter's value at the present SOC and core temperature."""
        return self._lookups.value(Parameter.model_validate(parameter), self.temperature_degc)
