"""A cell with some of its parameters multiplied, by numbers or by symbols. Keys are spelt as in its file."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from optcharge.cells.parameter import Parameter
from optcharge.files.spec import Spec

S = TypeVar("S", bound=Spec)

NOT_MODEL = ("limits", "safety_margins", "fade", "evidence", "physics")


class ScaledParameter(Parameter):
    factor: Any


def quantities(value: Any, key: str = "") -> Iterator[tuple[str, float | Parameter]]:
    """Every number and table of a cell's model, with its key."""
    # A whole number is a count, unless its name says that it is a resistance.
    if isinstance(value, Parameter | float) or (type(value) is int and _is_resistance(key)):
        yield key, value
    else:
        for inner, item in _parts(value, key):
            yield from quantities(item, inner)


def resistances(cell: Spec) -> list[str]:
    return [key for key, _ in quantities(cell) if _is_resistance(key)]


def _is_resistance(key: str) -> bool:
    return key.partition("[")[0].endswith("_ohm") or key.rstrip("[0123456789]").endswith("_ohm")


def scaled(value: S, factors: Mapping[str, Any]) -> S:
    """With a symbol among the factors, the copy is unchecked and good only for its equations."""
    is_numeric = all(isinstance(factor, int | float) for factor in factors.values())

    def visit(value: Any, key: str) -> Any:
        if key in factors and isinstance(value, Parameter):
            if is_numeric:
                return value.replace(values=(np.array(value.values) * factors[key]).tolist())
            return ScaledParameter.model_construct(**dict(value), factor=factors[key])
        if key in factors:
            return value * factors[key]
        parts = [visit(item, inner) for inner, item in _parts(value, key)]
        if isinstance(value, tuple | list):
            return parts if isinstance(value, list) else tuple(parts)
        if not parts:
            return value
        changes = dict(
            zip((name for name, _ in value if name not in NOT_MODEL), parts, strict=True)
        )
        return value.replace(**changes) if is_numeric else value.model_copy(update=changes)

    return visit(value, "")


def _parts(value: Any, key: str) -> list[tuple[str, Any]]:
    if isinstance(value, tuple | list):
        return [(f"{key}[{index}]", item) for index, item in enumerate(value)]
    if isinstance(value, Spec) and not isinstance(value, Parameter):
        return [
            (f"{key}.{name}" if key else name, item)
            for name, item in value
            if name not in NOT_MODEL
        ]
    return []
