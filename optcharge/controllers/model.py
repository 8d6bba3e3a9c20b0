"""The cell over one period at a constant current, with what a controller may learn of it as further states."""

import casadi as ca
import numpy as np

from optcharge.cells.scaling import resistances
from optcharge.problem.numeric import Caller, column
from optcharge.problem.problem import Problem
from optcharge.problem.system import Array, System
from optcharge.simulation.replay import INTEGRATOR_OPTIONS, integrated

# A point is the system's state, then these. The last three are columns of the system's data, in that order.
SOC, AMBIENT, RESISTANCE, CAPACITY = -4, -3, -2, -1
LEARNT_DATA = slice(1, 4)
SAMPLES = (0.02, 0.5, 1.0)  # Of a period, after its start.
COASTING_S = tuple(1.5 ** np.arange(14))


class Model:
    def __init__(self, problem: Problem) -> None:
        self.system = system = System(problem, knobs=[resistances(problem.cell), ["capacity_ah"]])
        count, signals = len(system.state_names), system.signals
        self.start = np.append(system.start_state, [problem.charge.soc_start, problem.charge.ambient_degc, 1, 1])

        point, current_a, period_s = ca.MX.sym("point", count + 4), ca.MX.sym("current_a"), ca.MX.sym("period_s")
        soc, table = system.data_corners()
        data = ca.interpolant("data", "linear", [soc], table.ravel())(point[count])
        data = ca.vertcat(data[: LEARNT_DATA.start], point[count + 1 :], data[LEARNT_DATA.stop :, :])

        def at_point(*expressions: ca.SX) -> ca.MX:
            return system.function(column(list(expressions)))(point[:count, :], current_a, point[count], data)

        rates = at_point(system.rates, system.current_a * system.soc_per_as, 0, 0, 0)
        readings = at_point(signals["voltage_v"], signals["surface_temperature_degc"])
        excess = ca.Function("excess", [point, current_a], [at_point(*(bound.excess for bound in system.bounds))])
        moving, fixed = point[: count + 1], ca.vertcat(point[count + 1 :], current_a, period_s)
        learnt = ca.MX.sym("learnt", 3)
        x = ca.MX.sym("x", count + 1)
        ode = (
            period_s * ca.Function("rates", [point, current_a], [rates])(ca.vertcat(x, learnt), current_a)[: count + 1]
        )
        equations = {"x": x, "p": ca.vertcat(learnt, current_a, period_s), "ode": ode}

        def path(samples: tuple[float, ...]) -> tuple[ca.MX, ca.MX]:
            """The last point, and the excess at the start and at each sample."""
            states = ca.integrator("period", "cvodes", equations, 0, samples, INTEGRATOR_OPTIONS)(x0=moving, p=fixed)[
                "xf"
            ]
            points = ca.horzcat(point, ca.vertcat(states, ca.repmat(point[count + 1 :], 1, len(samples))))
            return points[:, -1], excess.map(points.size2())(points, current_a)

        def caller(inputs: list[ca.MX], *outputs: ca.MX) -> Caller:
            return Caller(ca.Function("model", inputs, [ca.densify(output) for output in outputs]))

        self._period, self._coast = (caller([point, current_a, period_s], *path(at)) for at in (SAMPLES, COASTING_S))
        self._readings = caller([point, current_a], readings, ca.jacobian(readings, point).T)
        self._slopes = caller([point, current_a], ca.jacobian(rates, point).T, ca.jacobian(rates, current_a))
        self._trends = caller([point, current_a], ca.jacobian(excess(point, current_a), point) @ rates)
        self._peaks = caller([point, current_a], at_point(*system.peaks.values()))

    def period(self, point: Array, current_a: float, period_s: float) -> tuple[Array, Array]:
        """The point at the end, and each bound's excess (a column) at the start and at each sample."""
        return self._integrated(self._period, point, current_a, period_s)

    def is_rising(self, point: Array) -> np.ndarray:
        """Whether each bound's excess would go on rising, if the current stopped now."""
        return self._trends(point, 0.0)[0][0] > 0

    def coasting(self, point: Array) -> Array:
        """Each bound's highest excess, if the current stopped now, up to where it has turned or settled."""
        excess = self._integrated(self._coast, point, 0.0, 1.0)[1]
        # What is still rising after minutes is the ambient's doing, and stopping is no remedy.
        return np.where(excess.argmax(axis=0) < len(excess) - 1, excess.max(axis=0), excess[0])

    @staticmethod
    def _integrated(integrate: Caller, point: Array, current_a: float, period_s: float) -> tuple[Array, Array]:
        end, excess = integrated(lambda: integrate(point, current_a, period_s), point[SOC])
        return end[0], excess

    def readings(self, point: Array, current_a: float) -> tuple[Array, Array]:
        """The voltage and the surface temperature, and a row of slopes for each."""
        values, slopes = self._readings(point, current_a)
        return values[0], slopes

    def slopes(self, point: Array, current_a: float) -> tuple[Array, Array]:
        """Of the rates, against the point and against the current."""
        by_point, by_current = self._slopes(point, current_a)
        return by_point, by_current[0]

    def peaks(self, point: Array, current_a: float) -> Array:
        return self._peaks(point, current_a)[0][0]

    def data_at(self, soc: Array, point: Array) -> Array:
        """The system's data, with what has been learnt."""
        data = self.system.data_at(soc)
        data[:, LEARNT_DATA] = point[AMBIENT:]
        return data

    def relaxed(self, soc: float, temperature_degc: float) -> Array:
        return np.array([*self.system.relaxed(soc, temperature_degc).values(), soc, *self.start[AMBIENT:]])
