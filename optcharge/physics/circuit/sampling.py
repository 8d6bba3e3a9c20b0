"""Evaluates a circuit's parameters on a grid of temperature and SOC, on its charging side."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from optcharge.files.errors import InputError, warn
from optcharge.numerics.arrays import Array
from optcharge.physics.circuit.reading import ENTROPIC, MAX_VOLTAGE, OCV, R0, Circuit
from optcharge.physics.parameters import import_pybamm

EVEN_SOCS = np.linspace(0, 1, 501)
EVEN_TEMPERATURES_DEGC = np.arange(-30, 81, 2.0)
# The breakpoints of a circuit's own tables join those grids, unless there are more than this.
MOST_SOC_BREAKPOINTS = 2000
MOST_TEMPERATURE_BREAKPOINTS = 50
LEAST_CURRENT_SHARE = 0.01  # Of the current limit. At zero, a parameter may jump.
BISECTIONS = 12
# A table that reaches beyond these is over percent, or over kelvin.
LARGEST_SOC = 2.0
HOTTEST_DEGC = 200.0


class Span(NamedTuple):
    """A range of values."""

    low: float
    high: float

    def within(self, other: "Span") -> "Span":
        """Return the part of this range that is in the other too."""
        return Span(max(self.low, other.low), min(self.high, other.high))

    def holds(self, values: Array) -> np.ndarray:
        """Return whether each value is in the range."""
        return (self.low <= values) & (values <= self.high)


class Samples(NamedTuple):
    """A circuit's parameters on a grid.

    Attributes:
        temperature_degc: The temperature of each row.
        soc: The SOC of each column.
        values: Each parameter's grid, by PyBaMM's name.
        known_degc: The temperatures that all the circuit's own tables cover.
        known_soc: The SOCs that they all cover.
        varies_with_current: Whether any parameter does.
    """

    temperature_degc: Array
    soc: Array
    values: dict[str, Array]
    known_degc: Span
    known_soc: Span
    varies_with_current: bool


def sampled(circuit: Circuit, max_a: float) -> Samples:
    """Return a circuit's parameters, each at the current that the fastest charge has there.

    That is the current limit, or less where the settled voltage would pass its limit. So the
    voltage is right where its limit binds, and the heat is right where there is most of it.

    Raises:
        InputError: If a table's axis is in the wrong unit.
    """
    pybamm = import_pybamm()
    degc, discharge_a, soc = (pybamm.StateVector(slice(index, index + 1)) for index in range(3))
    symbols = {OCV: circuit.functions[OCV](soc)}
    symbols[ENTROPIC] = circuit.functions[ENTROPIC](symbols[OCV], degc)
    for key, function in circuit.functions.items():
        if key not in symbols:
            symbols[key] = function(degc, discharge_a, soc)

    soc_axes = _axes_over(pybamm, symbols, soc)
    degc_axes = _axes_over(pybamm, symbols, degc)
    _check_units(soc_axes, degc_axes)
    _warn_of_missing_currents(_axes_over(pybamm, symbols, discharge_a), max_a)
    socs = _grid(EVEN_SOCS, soc_axes, MOST_SOC_BREAKPOINTS)
    temperatures_degc = _grid(EVEN_TEMPERATURES_DEGC, degc_axes, MOST_TEMPERATURE_BREAKPOINTS)

    evaluate = _evaluator(symbols)
    grid_degc, grid_soc = np.meshgrid(temperatures_degc, socs, indexing="ij")
    points = _Points(grid_degc.ravel(), np.full(grid_soc.size, max_a), grid_soc.ravel())
    varies = any(discharge_a in symbol.pre_order() for symbol in symbols.values())
    if varies:
        points = points._replace(current_a=_fastest_current_a(circuit, evaluate, points))
    return Samples(
        temperature_degc=temperatures_degc,
        soc=socs,
        values={key: values.reshape(grid_soc.shape) for key, values in evaluate(points).items()},
        known_degc=_common_span(temperatures_degc, degc_axes),
        known_soc=_common_span(socs, soc_axes),
        varies_with_current=varies,
    )


class _Points(NamedTuple):
    """Where to evaluate the parameters. The current is positive for charge."""

    temperature_degc: Array
    current_a: Array
    soc: Array


_Evaluator = Callable[[_Points], dict[str, Array]]


class _Axis(NamedTuple):
    """The breakpoints of a table in the parameter with this key."""

    key: str
    breakpoints: Array


def _axes_over(pybamm: Any, symbols: dict[str, Any], variable: Any) -> list[_Axis]:
    """The axes of all the tables that are looked up by this variable itself."""
    axes = []
    for key, symbol in symbols.items():
        tables = [node for node in symbol.pre_order() if isinstance(node, pybamm.Interpolant)]
        for table in tables:
            inputs = zip(table.children, table.x, strict=True)
            axes += [_Axis(key, breakpoints) for child, breakpoints in inputs if child == variable]
    return axes


def _check_units(soc_axes: list[_Axis], degc_axes: list[_Axis]) -> None:
    for key, breakpoints in soc_axes:
        if breakpoints[-1] > LARGEST_SOC:
            reason = f"has a table over SOC up to {breakpoints[-1]:g}, but SOC runs from 0 to 1"
            raise InputError(f"{reason}; correct its unit, or the order of its inputs", key)
    for key, breakpoints in degc_axes:
        if breakpoints[-1] > HOTTEST_DEGC:
            reason = f"has a table over temperatures up to {breakpoints[-1]:g}"
            raise InputError(f"{reason}, but PyBaMM's circuit gives it °C; convert them", key)


def _warn_of_missing_currents(current_axes: list[_Axis], max_a: float) -> None:
    for key, breakpoints in current_axes:
        if breakpoints[0] > -max_a:
            reason = f"has currents from {breakpoints[0]:g} A, where charging is negative"
            warn(f"{reason}, so it is extrapolated to {-max_a:g} A, as PyBaMM would", key)


def _grid(even: Array, axes: list[_Axis], most_breakpoints: int) -> Array:
    """Even points, and the tables' own breakpoints, so that their corners stay exact."""
    own = np.unique(np.concatenate([[], *(axis.breakpoints for axis in axes)]))
    own = own[Span(even[0], even[-1]).holds(own)]
    points = np.concatenate([even, own]) if len(own) <= most_breakpoints else even
    return np.unique(points.round(6))


def _common_span(grid: Array, axes: list[_Axis]) -> Span:
    span = Span(float(grid[0]), float(grid[-1]))
    for key, breakpoints in axes:
        span = span.within(Span(float(breakpoints[0]), float(breakpoints[-1])))
        if span.low >= span.high:
            reason = f"has a table from {breakpoints[0]:g} to {breakpoints[-1]:g}"
            raise InputError(f"{reason}, which the other tables don't reach; extend it", key)
    return span


def _evaluator(symbols: dict[str, Any]) -> _Evaluator:
    """Evaluate by CasADi, as PyBaMM's solver does."""
    point = ca.MX.sym("point", 3)
    outputs = []
    for key, symbol in symbols.items():
        try:
            outputs.append(symbol.to_casadi(y=point))
        except (ArithmeticError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"can't be evaluated ({error!s:.100}); correct it", key) from None
    at_point = ca.Function("parameters", [point], [ca.vertcat(*outputs)])

    def evaluate(points: _Points) -> dict[str, Array]:
        columns = np.stack([points.temperature_degc, -points.current_a, points.soc])
        values = at_point.map(len(points.soc))(columns).full()
        return dict(zip(symbols, values, strict=True))

    return evaluate


def _fastest_current_a(circuit: Circuit, evaluate: _Evaluator, at_limit: _Points) -> Array:
    """The current limit, or by bisection the current whose settled voltage is at its limit."""
    resistance_keys = [R0, *(resistance for resistance, _ in circuit.pairs)]

    def is_too_high(points: _Points) -> np.ndarray:
        values = evaluate(points)
        with np.errstate(all="ignore"):  # A formula may have a pole at the grid's edge.
            drop_v = points.current_a * sum(values[key] for key in resistance_keys)
            return values[OCV] + drop_v > circuit.numbers[MAX_VOLTAGE]

    is_held = is_too_high(at_limit)
    if not is_held.any():
        return at_limit.current_a
    held = _Points(*(values[is_held] for values in at_limit))
    low_a = LEAST_CURRENT_SHARE * held.current_a
    high_a = held.current_a
    for _ in range(BISECTIONS):
        middle_a = (low_a + high_a) / 2
        is_above = is_too_high(held._replace(current_a=middle_a))
        low_a = np.where(is_above, low_a, middle_a)
        high_a = np.where(is_above, middle_a, high_a)
    current_a = at_limit.current_a.copy()
    current_a[is_held] = high_a
    return current_a
