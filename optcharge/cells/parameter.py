"""A cell parameter: a number, or a table over SOC, temperature or both."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, PlainValidator, model_serializer, model_validator

from optcharge.files.errors import InputError
from optcharge.files.spec import RISING, Celsius, Number, Soc, Spec, as_number, at_most

MOST_SOC_POINTS = 50_000
MOST_TEMPERATURES = 1000
MOST_GRID_VALUES = 250_000
MOST_LAGS = 50  # Or RC pairs. Each is a state.
# Of all a cell's tables. Solvers hold every row of each at the SOC breakpoints of all.
MOST_ROWS = 5000
MOST_JOINT_VALUES = 500_000


def _nested_numbers(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    return (
        tuple(map(_nested_numbers, values))
        if isinstance(values, list | tuple)
        else as_number(values)
    )


class Parameter(Spec):
    """`values` over the axes given, with one row per temperature. A plain number is accepted for one."""

    soc: (
        Annotated[tuple[Soc, ...], Field(fail_fast=True), RISING, at_most(MOST_SOC_POINTS)] | None
    ) = None
    temperature_degc: Annotated[tuple[Celsius, ...], RISING, at_most(MOST_TEMPERATURES)] | None = (
        None
    )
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
        axes = [
            (name, len(axis))
            for name in ("temperature_degc", "soc")
            if (axis := getattr(self, name))
        ]
        if (count := math.prod(size for _, size in axes)) > MOST_GRID_VALUES:
            raise InputError(
                f"is a grid of {count:,} values; thin it out to at most {MOST_GRID_VALUES:,}"
            )
        _check_shape(self.values, axes, "values")
        if self.temperature_degc and self.activation_energy_j_per_mol is not None:
            reason = "can't go with a temperature_degc axis; keep one of the two"
            raise InputError(reason, "activation_energy_j_per_mol")
        if self.reference_degc is not None and self.activation_energy_j_per_mol is None:
            raise InputError(
                "needs activation_energy_j_per_mol; add that or remove this", "reference_degc"
            )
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
            raise InputError(
                "is a list, but no axis is left for it; add soc or temperature_degc", key
            )
        return
    name, size = axes[0]
    found = len(values) if isinstance(values, tuple) else 1
    if found != size or not isinstance(values, tuple):
        unit = "row" if axes[1:] else "value"
        raise InputError(
            f"must be a list of one {unit} per {name} breakpoint: {size}, not {found}", key
        )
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


def check_joint_size(cell: Spec) -> None:
    """Refuse a cell whose tables, though each is allowed, are together too large to solve with."""
    parameters = [parameter for _, parameter in named_parameters(cell)]
    rows = sum(len(parameter.temperature_degc or [0]) for parameter in parameters)
    breakpoints = len({soc for parameter in parameters for soc in parameter.soc or ()})
    if rows > MOST_ROWS or breakpoints > MOST_SOC_POINTS or rows * breakpoints > MOST_JOINT_VALUES:
        raise InputError(
            f"its tables have {rows:,} rows and {breakpoints:,} SOC breakpoints between them; thin "
            f"them out to at most {MOST_ROWS:,} and {MOST_SOC_POINTS:,}, with a product of at most "
            f"{MOST_JOINT_VALUES:,}"
        )
