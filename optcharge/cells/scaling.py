"""Multiplies some of a cell's parameters, by numbers or by symbols.

Keys are spelt as in the cell's file, such as `rc[0].r_ohm`.
"""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from optcharge.cells.parameter import Parameter
from optcharge.files.spec import Spec

SpecType = TypeVar("SpecType", bound=Spec)

# The sections of a cell that are no part of its model, and so are never scaled.
NOT_MODEL = ("limits", "safety_margins", "fade", "evidence", "physics")


class ScaledParameter(Parameter):
    """A parameter whose value is multiplied by a symbol, `factor`, when it is looked up."""

    factor: Any


def quantities(value: Any, key: str = "") -> Iterator[tuple[str, float | Parameter]]:
    """Yield every number and table of a cell's model, with its key."""
    # A whole number is a count, unless its name says that it is a resistance.
    is_whole_resistance = type(value) is int and _is_resistance(key)
    if isinstance(value, Parameter | float) or is_whole_resistance:
        yield key, value
    else:
        for part_key, part in _parts(value, key):
            yield from quantities(part, part_key)


def resistances(cell: Spec) -> list[str]:
    """Return the key of each of the model's quantities that is in ohms."""
    return [key for key, _ in quantities(cell) if _is_resistance(key)]


def _is_resistance(key: str) -> bool:
    before_first_index = key.partition("[")[0]
    before_last_indices = key.rstrip("[0123456789]")
    return before_first_index.endswith("_ohm") or before_last_indices.endswith("_ohm")


def scaled(value: SpecType, factors: Mapping[str, Any]) -> SpecType:
    """Return a copy of a cell with some of its quantities multiplied.

    Args:
        value: The cell.
        factors: The factor for each key. With a symbol among them, the copy is unchecked, and is
            good only for its equations.
    """
    is_numeric = all(isinstance(factor, int | float) for factor in factors.values())

    def scaled_part(part: Any, key: str) -> Any:
        if key in factors:
            return _multiplied(part, factors[key], is_numeric)
        contents = [scaled_part(inner, inner_key) for inner_key, inner in _parts(part, key)]
        if isinstance(part, list):
            return contents
        if isinstance(part, tuple):
            return tuple(contents)
        if not contents:
            return part
        changes = dict(zip(_model_fields(part), contents, strict=True))
        return part.replace(**changes) if is_numeric else part.model_copy(update=changes)

    return scaled_part(value, "")


def _multiplied(quantity: Any, factor: Any, is_numeric: bool) -> Any:
    if not isinstance(quantity, Parameter):
        return quantity * factor
    if is_numeric:
        values = np.array(quantity.values) * factor
        return quantity.replace(values=values.tolist())
    return ScaledParameter.model_construct(**dict(quantity), factor=factor)


def _parts(value: Any, key: str) -> list[tuple[str, Any]]:
    """What a list or a section holds, each with its key. Anything else has no parts."""
    if isinstance(value, tuple | list):
        return [(f"{key}[{index}]", item) for index, item in enumerate(value)]
    if isinstance(value, Spec) and not isinstance(value, Parameter):
        prefix = f"{key}." if key else ""
        return [(prefix + name, field) for name, field in _model_fields(value).items()]
    return []


def _model_fields(section: Spec) -> dict[str, Any]:
    return {name: field for name, field in section if name not in NOT_MODEL}
