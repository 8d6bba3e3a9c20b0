"""The collocation program as a Pyomo model, with named variables in physical units."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from optcharge.numerics.casadi_calls import column
from optcharge.ocp.ocp import Ocp
from optcharge.solvers.nlp.collocation import Collocation
from optcharge.solvers.nlp.pyomo.translate import Translation
from optcharge.solvers.nlp.trajectory import DEGREE, RADAU, SLOPES, Trajectory


class ModelWriter:
    """Writes one ocp's model on any mesh."""

    def __init__(self, collocation: Collocation) -> None:
        self._collocation = collocation
        point = collocation.point
        arguments = [point.variables, point.place, point.shared]
        self._point = Translation(
            ca.Function("point", arguments, [point.rows, point.time, point.cost])
        )
        self._state_names = list(collocation.system.state_names)
        self._further_names = list(collocation.system.input_names[1:])

    def model(self, ocp: Ocp, start: Trajectory) -> pyo.ConcreteModel:
        """The model on the trajectory's mesh, with its variables set to that trajectory."""
        c, intervals = self._collocation, len(start.mesh) - 1
        places, (weights, size) = c.places(start.mesh, ocp.system.values.at), c.scaled_weights(ocp)
        m = pyo.ConcreteModel("charge")
        m.nodes, m.points = pyo.RangeSet(0, intervals), pyo.RangeSet(0, len(places) - 1)
        m.soc = pyo.Param(m.points, initialize=dict(enumerate(places[:, 0].tolist())))
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        self._add_variables(m, ocp, start)

        m.shared = pyo.Expression(pyo.Any)
        m.dynamics, m.limits = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        row_names = [
            *self._state_names,
            *(bound.label for bound in c.point.bounds),
            *c.point.peak_names,
        ]
        (*_, shortest), (*highs, longest) = c.row_bounds(ocp, intervals)
        applies = np.isfinite(highs).reshape(len(places), len(row_names))
        times, costs = [], []
        for point, place in enumerate(places.tolist()):
            rows, (time,), (cost,) = self._point(
                sharing(m), self._scaled(m, point), place, c.shared(weights).tolist()
            )
            times.append(time)
            costs.append(cost)
            for index, (name, row) in enumerate(zip(row_names, rows, strict=True)):
                if applies[point, index] and not isinstance(row, float):
                    if index < c.point.state_count:
                        m.dynamics[name, point] = row == 0
                    else:
                        m.limits[name, point] = row <= 0

        m.time_s = pyo.Expression(expr=ocp.rest.duration_s + c.scales.time_s * sum(times))
        if np.isfinite([shortest, longest]).any():
            m.time_limits = pyo.Constraint(expr=(float(shortest), sum(times), float(longest)))
        m.objective = pyo.Objective(expr=size * sum(costs))
        m.scaling_factor[m.objective] = 1 / size
        return m

    def _add_variables(self, m: pyo.ConcreteModel, ocp: Ocp, start: Trajectory) -> None:
        c, first_values = self._collocation, self._collocation.pack(start)
        m.node_current_a = pyo.Var(m.nodes, bounds=(ocp.charge.lowest_a, ocp.charge.highest_a))
        m.state, m.peak = pyo.Var(self._state_names, m.points), pyo.Var(c.point.peak_names)
        for node, current_a in enumerate(
            start.current_a.clip(ocp.charge.lowest_a, ocp.charge.highest_a).tolist()
        ):
            m.node_current_a[node].value = current_a
            m.scaling_factor[m.node_current_a[node]] = 1 / float(c.scales.inputs[0])
        for index, name in enumerate(self._state_names):
            for point, value in enumerate(start.state[:, index].tolist()):
                m.state[name, point].value = value
                m.scaling_factor[m.state[name, point]] = 1 / c.scales.state_size[index]
            m.state[name, 0].fix(float(ocp.charge.start_state[index]))
        lowest, highest = c.variable_bounds(ocp, len(start.mesh) - 1)
        for index, (name, size) in enumerate(
            zip(c.point.peak_names, c.scales.peak_size.tolist(), strict=True),
            -len(c.point.peak_names),
        ):
            m.peak[name].bounds = (float(lowest[index]) * size, float(highest[index]) * size)
            m.peak[name].value = float(max(first_values[index], lowest[index])) * size
            m.scaling_factor[m.peak[name]] = 1 / size

        m.node_input = pyo.Var(self._further_names, m.nodes)
        for index, further in enumerate(ocp.charge.inputs[1:], 1):
            for node, value in enumerate(
                start.inputs[:, index].clip(further.low, further.high).tolist()
            ):
                m.node_input[further.name, node].bounds = (further.low, further.high)
                m.node_input[further.name, node].value = value
                m.scaling_factor[m.node_input[further.name, node]] = 1 / c.scales.inputs[index]
        m.current_a = pyo.Expression(
            m.points, rule=lambda m, point: _at_point(m.node_current_a.__getitem__, point)
        )
        m.input = pyo.Expression(
            self._further_names,
            m.points,
            rule=lambda m, name, point: _at_point(lambda node: m.node_input[name, node], point),
        )

    def _scaled(self, m: pyo.ConcreteModel, point: int) -> list[Any]:
        """`Collocation.variables` at one point."""
        c, (interval, within) = self._collocation, divmod(point - 1, DEGREE)
        scales = list(
            zip(
                self._state_names,
                c.scales.state_origin.tolist(),
                c.scales.state_size.tolist(),
                strict=True,
            )
        )
        states = [(m.state[name, point] - origin) / size for name, origin, size in scales]
        slopes, change_a = [0.0] * len(scales), 0.0
        if point:
            shares = list(enumerate(SLOPES[:, within].tolist(), interval * DEGREE))
            slopes = [
                sum(share / size * m.state[name, at] for at, share in shares)
                for name, _, size in scales
            ]
            change_a = m.node_current_a[interval + 1] - m.node_current_a[interval]
        sizes = dict(zip(self._further_names, c.scales.inputs[1:].tolist(), strict=True))
        further = [m.input[name, point] / size for name, size in sizes.items()]
        further_changes = [
            (m.node_input[name, interval + 1] - m.node_input[name, interval]) / size
            if point
            else 0.0
            for name, size in sizes.items()
        ]
        peaks = [
            m.peak[name] / size
            for name, size in zip(c.point.peak_names, c.scales.peak_size.tolist(), strict=True)
        ]
        return [
            *states,
            *slopes,
            m.current_a[point] / float(c.scales.inputs[0]),
            *further,
            change_a / float(c.scales.inputs[0]),
            *further_changes,
            *peaks,
        ]

    def add_signals(self, m: pyo.ConcreteModel, ocp: Ocp, mesh: np.ndarray) -> None:
        """`signal[name, point]` and `duration_s[point]`, for a user's own constraints and integrals."""
        c, system = self._collocation, ocp.system
        signals = Translation(system.function(column(list(system.signals.values()))))
        m.signal, m.duration_s = (
            pyo.Expression(list(system.signals), m.points),
            pyo.Expression(m.points),
        )
        for point, (soc, _, share, *data) in enumerate(c.places(mesh, system.values.at).tolist()):
            state = [m.state[name, point] for name in self._state_names]
            (values,) = signals(
                sharing(m),
                state,
                [m.current_a[point], *(m.input[name, point] for name in self._further_names)],
                [soc],
                data,
            )
            for name, value in zip(system.signals, values, strict=True):
                m.signal[name, point] = value
            m.duration_s[point] = share * ocp.charge_as / m.current_a[point]

    def trajectory(self, m: pyo.ConcreteModel, mesh: np.ndarray) -> Trajectory:
        """The present values of the model's variables."""
        states = [[m.state[name, point].value for name in self._state_names] for point in m.points]
        inputs = [
            [
                m.node_current_a[node].value,
                *(m.node_input[name, node].value for name in self._further_names),
            ]
            for node in m.nodes
        ]
        return Trajectory(mesh, np.array(inputs), np.array(states))


def _at_point(at_node: Callable[[int], Any], point: int) -> Any:
    """An input at a collocation point, given its value at each node."""
    if point % DEGREE == 0:
        return at_node(point // DEGREE)
    interval, within = divmod(point - 1, DEGREE)
    passed = float(RADAU[within])
    return (1 - passed) * at_node(interval) + passed * at_node(interval + 1)


def sharing(m: pyo.ConcreteModel) -> Any:
    def share(expression: Any) -> Any:
        m.shared[index := len(m.shared)] = expression
        return m.shared[index]

    return share
