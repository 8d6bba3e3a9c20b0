"""The largest current that keeps the limits through the next period. It is every constant-voltage finish too."""

import casadi as ca
import numpy as np

from optcharge.controllers.ekf import Ekf
from optcharge.controllers.prediction import SAMPLES, Model
from optcharge.numerics.arrays import Array
from optcharge.problem.bounds import CURRENT_LIMITS, VOLTAGE_TOLERANCE_V

CLOSE_ENOUGH, STILL_KEPT = 0.05, 0.8  # In tolerances.
NEAR = 40
ITERATIONS = 8
DEVIATIONS, TRUSTED_V = (
    2.5,
    0.005,
)  # Until the filter knows the cell, so many deviations less this are kept in hand.


class SafetyFilter:
    def __init__(self, model: Model, kalman: Ekf, lowest_a: float) -> None:
        self._model, self._kalman, self._lowest_a, system = model, kalman, lowest_a, model.system
        # Nothing can be done about a limit on the state alone so soon.
        is_late = np.array([0, *SAMPLES])[:, None] >= 0.5
        is_prompt = np.array(
            [ca.depends_on(bound.excess, system.current_a) for bound in system.bounds], dtype=bool
        )
        self._watched = (is_late | is_prompt) & np.array(
            [b.name not in CURRENT_LIMITS for b in system.bounds], bool
        )
        self._per_volt = np.array(
            [(bound.name == "max_voltage_v") / VOLTAGE_TOLERANCE_V for bound in system.bounds]
        )
        self._is_slow, self._has_begun = ~is_prompt, False
        self.latest: tuple[float, float, Array] | None = (
            None  # A current, a period and where they lead.
        )

    def wait_s(self, period_s: float) -> float:
        """How long to rest before the first current, up to a period. Limits apply from then, so it must keep them."""
        if self._has_begun:
            return 0.0
        excess = self._model.period(self._kalman.point, self._lowest_a, period_s)[1]
        resting = self._model.period(self._kalman.point, 0.0, period_s)[1][:, self._is_slow].max(
            axis=1, initial=-np.inf
        )
        self._has_begun = bool(
            resting[0] <= 0 and excess[0, self._watched[0]].max(initial=0) < STILL_KEPT
        )
        if resting[-1] < -CLOSE_ENOUGH < 0 < resting[0]:
            return period_s * float(np.interp(CLOSE_ENOUGH, -resting, [0, *SAMPLES]))
        return 0.0 if self._has_begun else period_s

    def allowed_a(self, wanted_a: float, period_s: float, before_a: float, is_last: bool) -> float:
        """The current wanted, or less, or zero if even the lowest would break a limit."""
        tried_a, excess = wanted_a, self._excess(wanted_a, period_s)
        # Less current would draw the last period out, which in a hot ambient is worse.
        if excess.max(initial=0) <= (STILL_KEPT if is_last else CLOSE_ENOUGH):
            return wanted_a
        current_a = before_a if self._lowest_a < before_a < 0.999 * wanted_a else 0.98 * wanted_a
        kept_a = 0.0  # Where a limit jumps, the secant never settles, and only a current that was tried will do.
        for _ in range(ITERATIONS):
            before, excess = excess, self._excess(current_a, period_s)
            slopes = (excess - before) / (current_a - tried_a)
            helps = slopes * wanted_a > 1e-3  # Less current does nothing for the others.
            worst = excess[helps].max(initial=-np.inf)
            if not helps.any():
                return kept_a or wanted_a
            if abs(worst) <= CLOSE_ENOUGH:
                return current_a
            if current_a == self._lowest_a and worst > 0:
                return current_a if worst < STILL_KEPT else 0.0
            if excess.max() < STILL_KEPT:
                kept_a = max(kept_a, current_a)
            aim_a = current_a - (excess[helps] / slopes[helps]).max()
            tried_a, current_a = current_a, min(max(aim_a, self._lowest_a), wanted_a)
            if current_a == tried_a:
                break
        return kept_a

    def _excess(self, current_a: float, period_s: float) -> Array:
        end, excess = self._model.period(self._kalman.point, current_a, period_s)
        self.latest = current_a, period_s, end
        if (is_near := self._is_slow & (excess[-1] > -NEAR)).any() and self._model.is_rising(end)[
            is_near
        ].any():
            # An RC pair goes on heating the cell after the current has stopped.
            excess[-1] = np.where(self._is_slow, self._model.coasting(end), excess[-1])
        doubt_v = max(DEVIATIONS * self._kalman.expected(current_a)[1][0] - TRUSTED_V, 0)
        return (excess + self._per_volt * (self._kalman.offset_v + doubt_v))[self._watched]
