"""A cell parameter: a number, or a table over SOC, temperature or both."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, PlainValidator, model_serializer, model_validator

from optcharge.files.errors import InputError
from optcharge.files.spec import RISING, Celsius, Number, Soc, Spec, as_number


def _nested_numbers(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    return tuple(map(_nested_numbers, values)) if isinstance(values, list | tuple) else as_number(values)


class Parameter(Spec):
    """`values` over the axes given, with one row per temperature. A plain number is accepted for one."""

    soc: Annotated[tuple[Soc, ...], RISING] | None = None
    temperature_degc: Annotated[tuple[Celsius, ...], RISING] | None = None
    values: Annotated[Any, PlainValidator(_nested_numbers)]
    activation_energy_j_per_mol: Number | None = None
    reference_degc: Celsius | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_number(cls, data: Any, validate: Any) -> Any:
        if isinstance(data, list | tuple):
            raise InputError("a list needs its breakpoints; write {soc = [...], values = [...]}")
        return validate(data if isinstance(data, dict | Parameter) else {"values": as_number(data)})

    @model_validator(mode="after")
    def _check(self) -> Self:
        axes = [(name, len(axis)) for name in ("temperature_degc", "soc") if (axis := getattr(self, name))]
        _check_shape(self.values, axes, "values")
        if self.temperature_degc and self.activation_energy_j_per_mol is not None:
            reason = "can't go with a temperature_degc axis; keep one of the two"
            raise InputError(reason, "activation_energy_j_per_mol")
        if self.reference_degc is not None and self.activation_energy_j_per_mol is None:
            raise InputError("needs activation_energy_j_per_mol; add that or remove this", "reference_degc")
        return self

    @model_serializer(mode="wrap")
    def _number_if_constant(self, serialize: Any) -> Any:
        constant = isinstance(self.values, float) and self.activation_energy_j_per_mol is None
        return self.values if constant else serialize(self)

    @property
    def grid(self) -> NDArray[np.float64]:
        """The values as (temperatures, SOCs), with length 1 along a missing axis."""
        return np.reshape(self.values, (len(self.temperature_degc or [0]), len(self.soc or [0])))


def _check_shape(values: Any, axes: list[tuple[str, int]], key: str) -> None:
    if not axes:
        if isinstance(values, tuple):
            raise InputError("is a list, but no axis is left for it; add soc or temperature_degc", key)
        return
    name, size = axes[0]
    found = len(values) if isinstance(values, tuple) else 1
    if found != size or not isinstance(values, tuple):
        unit = "row" if axes[1:] else "value"
        raise InputError(f"must be a list of one {unit} per {name} breakpoint: {size}, not {found}", key)
    for index, item in enumerate(values):
        _check_shape(item, axes[1:], f"{key}[{index}]")


def _positive(parameter: Parameter) -> Parameter:
    if parameter.grid.min() <= 0:
        raise InputError(f"must be above zero, not {parameter.grid.min():g}")
    return parameter


def _non_negative(parameter: Parameter) -> Parameter:
    if parameter.grid.min() < 0:
        raise InputError(f"must be zero or more, not {parameter.grid.min():g}")
    return parameter


PositiveParameter = Annotated[Parameter, AfterValidator(_positive)]
NonNegativeParameter = Annotated[Parameter, AfterValidator(_non_negative)]
ZERO = Parameter(values=0.0)


def named_parameters(value: Any, key: str = "") -> Iterator[tuple[str, Parameter]]:
    """Every Parameter inside `value`, with its key as a file would spell it."""
    if isinstance(value, Parameter):
        yield key, value
    elif isinstance(value, Spec):
        for name, field in value:
            yield from named_parameters(field, f"{key}.{name}" if key else name)
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from named_parameters(item, f"{key}[{index}]")
