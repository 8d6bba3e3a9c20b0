"""One interval of charge under a charger that follows a set current but holds some limits, as a graph."""

from collections.abc import Callable, Sequence

import casadi as ca

from optcharge.problem.bounds import Bound
from optcharge.problem.numeric import column
from optcharge.problem.system import Expression, System
from optcharge.solvers.task import Task

NEWTON_STEPS = 5
PROBE = 0.97  # The secant that finds the end current is taken from the expected one to this share of it.
FLAT = 1e-12  # Stands in for the slope of a limit that less current wouldn't help.


def step_function(task: Task, held: Sequence[Bound]) -> ca.Function:
    """(state, set currents, SOCs, start data, end data) -> (state, currents, integrals, peaks, excess).

    Pairs are (start, end) of the interval. The current is linear in time, and at each end it is the set
    one or, if lower, the one that puts a held limit at its bound. `excess` is that of the worst limit, in
    tolerances; a held limit counts as it would stand at the lowest current.
    """
    system, state = task.system, task.system.state
    set_a, soc = ca.SX.sym("set_a", 2), ca.SX.sym("soc", 2)
    start_data, end_data = (ca.SX.sym(name, system.data.numel()) for name in ("start_data", "end_data"))
    charge_as = (soc[1] - soc[0]) * system.capacity_as

    start_a = set_a[0]
    for bound in held:
        start_a = ca.fmin(start_a, _largest_current(system, bound, set_a[0], soc[0], start_data))
    start_a = ca.fmax(start_a, task.lowest_a)
    start = (state, start_a, soc[0], start_data)
    advance = _exponential_step(system, start, soc[1], end_data, charge_as)

    end_a = start_a * set_a[1] / set_a[0]
    end_state, excesses = advance(end_a), [ca.SX(-1e3)]
    if held:
        expected_a, probe_a, probe_state = end_a, PROBE * end_a, advance(PROBE * end_a)
        held_excess = system.function(column([bound.excess for bound in held]))
        excess = held_excess(end_state, expected_a, soc[1], end_data)
        slope = (excess - held_excess(probe_state, probe_a, soc[1], end_data)) / (expected_a - probe_a)
        allowed_a = ca.mmin(expected_a - excess / ca.fmax(slope, FLAT))
        end_a = ca.fmax(ca.fmin(ca.fmin(set_a[1], 2 * expected_a), allowed_a), task.lowest_a)
        end_state += (end_state - probe_state) * ((end_a - expected_a) / (expected_a - probe_a))
        excesses.append(excess + ca.fmax(slope, 0) * (task.lowest_a - expected_a))

    end = (end_state, end_a, soc[1], end_data)
    watched = [*system.peaks.values(), *(bound.excess for bound in task.bounds if bound not in held)]
    measure = system.function(column(list(system.integrands.values())), column(watched))
    (start_integrands, at_start), (end_integrands, at_end) = measure(*start), measure(*end)
    # What depends on the state alone was seen at the start by the interval before.
    worst = [
        ca.fmax(at_start[index], at_end[index]) if ca.depends_on(expression, system.current_a) else at_end[index]
        for index, expression in enumerate(watched)
    ]
    outputs = [
        end_state,
        ca.vertcat(start_a, end_a),
        (start_integrands + end_integrands) * (charge_as / (start_a + end_a)),
        column(worst[: len(system.peaks)]),
        ca.mmax(column([*excesses, *worst[len(system.peaks) :]])),
    ]
    inputs = [state, set_a, soc, start_data, end_data]
    return ca.Function("step", inputs, [ca.densify(output) for output in outputs], {"cse": True})


def _largest_current(system: System, bound: Bound, set_a: Expression, soc: Expression, data: Expression) -> Expression:
    """The largest current up to `set_a` that keeps one limit at this instant, by Newton's method."""
    slope = ca.jacobian(bound.excess, system.current_a)
    newton = system.function(system.current_a - bound.excess / ca.fmax(slope, FLAT))
    if not ca.depends_on(slope, system.current_a):
        return newton(system.state, set_a, soc, data)
    current_a = set_a
    for _ in range(NEWTON_STEPS):
        current_a = ca.fmin(ca.fmax(newton(system.state, current_a, soc, data), 0.1 * current_a), set_a)
    return current_a


def _exponential_step(
    system: System, start: tuple[Expression, ...], end_soc: Expression, end_data: Expression, charge_as: Expression
) -> Callable[[Expression], Expression]:
    """The end state as a function of the end current.

    This is the two-stage exponential Runge-Kutta step, with exp(Z) replaced by its (1, 2) Padé form. It is
    second order, needs no iteration, and is stable however fast an RC pair is.
    """
    state, start_a, end_a = start[0], start[1], ca.SX.sym("end_a")
    start_rates, jacobian = system.function(system.rates, ca.jacobian(system.rates, state))(*start)
    duration_s = 2 * charge_as / (start_a + end_a)
    z = duration_s * jacobian
    inverse = _inverse(ca.SX.eye(state.numel()) - z * (2 / 3) + (jacobian @ jacobian) * (duration_s**2 / 6))
    change = inverse @ (start_rates - z @ start_rates / 6) * duration_s
    missed = system.function(system.rates)(state + change, end_a, end_soc, end_data) - start_rates - jacobian @ change
    end_state = state + change + inverse @ (missed / 2 - z @ missed / 6) * duration_s
    return lambda current_a: ca.substitute(end_state, end_a, current_a)


def _inverse(matrix: Expression) -> Expression:
    """Gauss-Jordan elimination. CasADi's symbolic QR loses digits when rows differ in scale, as stiff ones do."""
    size = matrix.size1()
    rows = ca.horzcat(matrix, ca.SX.eye(size))
    for pivot in range(size):
        row = rows[pivot, :] * (1 / rows[pivot, pivot])
        rows -= rows[:, pivot] @ row
        rows[pivot, :] = row
    return rows[:, size:]
