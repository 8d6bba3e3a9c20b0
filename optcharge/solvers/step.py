"""One interval of charge under a charger that follows a set current but holds some limits, as a graph."""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca

from optcharge.problem.bounds import Bound
from optcharge.problem.holding import FLAT, largest_current
from optcharge.problem.numeric import column
from optcharge.problem.system import System
from optcharge.solvers.exponential import RADAU_SHARE, Interval
from optcharge.solvers.task import Task

PROBE = 0.97  # The secant that finds the end current is taken from the expected one to this share of it.
EARLY = 0.1  # How far into the interval the states are first looked at.


def step_function(task: Task, held: Sequence[Bound], settled: Sequence[int] = ()) -> ca.Function:
    """(state, set currents, SOCs, start data, end data) -> (state, currents, integrals, peaks, excess).

    Pairs are (start, end) of the interval. The current is linear in time, and at each end it is the set
    one or, if lower, the one that puts a held limit at its bound. `excess` is that of the worst limit, in
    tolerances; a held limit counts as it would stand at the lowest current.

    The start's current is worked out as if the `settled` states had already followed it.
    """
    system = task.system
    set_a, soc = ca.SX.sym("set_a", 2), ca.SX.sym("soc", 2)
    start_data, end_data = (ca.SX.sym(name, system.data.numel()) for name in ("start_data", "end_data"))
    start_a = set_a[0]
    for bound in (_once_settled(system, bound, settled) for bound in held):
        start_a = ca.fmin(start_a, largest_current(system, bound, set_a[0], soc[0], start_data))
    start_a = ca.fmax(start_a, task.lowest_a)
    interval = Interval(system, start_a, soc, (start_data, end_data))

    end_a = start_a * set_a[1] / set_a[0]
    end_state, excesses = interval.predicted(end_a), [ca.SX(-1e3)]
    if held:
        expected_a, probe_a, held_excess = end_a, PROBE * end_a, system.function(column([b.excess for b in held]))
        probe_state, excess = interval.predicted(probe_a), held_excess(*interval.end(end_state, expected_a))
        slope = (excess - held_excess(*interval.end(probe_state, probe_a))) / (expected_a - probe_a)
        allowed_a = ca.mmin(expected_a - excess / ca.fmax(slope, FLAT))
        end_a = ca.fmax(ca.fmin(ca.fmin(set_a[1], 2 * expected_a), allowed_a), task.lowest_a)
        end_state += (end_state - probe_state) * ((end_a - expected_a) / (expected_a - probe_a))
        excesses.append(excess + ca.fmax(slope, 0) * (task.lowest_a - expected_a))
    inner, end_state = interval.corrected(end_state, end_a)

    watched = [*system.peaks.values(), *(bound.excess for bound in task.bounds if bound not in held)]
    measure = system.function(column(list(system.integrands.values())), column(watched))
    (inner_integrands, inside), (end_integrands, at_end) = measure(*inner), measure(*interval.end(end_state, end_a))
    # The start's state was checked by the interval before. But a fast state follows a step in current at once,
    # and may pass a limit that it is soon back within.
    (_, at_start), (_, early) = measure(*interval.start), measure(*interval.soon_after_start(EARLY))
    first = [(at_start if ca.depends_on(item, system.current_a) else early)[k] for k, item in enumerate(watched)]
    worst, peak_count = ca.fmax(ca.fmax(column(first), inside), at_end), len(system.peaks)
    outputs = [
        end_state,
        ca.vertcat(start_a, end_a),
        (inner_integrands * RADAU_SHARE + end_integrands * (1 - RADAU_SHARE)) * interval.duration_s(end_a),
        worst[:peak_count, :],
        ca.mmax(column([*excesses, worst[peak_count:, :]])),
    ]
    inputs = [system.state, set_a, soc, start_data, end_data]
    return ca.Function("step", inputs, [ca.densify(output) for output in outputs], {"cse": True})


def _once_settled(system: System, bound: Bound, settled: Sequence[int]) -> Bound:
    for index in settled:
        state, rate = system.state[index], system.rates[index]
        slope = ca.jacobian(rate, state)  # In a model of a user's, it may be zero.
        bound = replace(bound, value=ca.substitute(bound.value, state, state - rate * slope / (slope**2 + FLAT)))
    return bound
