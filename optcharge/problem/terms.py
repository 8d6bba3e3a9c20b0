"""Limits and costs of the user's own, written as expressions of a cell's signals."""

from collections.abc import Callable
from typing import Literal, Self

from pydantic import Field, model_validator

from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.files.spec import NonNegative, Number, Positive, Spec
from optcharge.numerics.arrays import Expression


class Constraint(Spec):
    """A limit that holds throughout the charge. It counts as kept within 0.1%, or `tolerance` if given."""

    name: str
    expression: Callable[[Signals], Expression] = Field(exclude=True)
    at_most: Number | None = None
    at_least: Number | None = None
    tolerance: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.at_most is None) == (self.at_least is None):
            raise InputError(
                "needs exactly one of at_most and at_least; use two for a range", self.name
            )
        if not (self.at_most or self.at_least or self.tolerance):
            raise InputError("0.1% of a zero bound is nothing; give a tolerance", self.name)
        return self


class Cost(Spec):
    """A term of the objective: `weight` times the expression's integral over time, or times its peak."""

    name: str
    expression: Callable[[Signals], Expression] = Field(exclude=True)
    weight: NonNegative = 1.0
    kind: Literal["integral", "peak"] = "integral"
