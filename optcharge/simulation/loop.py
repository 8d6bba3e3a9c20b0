"""A cell in closed loop with a charger, by CVODES. It gives the current that flowed, for the replay to judge."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np

from optcharge.problem.holding import flowing_a
from optcharge.problem.numeric import call
from optcharge.problem.system import Array, System
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import INTEGRATOR_OPTIONS, integrated

STEPS = 16  # Integrated at once, on the guess that the set current stays.
CHANGE_PER_SAMPLE = 2e-3  # Relative. A step over which a held current moves more is divided, and so on.
SHORTEST_STEP_S = 1e-6
CHORD_ERROR = 1e-4  # Relative: how far the profile's straight rows may be from a held current.


@dataclass(frozen=True)
class Reading:
    """The true values at the start of a period, under the current of the one before."""

    time_s: float
    current_a: float
    voltage_v: float
    temperature_degc: float  # Of the surface.
    soc: float


class Plant:
    """A cell on a charger that follows a set current, but holds the voltage limit at every instant."""

    def __init__(self, system: System) -> None:
        self._start = np.append(system.start_state, system.problem.charge.soc_start)
        set_a, signals = ca.SX.sym("set_a"), system.signals
        current_a = flowing_a(system, set_a, system.soc, system.data)
        measured = ca.vertcat(system.current_a, signals["voltage_v"], signals["surface_temperature_degc"], system.soc)
        rates = ca.vertcat(system.rates, system.current_a / system.capacity_as)
        outputs = system.function(rates, measured)(system.state, current_a, system.soc, system.data)
        inputs = [ca.vertcat(system.state, system.soc), set_a, system.data]
        model = ca.Function("plant", inputs, [ca.densify(output) for output in outputs])

        soc, data = system.data_corners()
        x, p = ca.MX.sym("x", len(self._start)), ca.MX.sym("set_a_and_duration_s", 2)
        rates, measured = model(x, p[0], ca.interpolant("data", "linear", [soc], data.ravel())(x[-1]))
        equations, self._measure = {"x": x, "p": p, "ode": p[1] * rates}, ca.Function("measure", [x, p], [measured])
        integrator = ca.integrator("plant", "cvodes", equations, 0, list(range(1, STEPS + 1)), INTEGRATOR_OPTIONS)
        path = ca.horzcat(x, integrator(x0=x, p=p)["xf"])
        self._stepper = ca.Function("advance", [x, p], [path, self._measure.map(STEPS + 1)(path, p)])

    def run(self, decide: Callable[[Reading], float | None], period_s: float, longest_step_s: float) -> Profile | None:
        """Ask for a set current every period, until the answer is None. The profile's `set_a` has the answers."""
        steps_per_period = math.ceil(period_s / longest_step_s)
        step_s, state, step = period_s / steps_per_period, self._start, 0
        set_a = decide(Reading(0.0, *call(self._measure, state, [0, 0])[0][0].tolist()))
        stretches: list[Array] = []
        while set_a is not None:
            held_a, start_s = set_a, step * step_s
            rows = [(start_s, call(self._measure, state, [set_a, 0])[0][0, 0])]
            while set_a == held_a:
                for within, end, measured in self._steps(state, held_a, step * step_s, step_s):
                    state, step = end, step + 1
                    rows += [*within, (step * step_s, measured[0])]
                    if step % steps_per_period == 0:
                        set_a = decide(Reading(step * step_s, *measured.tolist()))
                    if set_a != held_a:
                        break
            stretches.append(_thinned(np.array(rows), held_a))
        if not stretches:
            return None
        time_s, current_a, set_a = np.hstack(stretches)
        return Profile(time_s, current_a, set_a=set_a)

    def _steps(
        self, state: Array, set_a: float, start_s: float, step_s: float
    ) -> Iterator[tuple[list[tuple[float, float]], Array, Array]]:
        """For each of a few steps: any times and currents inside it, then the state and the reading at its end."""
        states, measured = integrated(lambda: call(self._stepper, state, [set_a, step_s]), state[-1])
        current_a = measured[:, 0]
        is_rough = abs(np.diff(current_a)) > CHANGE_PER_SAMPLE * (current_a[1:] + 1e-4 * set_a)
        for step in range(STEPS):
            rows, from_s = [], start_s + step * step_s
            if is_rough[step] and step_s > SHORTEST_STEP_S:
                for part, (within, _, reading) in enumerate(
                    self._steps(states[step], set_a, from_s, step_s / STEPS), 1
                ):
                    rows += [*within, (from_s + part * step_s / STEPS, reading[0])]
            yield rows[:-1], states[step + 1], measured[step + 1]


def _thinned(rows: Array, set_a: float) -> Array:
    """The rows that it takes to draw this current with straight lines (Douglas and Peucker), as columns."""
    (time_s, current_a), kept, spans = rows.T, [0], [(0, len(rows) - 1)]
    while spans:
        first, last = spans.pop()
        ends, inside = [first, last], slice(first, last + 1)
        chord_a = np.interp(time_s[inside], time_s[ends], current_a[ends])
        errors = abs(current_a[inside] - chord_a) / (current_a[inside] + 1e-4 * set_a + 1e-300)
        if errors.max() > CHORD_ERROR:
            spans += reversed(list(pairwise([first, first + int(errors.argmax()), last])))
        else:
            kept.append(last)
    return np.array([time_s[kept], current_a[kept], np.full(len(kept), set_a)])
