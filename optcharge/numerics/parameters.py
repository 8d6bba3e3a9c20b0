"""The numbers of a graph, kept outside it so that the graph serves for other numbers too.

A parameter is either a number, or a curve that is linear between corners in the independent
variable. A curve enters the graph as one symbol, and is interpolated wherever the graph is
evaluated. So it costs the same however long it is, and its corners stay exact.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from optcharge.numerics.arrays import Array, Expression
from optcharge.numerics.casadi_calls import column

SAME_PLACE = 1e-9  # A corner this close to the end of a range isn't inside it.


class Curve(NamedTuple):
    """Values that are linear between their corners, and held outside them."""

    corners: Array
    values: Array


@dataclass(frozen=True, eq=False)
class ParameterValues:
    """What the parameter vector stands for: first the numbers, then the curves."""

    numbers: Array
    curves: tuple[Curve, ...]

    def at(self, places: ArrayLike) -> Array:
        """Return the parameter vector at each place, one to a row."""
        places = np.asarray(places, dtype=float)
        rows = np.empty((places.size, len(self.numbers) + len(self.curves)))
        rows[:, : len(self.numbers)] = self.numbers
        for index, curve in enumerate(self.curves, len(self.numbers)):
            rows[:, index] = np.interp(places, curve.corners, curve.values)
        return rows

    @cached_property
    def corners(self) -> Array:
        """Every place at which some curve has a corner, and zero."""
        return np.unique(np.concatenate([[0.0], *(curve.corners for curve in self.curves)]))

    def corners_between(self, low: float, high: float) -> Array:
        """Return the corners strictly inside a range. Between them every parameter is linear."""
        is_inside = (self.corners > low + SAME_PLACE) & (self.corners < high - SAME_PLACE)
        return self.corners[is_inside]

    def table(self) -> tuple[Array, Array]:
        """Return every corner and a few places far outside them, with the vector at each."""
        places = np.union1d(self.corners, [-10, 10, 20])
        return places, self.at(places)

    def between(self, start: Expression, end: Expression, share: Expression) -> Expression:
        """Return the symbolic vector at a share of the way from one vector to another."""
        count = len(self.numbers)
        start_curves = start[count:, :]
        end_curves = end[count:, :]
        return ca.vertcat(start[:count, :], start_curves + (end_curves - start_curves) * share)


class ParameterSymbols:
    """Hands out a symbol for each number and curve while a graph is being written.

    Args:
        folds_numbers: Whether `number` leaves its value in the graph as a constant. That graph
            serves one set of numbers only, but is quicker in a loop of millions of steps.
    """

    def __init__(self, folds_numbers: bool = False) -> None:
        self.index_of: dict[str, int] = {}
        self.numbers: list[float] = []
        self.curves: list[Curve] = []
        self._folds_numbers = folds_numbers
        self._number_symbols: list[Expression] = []
        self._curve_symbols: list[Expression] = []

    def adjustable(self, value: float, name: str = "") -> Expression:
        """Return a symbol for a number, even where numbers are folded. A name gets only one."""
        if name in self.index_of:
            return self._number_symbols[self.index_of[name]]
        if name:
            self.index_of[name] = len(self.numbers)
        self._number_symbols.append(ca.SX.sym(f"number_{len(self.numbers)}"))
        self.numbers.append(value)
        return self._number_symbols[-1]

    def number(self, value: float, name: str = "") -> Expression:
        """Return a symbol for a number, or the number itself where numbers are folded."""
        return value if self._folds_numbers else self.adjustable(value, name)

    def curve(self, corners: ArrayLike, values: ArrayLike) -> Expression:
        """Return a symbol for values that are linear between corners."""
        self._curve_symbols.append(ca.SX.sym(f"curve_{len(self.curves)}"))
        self.curves.append(Curve(np.asarray(corners, float), np.asarray(values, float)))
        return self._curve_symbols[-1]

    def vector(self) -> Expression:
        """Return every symbol so far, in the order of `ParameterValues`."""
        return column(self._number_symbols + self._curve_symbols)
