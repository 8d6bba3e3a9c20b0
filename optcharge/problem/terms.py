"""Limits and costs of the user's own, written as expressions of a cell's signals."""

from collections.abc import Callable
from typing import Literal, Self

from pydantic import Field, model_validator

from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.files.spec import NonNegative, Number, Positive, Spec
from optcharge.numerics.arrays import Expression


class Constraint(Spec):
    """A limit of your own, which holds throughout the charge.

    Attributes:
        name: What results call it. No other limit or term may have this name.
        expression: A function from the cell's signals to the limited quantity, such as
            `lambda s: s.voltage_v * s.current_a`. It is called with CasADi symbols.
        at_most: The upper bound, in the expression's unit. The default is None.
        at_least: The lower bound, likewise. Give exactly one of the two.
        tolerance: How far past the bound still counts as kept, in the same unit. The default is
            0.1% of the bound, so a bound of zero needs one.

    Raises:
        InputError: It has both bounds or neither, or a zero bound and no tolerance.
    """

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
    """A term of your own, which adds to the objective.

    Attributes:
        name: What results call it. No other limit or term may have this name.
        expression: A function from the cell's signals to the quantity that costs, such as
            `lambda s: s.current_a**2`. It is called with CasADi symbols.
        weight: What the term is multiplied by. It isn't negative, and the default is 1.
        kind: Whether the term is the expression's "integral" over time in seconds, which is the
            default, or its "peak".
    """

    name: str
    expression: Callable[[Signals], Expression] = Field(exclude=True)
    weight: NonNegative = 1.0
    kind: Literal["integral", "peak"] = "integral"
