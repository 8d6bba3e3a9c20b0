"""The current at which a charger holds a limit."""

import casadi as ca

from optcharge.problem.bounds import Bound
from optcharge.problem.system import Expression, System

NEWTON_STEPS = 5
FLAT = 1e-12  # Stands in for the slope of a limit that less current wouldn't help.


def largest_current(system: System, bound: Bound, set_a: Expression, soc: Expression, data: Expression) -> Expression:
    """The largest current up to `set_a` that keeps one limit at this instant, by Newton's method."""
    slope = ca.jacobian(bound.excess, system.current_a)
    newton = system.function(system.current_a - bound.excess / ca.fmax(slope, FLAT))
    if not ca.depends_on(slope, system.current_a):
        return newton(system.state, set_a, soc, data)
    current_a = set_a
    for _ in range(NEWTON_STEPS):
        current_a = ca.fmin(ca.fmax(newton(system.state, current_a, soc, data), 0.1 * current_a), set_a)
    return current_a


def voltage_limit(system: System) -> Bound | None:
    return next((bound for bound in system.bounds if bound.name == "max_voltage_v"), None)


def flowing_a(system: System, set_a: Expression, soc: Expression, data: Expression) -> Expression:
    """What flows from a charger that holds the voltage limit, and never discharges."""
    bound = voltage_limit(system)
    return ca.fmax(ca.fmin(set_a, largest_current(system, bound, set_a, soc, data)), 0) if bound else set_a
