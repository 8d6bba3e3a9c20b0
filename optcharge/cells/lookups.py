"""Parameter tables as expressions.

Over SOC a table isn't written into the graph. It enters as symbols, one per temperature row, which are
filled in by plain interpolation wherever the graph is evaluated. So a table costs the same however long
it is, and its corners in SOC stay exact.
"""

from itertools import pairwise
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from optcharge.cells.parameter import Parameter

Expression: TypeAlias = Any  # A CasADi SX scalar, or a plain number.
Array: TypeAlias = NDArray[np.float64]

ZERO_DEGC_K = 273.15
GAS_CONSTANT_J_PER_MOL_K = 8.314462618
CORNER_WIDTH_K = 0.25  # Newton-type solvers need a continuous slope in temperature.


def arrhenius(activation_k: float, temperature_degc: Expression, reference_degc: float) -> Expression:
    """exp(E/R · (1/T − 1/T_ref)), with E/R given in kelvin."""
    return ca.exp(activation_k / (temperature_degc + ZERO_DEGC_K) - activation_k / (reference_degc + ZERO_DEGC_K))


class Lookups:
    """Turns parameters into expressions, and keeps the numbers that their symbols stand for."""

    def __init__(self) -> None:
        self.symbols: list[Expression] = []
        self._curves: list[tuple[ArrayLike, ArrayLike]] = []

    def curve(self, soc: ArrayLike, values: ArrayLike) -> Expression:
        """A symbol for values that are linear between SOC breakpoints."""
        self.symbols.append(ca.SX.sym(f"data_{len(self.symbols)}"))
        self._curves.append((np.asarray(soc), np.asarray(values)))
        return self.symbols[-1]

    def constant(self, value: float) -> Expression:
        """A symbol for a number, which keeps the graph's shape the same whatever the number is."""
        return self.curve([0.0], [value])

    def at_soc(self, parameter: Parameter, temperature_degc: Expression) -> Expression:
        """The parameter at the present SOC and the given temperature."""
        rows = [self.curve(parameter.soc, row) if parameter.soc else row[0] for row in _row_steps(parameter)]
        return _over_temperature(parameter, rows, temperature_degc)

    def data(self, soc: ArrayLike) -> Array:
        """The values of the symbols, one row for each SOC."""
        return np.column_stack([np.interp(soc, *curve) for curve in self._curves])  # type: ignore[arg-type]

    @property
    def breakpoints_soc(self) -> Array:
        """Every SOC at which some table has a corner."""
        return np.unique(np.concatenate([soc for soc, _ in self._curves]))


def along_soc(parameter: Parameter, temperature_degc: Expression) -> list[Expression]:
    """The parameter at each of its SOC breakpoints, at the given temperature."""
    return [_over_temperature(parameter, list(column), temperature_degc) for column in _row_steps(parameter).T]


def _row_steps(parameter: Parameter) -> Array:
    """The first temperature's row, then the change from each row to the next."""
    return np.diff(parameter.grid, axis=0, prepend=0.0)


def _over_temperature(parameter: Parameter, steps: list[Expression], temperature_degc: Expression) -> Expression:
    value, *changes = (float(step) if isinstance(step, np.floating) else step for step in steps)
    if energy := parameter.activation_energy_j_per_mol:
        reference_degc = 25.0 if parameter.reference_degc is None else parameter.reference_degc
        return value * arrhenius(energy / GAS_CONSTANT_J_PER_MOL_K, temperature_degc, reference_degc)
    axis = parameter.temperature_degc or ()
    ramps = [_rounded_ramp(temperature_degc - breakpoint) for breakpoint in axis]
    for change, (low, high), (begun, ended) in zip(changes, pairwise(axis), pairwise(ramps), strict=True):
        value = value + change * ((begun - ended) / (high - low))
    return value


def _rounded_ramp(kelvin: Expression) -> Expression:
    """max(0, kelvin), with its corner replaced by a parabola."""
    half = CORNER_WIDTH_K / 2
    inside = ca.fmin(ca.fmax(kelvin + half, 0), CORNER_WIDTH_K)
    return inside**2 / (2 * CORNER_WIDTH_K) + ca.fmax(kelvin - half, 0)
