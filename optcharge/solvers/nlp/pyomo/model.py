"""The collocation program as a Pyomo model, with named variables in physical units."""

from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from optcharge.problem.numeric import column
from optcharge.solvers.nlp.collocation import DEGREE, RADAU, SLOPES, Collocation, Trajectory
from optcharge.solvers.nlp.pyomo.translate import Translation
from optcharge.solvers.task import Task


class ModelWriter:
    """Writes one task's model on any mesh."""

    def __init__(self, task: Task, collocation: Collocation) -> None:
        c = self._collocation = collocation
        self._point = Translation(ca.Function("point", [c.variables, c.place, c.weights], [c.rows, c.time, c.cost]))
        self._state_names = list(task.system.state_names)

    def model(self, task: Task, start: Trajectory) -> pyo.ConcreteModel:
        """The model on the trajectory's mesh, with its variables set to that trajectory."""
        c, intervals = self._collocation, len(start.mesh) - 1
        places, (weights, size) = c.places(start.mesh, task.system.data_at), c.scaled_weights(task)
        m = pyo.ConcreteModel("charge")
        m.nodes, m.points = pyo.RangeSet(0, intervals), pyo.RangeSet(0, len(places) - 1)
        m.soc = pyo.Param(m.points, initialize=dict(enumerate(places[:, 0].tolist())))
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        self._add_variables(m, task, start)

        m.shared = pyo.Expression(pyo.Any)
        m.dynamics, m.limits = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        row_names = [*self._state_names, *(bound.name for bound in c.bounds), *c.peak_names]
        (*_, shortest), (*highs, longest) = c.row_bounds(task, intervals)
        applies = np.isfinite(highs).reshape(len(places), len(row_names))
        times, costs = [], []
        for point, place in enumerate(places.tolist()):
            rows, (time,), (cost,) = self._point(sharing(m), self._scaled(m, point), place, weights.tolist())
            times.append(time)
            costs.append(cost)
            for index, (name, row) in enumerate(zip(row_names, rows, strict=True)):
                if applies[point, index] and not isinstance(row, float):
                    if index < c.state_count:
                        m.dynamics[name, point] = row == 0
                    else:
                        m.limits[name, point] = row <= 0

        m.time_s = pyo.Expression(expr=task.rest_s + c.time_s * sum(times))
        if np.isfinite([shortest, longest]).any():
            m.time_limits = pyo.Constraint(expr=(float(shortest), sum(times), float(longest)))
        m.objective = pyo.Objective(expr=size * sum(costs))
        m.scaling_factor[m.objective] = 1 / size
        return m

    def _add_variables(self, m: pyo.ConcreteModel, task: Task, start: Trajectory) -> None:
        c, first_values = self._collocation, self._collocation.pack(start)
        m.node_current_a = pyo.Var(m.nodes, bounds=(task.lowest_a, task.highest_a))
        m.state, m.peak = pyo.Var(self._state_names, m.points), pyo.Var(c.peak_names)
        for node, current_a in enumerate(start.current_a.clip(task.lowest_a, task.highest_a).tolist()):
            m.node_current_a[node].value = current_a
            m.scaling_factor[m.node_current_a[node]] = 1 / c.current_a
        for index, name in enumerate(self._state_names):
            for point, value in enumerate(start.state[:, index].tolist()):
                m.state[name, point].value = value
                m.scaling_factor[m.state[name, point]] = 1 / c.state_size[index]
            m.state[name, 0].fix(float(task.start_state[index]))
        lowest, highest = c.variable_bounds(task, len(start.mesh) - 1)
        for index, (name, size) in enumerate(zip(c.peak_names, c.peak_size.tolist(), strict=True), -len(c.peak_names)):
            m.peak[name].bounds = (float(lowest[index]) * size, float(highest[index]) * size)
            m.peak[name].value = float(max(first_values[index], lowest[index])) * size
            m.scaling_factor[m.peak[name]] = 1 / size

        def at_point(m: pyo.ConcreteModel, point: int) -> Any:
            interval, within = divmod(point - 1, DEGREE)
            if point % DEGREE == 0:
                return m.node_current_a[point // DEGREE]
            passed = float(RADAU[within])
            return (1 - passed) * m.node_current_a[interval] + passed * m.node_current_a[interval + 1]

        m.current_a = pyo.Expression(m.points, rule=at_point)

    def _scaled(self, m: pyo.ConcreteModel, point: int) -> list[Any]:
        """`Collocation.variables` at one point."""
        c, (interval, within) = self._collocation, divmod(point - 1, DEGREE)
        scales = list(zip(self._state_names, c.state_origin.tolist(), c.state_size.tolist(), strict=True))
        states = [(m.state[name, point] - origin) / size for name, origin, size in scales]
        slopes, change_a = [0.0] * len(scales), 0.0
        if point:
            shares = list(enumerate(SLOPES[:, within].tolist(), interval * DEGREE))
            slopes = [sum(share / size * m.state[name, at] for at, share in shares) for name, _, size in scales]
            change_a = m.node_current_a[interval + 1] - m.node_current_a[interval]
        peaks = [m.peak[name] / size for name, size in zip(c.peak_names, c.peak_size.tolist(), strict=True)]
        return [*states, *slopes, m.current_a[point] / c.current_a, change_a / c.current_a, *peaks]

    def add_signals(self, m: pyo.ConcreteModel, task: Task, mesh: np.ndarray) -> None:
        """`signal[name, point]` and `duration_s[point]`, for a user's own constraints and integrals."""
        c, system = self._collocation, task.system
        signals = Translation(system.function(column(list(system.signals.values()))))
        m.signal, m.duration_s = pyo.Expression(list(system.signals), m.points), pyo.Expression(m.points)
        for point, (soc, _, share, *data) in enumerate(c.places(mesh, system.data_at).tolist()):
            state = [m.state[name, point] for name in self._state_names]
            (values,) = signals(sharing(m), state, [m.current_a[point]], [soc], data)
            for name, value in zip(system.signals, values, strict=True):
                m.signal[name, point] = value
            m.duration_s[point] = share * task.charge_as / m.current_a[point]

    def trajectory(self, m: pyo.ConcreteModel, mesh: np.ndarray) -> Trajectory:
        """The present values of the model's variables."""
        states = [[m.state[name, point].value for name in self._state_names] for point in m.points]
        return Trajectory(mesh, np.array([m.node_current_a[node].value for node in m.nodes]), np.array(states))


def sharing(m: pyo.ConcreteModel) -> Any:
    def share(expression: Any) -> Any:
        m.shared[index := len(m.shared)] = expression
        return m.shared[index]

    return share
