"""One charge under a controller. It checks the measurements, estimates the state, and knows when to stop."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from optcharge.controllers.guard import Guard
from optcharge.controllers.kalman import Kalman
from optcharge.controllers.model import CAPACITY, RESISTANCE, SOC, Model
from optcharge.problem.system import Array
from optcharge.simulation.replay import ReplayError
from optcharge.solvers.task import Task

ARRIVED_SOC = 2e-5
# A charge has stalled if, in an hour, it has gained less than this and its temperature has settled.
STALL_S, STALL_SOC, STALL_K = 3600.0, 5e-4, 0.2
MOST_PERIODS = 500_000
SOUND = {"time_s": (-1e12, 1e12), "voltage_v": (1e-3, 100), "current_a": (-1e6, 1e6), "temperature_degc": (-100, 200)}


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
    def __init__(self, task: Task, model: Model, law: Law, period_s: float, guarded: bool) -> None:
        self._task, self._model, self._law, self._period_s = task, model, law, period_s
        self.kalman = Kalman(model, model.start)
        self._guard = Guard(model, self.kalman, task.lowest_a) if guarded else None
        self._first_s: float | None = None
        self._latest_s, self._periods, self._counted_soc = 0.0, 0, 0.0
        self._checkpoint = (0.0, 0.0, math.inf)
        self._command = Command(0.0, period_s, task.soc_start)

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
        faults = [key for key, value in measured.items() if not _is_within(value, *SOUND[key])]
        self._periods += 1
        if "time_s" not in faults and self._first_s is None:
            self._first_s = measured["time_s"] - self._latest_s
        if "time_s" not in faults and measured["time_s"] - self._first_s < self._latest_s - self._period_s:
            faults.append("time_s")
        # What can't be measured is taken to have gone as commanded.
        time_s = self._latest_s + self._command.duration_s * (self._periods > 1)
        time_s = time_s if "time_s" in faults else max(measured["time_s"] - self._first_s, self._latest_s)
        self._advance(time_s, self._command.current_a if "current_a" in faults else float(measured["current_a"]))
        if self._has_stalled():
            return self._rest(f"The charge stalls at an SOC of about {self.kalman.point[SOC]:.4f}.", "failed")
        if faults:
            return self._rest(f"{faults[0]} is missing or unsound ({measured[faults[0]]!r:.30}).")
        readings = {key: float(measured[key]) for key in ("current_a", "voltage_v", "temperature_degc")}
        self.kalman.correct(**readings)
        point = self.kalman.point
        if point[SOC] >= self._task.soc_end - ARRIVED_SOC:
            return self._rest("The SOC has reached soc_end.", "done")
        states = dict(zip(self._model.system.state_names, point.tolist(), strict=False))
        learnt = {"soc": point[SOC], "resistance_scale": point[RESISTANCE], "capacity_scale": point[CAPACITY]}
        return self._decided(Observation(time_s, **readings, **learnt, states=states, point=point.copy()))

    def _advance(self, time_s: float, current_a: float) -> None:
        if (duration_s := time_s - self._latest_s) > 0:
            tried = self._guard.latest if self._guard else None
            is_known = tried and tried[0] == current_a and math.isclose(tried[1], duration_s)
            self.kalman.predict(current_a, duration_s, tried[2] if tried and is_known else None)
        if self._guard:
            self._guard.latest = None
        self._latest_s = time_s
        self._counted_soc += min(current_a, self._command.current_a) * duration_s / self._task.system.capacity_as

    def _has_stalled(self) -> bool:
        time_s, soc, degc = self._checkpoint
        if self._periods > 1 and self._latest_s < time_s + STALL_S:
            return self._periods > MOST_PERIODS
        self._checkpoint = self._latest_s, self._counted_soc, self._model.readings(self.kalman.point, 0)[0][1]
        return self._counted_soc - soc < STALL_SOC and abs(self._checkpoint[2] - degc) < STALL_K

    def _decided(self, seen: Observation) -> Command:
        wanted = self._law(seen)
        current_a, reason = (wanted.current_a, wanted.reason) if isinstance(wanted, Fallback) else (wanted, "")
        if not _is_within(current_a, -1e100, 1e100):
            return self._rest(f"The law gave {current_a!r:.30}, which is no current.")
        left_as = (self._task.soc_end - seen.soc) * self._task.system.capacity_as * seen.capacity_scale

        def duration_s(current_a: float) -> float:
            """The last period is cut short, to end on the target."""
            return min(self._period_s, left_as / current_a) if current_a > 0 else self._period_s

        current_a = max(float(current_a), 0.0)
        if self._guard:
            wanted_a = min(max(current_a, self._task.lowest_a), self._task.highest_a)
            # Looking a whole period ahead would run past the target, where the limits may be out of reach.
            horizon_s = duration_s(min(wanted_a, self._command.current_a or wanted_a))
            current_a = self._guard.allowed_a(wanted_a, horizon_s, self._command.current_a, horizon_s < self._period_s)
            reason = reason or ("Any current would break a limit." if not current_a else "")
            return Command(
                current_a,
                min(duration_s(current_a), horizon_s) if current_a else self._period_s,
                seen.soc,
                reason=reason,
            )
        return Command(current_a, duration_s(current_a), seen.soc, reason=reason)


def _is_within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and low <= float(value) <= high
