"""Constant temperature, then constant voltage, after Ameta and Joshi: a PID beside a decaying feed-forward."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from optcharge.controllers.base import BuiltIn, top_current_a
from optcharge.controllers.prediction import SOC, Model
from optcharge.controllers.session import Law, Observation
from optcharge.files.errors import UnsupportedError
from optcharge.files.spec import Celsius, NonNegative, Positive
from optcharge.ocp.chargers import voltage_holder
from optcharge.ocp.ocp import Ocp
from optcharge.problem.problem import Problem


class Response(NamedTuple):
    """How the sensor answers the current, as two lags."""

    k_per_a: float
    slow_s: float
    fast_s: float
    share_of_core: float  # Of a steady rise in the core's temperature, how much the sensor sees.


class Ctcv(BuiltIn):
    """The feed-forward is the current limit until the sensor nears `set_degc`, and then decays to half of it.

    What isn't given is tuned from the cell. The set point is then what the sensor reads with the core at its limit
    or, with no limit, at the peak of a CC-CV at half the current limit.
    """

    name: ClassVar[str] = "ctcv"

    set_degc: Celsius | None = None
    gain_a_per_k: Positive | None = None
    integral_s: Positive | None = None
    derivative_s: NonNegative | None = None
    decay_s: Positive | None = None

    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> Law:
        if not problem.cell.thermal:
            raise UnsupportedError("ctcv needs a cell with a [thermal] section")
        peak_a = top_current_a(problem, ocp)
        response = _response(problem, ocp, model, peak_a / 2)
        set_degc = (
            _set_point_degc(problem, ocp, response, peak_a / 2)
            if self.set_degc is None
            else self.set_degc
        )
        # Skogestad's rules, for a closed loop that is well faster than the cell and no faster than its lag.
        loop_s = max(response.slow_s / 30, response.fast_s / 3, 5 * self.period_s)
        gain = self.gain_a_per_k or response.slow_s / (response.k_per_a * loop_s)
        integral_s = self.integral_s or min(response.slow_s, 4 * loop_s)
        derivative_s = (
            min(response.fast_s, loop_s) if self.derivative_s is None else self.derivative_s
        )
        smoothing = min(3 * self.period_s / max(derivative_s, self.period_s), 1)
        decay_s, near_s = self.decay_s or response.slow_s / 2, math.inf
        integral_a, smooth_degc, asked_a = 0.0, math.nan, 0.0

        def law(seen: Observation) -> float:
            nonlocal integral_a, smooth_degc, near_s, asked_a
            change_k = (
                0.0
                if math.isnan(smooth_degc)
                else smoothing * (seen.temperature_degc - smooth_degc)
            )
            smooth_degc = (
                seen.temperature_degc if math.isnan(smooth_degc) else smooth_degc + change_k
            )
            error_k = set_degc - seen.temperature_degc
            feedback_a = gain * (error_k - derivative_s * change_k / self.period_s)
            if feedback_a < peak_a / 2:
                near_s = min(near_s, seen.time_s)
            forward_a = peak_a / 2 * (1 + math.exp(-max(seen.time_s - near_s, 0) / decay_s))
            # Anti-windup: the integral is drawn back by what the limits kept from flowing.
            integral_a += (
                (gain * error_k + 2 * (seen.current_a - asked_a)) * self.period_s / integral_s
            )
            asked_a = forward_a + feedback_a + integral_a
            return min(max(asked_a, 0.0), peak_a)

        return law


def _response(problem: Problem, ocp: Ocp, model: Model, current_a: float) -> Response:
    """From the model, linearised a third of the way through a charge at this current."""
    point = model.period(model.start, current_a, ocp.charge_as / current_a / 3)[0]
    by_point, by_current = model.slopes(point, current_a)
    matrix, sensor = by_point[:SOC, :SOC], model.readings(point, current_a)[1][1, :SOC]
    steady = -np.linalg.lstsq(matrix, by_current[:SOC], rcond=None)[0]
    thermal, k_per_a = problem.cell.thermal, float(sensor @ steady)
    assert thermal
    slow_s = (
        thermal.heat_capacity_j_per_k + (thermal.surface_heat_capacity_j_per_k or 0)
    ) * thermal.resistance_k_per_w
    lags_s = abs(float(sensor @ np.linalg.lstsq(matrix, steady, rcond=None)[0]) / (k_per_a or 1))
    outer = thermal.resistance_k_per_w
    share = outer / (outer + (thermal.core_resistance_k_per_w or 0))
    # Entropic cooling can cancel the slope at one point, so it is no less than a little ohmic heat would give.
    return Response(
        max(k_per_a, 0.02 * outer),
        min(slow_s, lags_s) or slow_s,
        min(max(lags_s - slow_s, 0), slow_s),
        share,
    )


def _set_point_degc(problem: Problem, ocp: Ocp, response: Response, steady_a: float) -> float:
    core_degc, ambient_degc = (
        problem.working_limits.max_temperature_degc,
        problem.charge.ambient_degc,
    )
    if core_degc is None:
        path = voltage_holder(ocp).steady(steady_a)(ocp.mesh(60))
        core_degc = ocp.system.start_degc + path.terms["temperature_rise_k"]
    return ambient_degc + response.share_of_core * (core_degc - ambient_degc)
