"""One charge under a controller. It checks the measurements, estimates the state, and knows when to stop."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from optcharge.controllers.ekf import Ekf
from optcharge.controllers.fault_monitor import FaultMonitor
from optcharge.controllers.prediction import CAPACITY, RESISTANCE, SOC, Model
from optcharge.controllers.safety_filter import SafetyFilter
from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.problem.problem import Problem
from optcharge.simulation.cvodes import ReplayError

ARRIVED_SOC = 2e-5
# A charge has stalled if, in an hour, it has gained less than this and its temperature has settled.
STALL_S, STALL_SOC, STALL_K = 3600.0, 5e-4, 0.2
STALL_SHARE = 0.05  # Or if less than this of the charge that was asked for has flowed.
BLOCKED = "Any current would break a limit."
MOST_PERIODS = 500_000
CUT_OFFS = {
    "voltage_v": 0.02,
    "temperature_degc": 1.0,
}  # So far past its limit, a reading overrules the model.
SOUND = {
    "time_s": (-1e12, 1e12),
    "voltage_v": (1e-3, 100),
    "current_a": (-1e6, 1e6),
    "temperature_degc": (-100, 200),
}


@dataclass(frozen=True)
class Observation:
    """What a law is given: the time since the start, the measurements, and the filter's estimates."""

    time_s: float
    voltage_v: float
    current_a: float  # Over the period that has just ended.
    temperature_degc: float  # Of the surface.
    soc: float
    states: dict[str, float]
    resistance_scale: float
    capacity_scale: float
    point: Array = field(repr=False)


@dataclass(frozen=True)
class Command:
    """Apply `current_a` for `duration_s`, then measure again. `reason` says why, if it isn't the law's current.

    Once `status` is "done" or "failed", the current stays zero.
    """

    current_a: float
    duration_s: float
    soc: float
    status: str = "charging"
    reason: str = ""


@dataclass(frozen=True)
class Fallback:
    """What a law returns in place of its answer, when it has found none."""

    current_a: float
    reason: str


Law: TypeAlias = Callable[[Observation], float | Fallback]


class Session:
    def __init__(
        self, problem: Problem, ocp: Ocp, model: Model, law: Law, period_s: float, guarded: bool
    ) -> None:
        self._ocp, self._model, self._law, self._period_s = ocp, model, law, period_s
        self.kalman = Ekf(model, model.start)
        self._guard = SafetyFilter(model, self.kalman, ocp.charge.lowest_a) if guarded else None
        self._watch, self._limits = FaultMonitor(model, self.kalman), problem.working_limits
        self._clock_s: float | None = None  # The bench's own, which may be set back.
        self._latest_s, self._periods, self._counted_soc, self._asked_soc = 0.0, 0, 0.0, 0.0
        self._checkpoint = (0.0, 0.0, 0.0, math.inf)
        self._command = Command(0.0, period_s, ocp.charge.soc_start)

    def step(
        self,
        time_s: float | None = None,
        voltage_v: float | None = None,
        current_a: float | None = None,
        temperature_degc: float | None = None,
    ) -> Command:
        """The next command, from measurements that were taken just before the current changes."""
        if self._command.status == "charging":
            try:
                self._command = self._next(
                    dict(zip(SOUND, (time_s, voltage_v, current_a, temperature_degc), strict=True))
                )
            except (ReplayError, np.linalg.LinAlgError) as error:
                self._command = self._rest(f"The state can't be estimated: {error}.", "failed")
        return self._command

    def _rest(self, reason: str, status: str = "charging") -> Command:
        return Command(0.0, self._period_s, float(self.kalman.point[SOC]), status, reason)

    def _next(self, measured: dict[str, Any]) -> Command:
        missing = [key for key, value in measured.items() if not _is_within(value, *SOUND[key])]
        watch, command_a, doubted = self._watch, self._command.current_a, []
        # What can't be measured is taken to have gone as commanded.
        duration_s, current_a = self._command.duration_s * bool(self._periods), command_a
        if "time_s" not in missing and self._clock_s is not None:
            if measured["time_s"] > self._clock_s:
                duration_s = float(measured["time_s"] - self._clock_s)
            else:
                doubted.append("time_s")
        if "time_s" not in missing:
            self._clock_s = measured["time_s"]
        elif self._clock_s is not None:
            self._clock_s += duration_s
        if "current_a" not in missing:
            if watch.is_commanded(measured["current_a"], command_a):
                current_a = watch.smoothed_a(float(measured["current_a"]), command_a)
            else:
                doubted.append("current_a")
        self._advance(duration_s, current_a)
        if self._has_stalled():
            return self._rest(
                f"The charge stalls at an SOC of about {self.kalman.point[SOC]:.4f}.", "failed"
            )
        if missing:
            return self._rest(f"{missing[0]} is missing or unsound ({measured[missing[0]]!r:.30}).")
        readings = {key: float(measured[key]) for key in ("voltage_v", "temperature_degc")}
        doubted += watch.implausible(current_a, **readings)
        status = "failed" if watch.has_struck_out(bool(doubted)) else "charging"
        if doubted:
            return self._rest(
                f"{doubted[0]} is too far from what was expected ({measured[doubted[0]]:g}).",
                status,
            )
        self.kalman.correct(current_a, **readings)
        if fault := watch.drift(self._counted_soc, **readings):
            return self._rest(fault, "failed")
        point = self.kalman.point
        if point[SOC] >= self._ocp.charge.soc_end - ARRIVED_SOC:
            return self._rest("The SOC has reached soc_end.", "done")
        for key, slack in CUT_OFFS.items() if self._guard else ():
            limit = getattr(self._limits, f"max_{key}")
            if limit is not None and readings[key] > limit + slack:
                return self._rest(f"{key} is past its limit ({readings[key]:g}).")
        readings |= {"time_s": self._latest_s, "current_a": float(measured["current_a"])}
        states = dict(zip(self._model.system.state_names, point.tolist(), strict=False))
        learnt = {
            "soc": float(point[SOC]),
            "resistance_scale": point[RESISTANCE],
            "capacity_scale": point[CAPACITY],
        }
        return self._decided(Observation(**readings, **learnt, states=states, point=point.copy()))

    def _advance(self, duration_s: float, current_a: float) -> None:
        if duration_s > 0:
            tried = self._guard.latest if self._guard else None
            is_known = tried and tried[0] == current_a and math.isclose(tried[1], duration_s)
            self.kalman.predict(current_a, duration_s, tried[2] if tried and is_known else None)
        if self._guard:
            self._guard.latest = None
        self._periods += 1
        self._latest_s += duration_s
        self._counted_soc += current_a * duration_s / self._ocp.system.capacity_as
        self._asked_soc += self._command.current_a * duration_s / self._ocp.system.capacity_as

    def _has_stalled(self) -> bool:
        time_s, counted_soc, asked_soc, degc = self._checkpoint
        if self._periods > 1 and self._latest_s < time_s + STALL_S:
            return self._periods > MOST_PERIODS
        now_degc = self._model.readings(self.kalman.point, 0)[0][1]
        self._checkpoint = self._latest_s, self._counted_soc, self._asked_soc, now_degc
        flowed, asked = self._counted_soc - counted_soc, self._asked_soc - asked_soc
        return (
            min(flowed, asked) < max(STALL_SOC, STALL_SHARE * asked)
            and abs(now_degc - degc) < STALL_K
        )

    def _decided(self, seen: Observation) -> Command:
        if self._guard and (wait_s := self._guard.wait_s(self._period_s)):
            return Command(0.0, wait_s, seen.soc, reason=BLOCKED)
        wanted = self._law(seen)
        current_a, reason = (
            (wanted.current_a, wanted.reason) if isinstance(wanted, Fallback) else (wanted, "")
        )
        if not _is_within(current_a, -1e100, 1e100):
            return self._rest(f"The law gave {current_a!r:.30}, which is no current.")
        left_as = (
            (self._ocp.charge.soc_end - seen.soc)
            * self._ocp.system.capacity_as
            * seen.capacity_scale
        )

        def duration_s(current_a: float) -> float:
            """The last period is cut short, to end on the target."""
            return min(self._period_s, left_as / current_a) if current_a > 0 else self._period_s

        current_a = max(float(current_a), 0.0)
        if self._guard:
            wanted_a = min(max(current_a, self._ocp.charge.lowest_a), self._ocp.charge.highest_a)
            # Looking a whole period ahead would run past the target, where the limits may be out of reach.
            horizon_s = duration_s(min(wanted_a, self._command.current_a or wanted_a))
            current_a = self._guard.allowed_a(
                wanted_a, horizon_s, self._command.current_a, horizon_s < self._period_s
            )
            if not current_a:
                return self._rest(reason or BLOCKED)
            return Command(
                current_a, min(duration_s(current_a), horizon_s), seen.soc, reason=reason
            )
        return Command(current_a, duration_s(current_a), seen.soc, reason=reason)


def _is_within(value: Any, low: float, high: float) -> bool:
    return (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and low <= float(value) <= high
    )
