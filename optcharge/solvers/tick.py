"""One short step in time under a charger that may hold the voltage limit, as a graph."""

import casadi as ca
import numpy as np

from optcharge.problem.holding import FLAT, flowing_a, voltage_limit
from optcharge.problem.numeric import column
from optcharge.problem.system import Array, Expression, System
from optcharge.solvers.exponential import Interval


class _Tick(Interval):
    """An interval of a given length, whose charge follows from its current."""

    def __init__(self, system: System, start_a: Expression, soc: Expression, piece: Expression, step_s: Expression):
        self._piece, self._step_s = piece, step_s
        self._soc_per_as = system.function(ca.SX(system.soc_per_as))(system.state, start_a, soc, _data(piece, soc))
        super().__init__(system, start_a, ca.vertcat(soc, soc), (_data(piece, soc),) * 2)

    def duration_s(self, end_a: Expression) -> Expression:
        return self._step_s

    def end(self, state: Expression, end_a: Expression) -> tuple[Expression, ...]:
        soc = self.start[2] + (self.start[1] + end_a) * (self._step_s / 2 * self._soc_per_as)
        return state, end_a, soc, _data(self._piece, soc)


def _data(piece: Expression, soc: Expression) -> Expression:
    values, slopes, bends = ca.vertsplit_n(piece[2:], 3)
    return values + slopes * (soc - piece[0]) + bends * ca.fmax(soc - piece[1], 0)


def pieces_of(system: System) -> Array:
    """A piece for each corner of the tables, one to a row."""
    soc, data = system.data_corners()
    slopes = np.diff(data, axis=0) / np.diff(soc)[:, None]
    return np.column_stack([soc[:-2], soc[1:-1], data[:-2], slopes[:-1], np.diff(slopes, axis=0)])


def tick_function(system: System, by_stage: list[int], holds_voltage: bool = True) -> ca.Function:
    """(tally, set current, piece, step) -> (tally, [voltage, sensor, current, the excess of the bounds `by_stage`]).

    The tally has the SOC, the states, the integrals, and the highest so far of: each peak, each bound's excess, the
    sensor, and minus the sensor. A piece has the tables between two corners in SOC: the corners, the values at the
    first, the slopes, and how they change at the second.
    """
    sensor_degc, integrands = system.signals["surface_temperature_degc"], column(list(system.integrands.values()))
    watched = column([*system.peaks.values(), *(bound.excess for bound in system.bounds), sensor_degc, -sensor_degc])
    soc, set_a, step_s = (ca.SX.sym(name) for name in ("soc", "set_a", "step_s"))
    integrals, highest = ca.SX.sym("integrals", integrands.numel()), ca.SX.sym("highest", watched.numel())
    piece = ca.SX.sym("piece", 2 + 3 * system.data.numel())

    end_a = start_a = flowing_a(system, set_a, soc, _data(piece, soc)) if holds_voltage else set_a
    tick = _Tick(system, start_a, soc, piece, step_s)
    state = tick.predicted(start_a)
    if holds_voltage and (limit := voltage_limit(system)):
        # The end current is found by a secant, since a step is short and the voltage nearly linear in it.
        excess, less_a = system.function(limit.excess), 0.03 * start_a + 1e-10 * system.capacity_as
        probe = tick.predicted(start_a - less_a)
        past = excess(*tick.end(state, start_a))
        slope = (past - excess(*tick.end(probe, start_a - less_a))) / less_a
        end_a = ca.fmax(ca.fmin(start_a - past / ca.fmax(slope, FLAT), set_a), 0)
        state += (state - probe) * ((end_a - start_a) / less_a)

    measure = system.function(integrands, watched, ca.vertcat(system.signals["voltage_v"], sensor_degc))
    end = tick.end(state, end_a)
    (start_rates, at_start, _), (end_rates, at_end, readings) = measure(*tick.start), measure(*end)
    worst = ca.fmax(at_start, at_end)
    totals = integrals + (start_rates + end_rates) * (step_s / 2), ca.fmax(highest, worst)
    readings = [readings, ca.fmax(start_a, end_a), *(worst[len(system.peaks) + bound] for bound in by_stage)]
    inputs = [ca.vertcat(soc, system.state, integrals, highest), set_a, piece, step_s]
    outputs = [column([end[2], state, *totals]), column(readings)]
    return ca.Function("tick", inputs, outputs, {"cse": True})
