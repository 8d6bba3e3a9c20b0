"""Parameter tables as expressions.

Over SOC a table isn't written into the graph. It enters as symbols, one per temperature row, which are
filled in by plain interpolation wherever the graph is evaluated. So a table costs the same however long
it is, and its corners in SOC stay exact.
"""

from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from optcharge.cells.parameter import Parameter
from optcharge.cells.scaling import ScaledParameter

Expression: TypeAlias = Any  # A CasADi SX scalar, or a plain number.
Array: TypeAlias = NDArray[np.float64]

ZERO_DEGC_K = 273.15
GAS_CONSTANT_J_PER_MOL_K = 8.314462618
CORNER_WIDTH_K = 0.25  # Newton-type solvers need a continuous slope in temperature.


def arrhenius(activation_k: float, temperature_degc: Expression, reference_degc: float) -> Expression:
    """exp(E/R · (1/T − 1/T_ref)), with E/R given in kelvin."""
    return ca.exp(activation_k / (temperature_degc + ZERO_DEGC_K) - activation_k / (reference_degc + ZERO_DEGC_K))


def arrhenius_of(parameter: Parameter, temperature_degc: Expression) -> Expression:
    """The factor that a parameter's activation energy puts on it, which is 1 if it has none."""
    activation_k = (parameter.activation_energy_j_per_mol or 0.0) / GAS_CONSTANT_J_PER_MOL_K
    reference_degc = 25.0 if parameter.reference_degc is None else parameter.reference_degc
    return arrhenius(activation_k, temperature_degc, reference_degc)


class Lookups:
    """Turns parameters into expressions, and keeps the numbers that their symbols stand for."""

    def __init__(self) -> None:
        self.symbols: list[Expression] = []
        self._factors: dict[Any, Expression] = {}  # Tables on one axis share them.
        self._curves: list[tuple[Array, Array]] = []

    def curve(self, soc: ArrayLike, values: ArrayLike) -> Expression:
        """A symbol for values that are linear between SOC breakpoints."""
        self.symbols.append(ca.SX.sym(f"data_{len(self.symbols)}"))
        self._curves.append((np.asarray(soc, dtype=float), np.asarray(values, dtype=float)))
        return self.symbols[-1]

    def constant(self, value: float) -> Expression:
        """A symbol for a number, which keeps the graph's shape the same whatever the number is."""
        return self.curve([0.0], [value])

    def value(self, parameter: Parameter, temperature_degc: Expression) -> Expression:
        """The parameter at the present SOC and temperature, which is the same symbol in every call."""
        rows = self._rows(parameter)
        axis = (parameter.temperature_degc, parameter.activation_energy_j_per_mol, parameter.reference_degc)
        if axis not in self._factors:
            self._factors[axis] = _temperature_factors(parameter, temperature_degc)
        value = ca.dot(rows, self._factors[axis])
        return value * parameter.factor if isinstance(parameter, ScaledParameter) else value

    def at_most(self, parameter: Parameter, temperature_degc: Expression) -> Expression:
        """The value of a limit, which rounding a corner may lower but never raises."""
        if len(axis := parameter.temperature_degc or ()) < 2:
            return self.value(parameter, temperature_degc)
        passed = ca.fmin(ca.fmax((temperature_degc - ca.SX(axis[:-1])) / ca.SX(np.diff(axis).tolist()), 0), 1)
        rows, rounded = self._rows(parameter), _temperature_factors(parameter, temperature_degc)
        return ca.fmin(ca.dot(rows, rounded), ca.dot(rows, ca.vertcat(1, passed)))

    def _rows(self, parameter: Parameter) -> Expression:
        steps = _row_steps(parameter)
        if parameter.soc:
            return ca.vcat([self.curve(parameter.soc, row) for row in steps])
        return ca.SX(steps[:, 0].tolist())

    def data(self, soc: ArrayLike) -> Array:
        """The values of the symbols, one row for each SOC."""
        data, soc = np.empty((np.size(soc), len(self._curves))), np.asarray(soc, dtype=float)
        for column, (corners, values) in enumerate(self._curves):
            data[:, column] = np.interp(soc, corners, values) if len(values) > 1 else values[0]
        return data

    @property
    def breakpoints_soc(self) -> Array:
        """Every SOC at which some table has a corner."""
        return np.unique(np.concatenate([soc for soc, _ in self._curves]))


def along_soc(parameter: Parameter, temperature_degc: Expression) -> Expression:
    """The parameter at each of its SOC breakpoints, as a column, at the given temperature."""
    return ca.SX(_row_steps(parameter).T) @ _temperature_factors(parameter, temperature_degc)


def _row_steps(parameter: Parameter) -> Array:
    """The first temperature's row, then the change from each row to the next."""
    return np.diff(parameter.grid, axis=0, prepend=0.0)


def _temperature_factors(parameter: Parameter, temperature_degc: Expression) -> Expression:
    """What each of the row steps is multiplied by."""
    if parameter.activation_energy_j_per_mol:
        return arrhenius_of(parameter, temperature_degc)
    axis = parameter.temperature_degc or ()
    if len(axis) < 2:
        return ca.SX(1)
    # max(0, T − breakpoint) for each breakpoint, with the corner replaced by a parabola.
    past_k = temperature_degc - ca.SX([breakpoint - CORNER_WIDTH_K / 2 for breakpoint in axis])
    inside_k = ca.fmin(ca.fmax(past_k, 0), CORNER_WIDTH_K)
    ramps = inside_k * (past_k - 0.5 * inside_k)
    return ca.vertcat(1, (ramps[:-1] - ramps[1:]) * ca.SX((1 / CORNER_WIDTH_K / np.diff(axis)).tolist()))
