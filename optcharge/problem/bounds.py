"""A problem's limits as expressions, each with the tolerance within which it counts as kept."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import casadi as ca

from optcharge.cells.limits import Limits
from optcharge.cells.lookups import Expression
from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.problem.problem import Problem

T = TypeVar("T")

VOLTAGE_TOLERANCE_V = 1e-3
TEMPERATURE_TOLERANCE_K = 0.05
SOC_TOLERANCE = 1e-3
RELATIVE_TOLERANCE = 1e-3
TRICKLE_C = 1e-4  # The lowest current that solvers plan, and the least limit that a tolerance is taken from.

# Each key's signal, and its tolerance where that isn't relative.
_SIGNAL_LIMITS = {
    "max_current_a": ("current_a", None),
    "min_current_a": ("current_a", None),
    "max_voltage_v": ("voltage_v", VOLTAGE_TOLERANCE_V),
    "max_temperature_degc": ("temperature_degc", TEMPERATURE_TOLERANCE_K),
    "max_power_w": ("power_w", None),
    "max_polarization_v": ("polarization_v", VOLTAGE_TOLERANCE_V),
    "min_anode_potential_v": ("anode_potential_v", VOLTAGE_TOLERANCE_V),
}


@dataclass(frozen=True, eq=False)
class Bound:
    """A limit that holds at every instant: `value` stays on one side of `bound`."""

    name: str
    value: Expression
    bound: Expression
    tolerance: Expression
    is_upper: bool

    @cached_property
    def excess(self) -> Expression:
        """How far past the bound the value is, in tolerances. Above 1 the limit is broken."""
        return (self.value - self.bound if self.is_upper else self.bound - self.value) / self.tolerance


def max_current_a(problem: Problem) -> float | None:
    """The current limit in amperes, whichever way it was given."""
    limits = problem.all_limits
    return limits.max_c_rate * problem.cell.capacity_ah if limits.max_c_rate else limits.max_current_a


def limits_in_amperes(problem: Problem) -> Limits:
    """The limits in force, such that they stay the same on a cell of another capacity."""
    return problem.all_limits.replace(max_current_a=max_current_a(problem), max_c_rate=None)


def bounds_of(problem: Problem, s: Signals) -> list[Bound]:
    """Every limit but those on the time and the final SOC."""
    limits = dict(problem.working_limits) | {"max_current_a": max_current_a(problem)}
    trickle_a = TRICKLE_C * problem.cell.capacity_ah
    bounds = []
    for key, (signal, tolerance) in _SIGNAL_LIMITS.items():
        if (bound := limits[key]) is None:
            continue
        if not hasattr(s, signal):
            raise InputError(
                f"this cell has no {signal} output; remove the limit, or use a cell that has one",
                f"limits.{key}",
            )
        tolerance = tolerance or RELATIVE_TOLERANCE * (bound or trickle_a)
        bounds.append(Bound(key, getattr(s, signal), bound, tolerance, key.startswith("max")))
    if limits["current_ceiling_a"]:
        ceiling_a = s.current_ceiling_a
        tolerance_a = RELATIVE_TOLERANCE * ca.fmax(ceiling_a, trickle_a)
        bounds.append(Bound("current_ceiling_a", s.current_a, ceiling_a, tolerance_a, True))
    for own in problem.constraints:
        bound = own.at_most if own.at_most is not None else own.at_least or 0.0
        tolerance = own.tolerance or RELATIVE_TOLERANCE * abs(bound)
        bounds.append(
            Bound(
                own.name,
                scalar(traced(own.expression, s, own.name), own.name),
                bound,
                tolerance,
                own.at_most is not None,
            )
        )
    return bounds


def traced(write: Callable[[Signals], T], s: Signals, name: str) -> T:
    """Run a user's function on the symbols, which Python's own `if` and `math` can't take."""
    try:
        return write(s)
    except (RuntimeError, TypeError, NotImplementedError) as error:
        advice = "use casadi's functions on signals, such as casadi.exp, casadi.fmax and casadi.if_else"
        raise InputError(
            f"can't be written in symbols ({str(error).strip().splitlines()[-1]}); {advice}", name
        ) from error


def scalar(expression: Expression, name: str) -> Expression:
    """A user's expression as an SX scalar."""
    if isinstance(expression, numbers.Real):
        return ca.SX(float(expression))
    if not isinstance(expression, ca.SX | ca.DM) or expression.shape != (1, 1):
        raise InputError("must be one expression of the signals, such as s.voltage_v - s.ocv_v", name)
    return expression if isinstance(expression, ca.SX) else ca.SX(expression)
