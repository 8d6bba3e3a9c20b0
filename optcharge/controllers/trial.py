"""A controller in closed loop with a simulated cell."""

import re
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from optcharge.cells.cell import Cell
from optcharge.controllers.session import Session
from optcharge.files.errors import InputError
from optcharge.files.spec import NonNegative, Number, Spec, whole
from optcharge.numerics.arrays import Array
from optcharge.ocp.feasibility import InfeasibleError
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.set_up import set_up
from optcharge.problem.bounds import RELATIVE_TOLERANCE, limits_in_amperes
from optcharge.problem.problem import Problem
from optcharge.problem.system import System
from optcharge.simulation.closed_loop import Reading, Setting, run_closed_loop
from optcharge.simulation.cvodes import ReplayError
from optcharge.simulation.evaluate import evaluate
from optcharge.simulation.plant import CircuitPlant
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Replay
from optcharge.simulation.result import Control, Result
from optcharge.solvers.base import Proposal

OVERFULL_SOC = 1.05  # A trial is stopped here, where no model means anything.


class Sensors(Spec):
    """The standard deviation of each reading's noise, and what the controller believes the first SOC to be off by."""

    voltage_noise_v: NonNegative = 0.0
    temperature_noise_k: NonNegative = 0.0
    current_noise_a: NonNegative = 0.0
    soc_error: Number = 0.0
    seed: Annotated[int, whole(0)] = 0


@dataclass(frozen=True)
class Trial:
    profile: Profile | None
    control: Control
    fault: str
    warnings: tuple[str, ...]
    readings: Array  # A row for each period: the time, voltage, current and temperature that were measured.


def on_plant(problem: Problem, plant: Cell | str | Path | None) -> Problem:
    """The problem on another cell. The limits stay the problem's, in amperes, and the plant's own are set aside."""
    if plant is None:
        return problem
    limits = limits_in_amperes(problem)
    try:
        cell = problem.replace(cell=plant).cell.replace(limits={})
        return problem.replace(cell=cell, limits=limits, safety_margins=problem.all_safety_margins)
    except InputError as error:
        raise (error if error.file else InputError(error.reason, "plant")) from None


def run_trial(
    problem: Problem,
    name: str,
    start: Callable[[Problem, Ocp], Session],
    truth: Problem,
    sensors: Sensors,
) -> Result:
    """The replay, on the true cell, of what the controller did there."""
    charge = problem.charge
    if not 0 <= (believed_soc := charge.soc_start + sensors.soc_error) < charge.soc_end - 1e-6:
        reason = f"would have the controller start at SOC {believed_soc:g}; keep that from 0 to below soc_end"
        raise InputError(reason, "soc_error")
    believed = problem.replace(charge=charge.replace(soc_start=believed_soc))
    try:
        ocp = set_up(believed)
    except InfeasibleError as error:
        return Result(
            status="infeasible", message=str(error), achievable=error.achievable, solver=name
        )
    system = System(truth)
    trial = run_session(start(believed, ocp), system, sensors)
    if trial.profile is None:
        return Result(status="failed", message=trial.fault, solver=name, control=trial.control)
    result = evaluate(truth, Replay(system), trial.profile, name)
    return result.replace(
        status="failed" if trial.fault else result.status,
        message=f"{trial.fault} {result.message}".strip(),
        warnings=(*result.warnings, *trial.warnings),
        control=trial.control,
    )


def perfect_proposal(session: Session, ocp: Ocp) -> Proposal:
    trial = run_session(session, ocp.system, Sensors())
    is_late = trial.profile is not None and trial.profile.time_s[-1] > ocp.max_time_s * (
        1 + RELATIVE_TOLERANCE
    )
    hint = (
        "Each current is held for a period, so a shorter period_s may be faster." if is_late else ""
    )
    note = " ".join(filter(None, (trial.fault or hint, *trial.warnings)))
    return Proposal(None if trial.fault else trial.profile, note=note, control=trial.control)


def run_session(session: Session, system: System, sensors: Sensors) -> Trial:
    """Charge a system's cell under a session, which reads it through the sensors."""
    plant = CircuitPlant(system, holds_voltage=False)
    bench = _TestBench(session, sensors)
    try:
        run_closed_loop(plant, bench.control)
    except ReplayError as error:
        bench.fault = f"The plant stopped: {error}."

    periods = bench.reasons.total()
    control = Control(
        steps=periods,
        median_step_s=float(np.median(bench.steps_s)),
        worst_step_s=max(bench.steps_s),
        estimated_soc_end=bench.estimated_soc,
    )
    warnings = tuple(
        f"In {count} of {periods} periods: {why}" for why, count in bench.reasons.items() if why
    )
    profile = plant.profile()
    fault = bench.fault or (
        "" if profile else "The controller finds the cell at its target already."
    )
    return Trial(profile, control, fault, warnings, np.array(bench.measurements))


class _TestBench:
    """Stands between a plant and a session. It adds the sensors' noise, and keeps a record."""

    def __init__(self, session: Session, sensors: Sensors) -> None:
        self._session = session
        self._rng = np.random.default_rng(sensors.seed)
        self._noise = np.array(
            [sensors.voltage_noise_v, sensors.current_noise_a, sensors.temperature_noise_k]
        )
        self.measurements: list[list[float]] = []
        self.steps_s: list[float] = []  # How long the session took over each period.
        self.reasons = Counter[str]()  # Of every period, with "" where the law's current was set.
        self.estimated_soc = 0.0
        self.fault = ""

    def control(self, reading: Reading) -> Setting | None:
        true_values = np.array([reading.voltage_v, reading.current_a, reading.temperature_degc])
        measured = (true_values + self._noise * self._rng.standard_normal(3)).tolist()
        self.measurements.append([reading.time_s, *measured])
        started = time.perf_counter()
        command = self._session.step(reading.time_s, *measured)
        self.steps_s.append(time.perf_counter() - started)
        self.estimated_soc = command.soc

        if command.status == "failed":
            self.fault = command.reason
        elif reading.soc > OVERFULL_SOC:
            self.fault = "The cell is overfull."
        if self.fault or command.status == "done":
            return None
        reason_without_figures = re.sub(r" \(.*\)", "", command.reason)
        self.reasons[reason_without_figures] += 1
        return Setting(command.current_a, command.duration_s)
