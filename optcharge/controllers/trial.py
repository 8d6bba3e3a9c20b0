"""A controller in closed loop with a simulated cell."""

import re
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from optcharge.cells.cell import Cell
from optcharge.controllers.controller import Controller
from optcharge.controllers.model import SOC, Model
from optcharge.controllers.session import Session
from optcharge.files.errors import InputError
from optcharge.files.spec import NonNegative, Number, Spec, whole
from optcharge.problem.bounds import RELATIVE_TOLERANCE, limits_in_amperes
from optcharge.problem.problem import Problem
from optcharge.problem.system import Array, System
from optcharge.simulation.judge import judge
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Replay, ReplayError
from optcharge.simulation.result import Control, Result
from optcharge.solvers.framing import frame
from optcharge.solvers.reach import InfeasibleError
from optcharge.solvers.solver import Proposal
from optcharge.solvers.task import Task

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


def run_trial(problem: Problem, controller: Controller, truth: Problem, sensors: Sensors) -> Result:
    """The replay, on the true cell, of what the controller did there."""
    charge = problem.charge
    if not 0 <= (believed_soc := charge.soc_start + sensors.soc_error) < charge.soc_end - 1e-6:
        reason = f"would have the controller start at SOC {believed_soc:g}; keep that from 0 to below soc_end"
        raise InputError(reason, "soc_error")
    try:
        task = frame(problem.replace(charge=charge.replace(soc_start=believed_soc)))
    except InfeasibleError as error:
        return Result(status="infeasible", message=str(error), achievable=error.achievable, solver=controller.name)
    plant = Model(truth)
    trial = closed_loop(controller.session(task), plant, sensors)
    if trial.profile is None:
        return Result(status="failed", message=trial.fault, solver=controller.name, control=trial.control)
    result = judge(truth, Replay(System(truth)), trial.profile, controller.name)
    return result.replace(
        status="failed" if trial.fault else result.status,
        message=f"{trial.fault} {result.message}".strip(),
        warnings=(*result.warnings, *trial.warnings),
        control=trial.control,
    )


def perfect_proposal(controller: Controller, task: Task) -> Proposal:
    plant = Model(task.problem)
    trial = closed_loop(controller.session(task), plant, Sensors())
    is_late = trial.profile is not None and trial.profile.time_s[-1] > task.max_time_s * (1 + RELATIVE_TOLERANCE)
    hint = "Each current is held for a period, so a shorter period_s may be faster." if is_late else ""
    note = " ".join(filter(None, (trial.fault or hint, *trial.warnings)))
    return Proposal(None if trial.fault else trial.profile, note=note, control=trial.control)


def closed_loop(session: Session, plant: Model, sensors: Sensors) -> Trial:
    rng, point, readings = np.random.default_rng(sensors.seed), plant.start, []
    noise = np.array([sensors.voltage_noise_v, sensors.current_noise_a, sensors.temperature_noise_k])
    times_s, currents_a, steps_s, reasons, current_a = [0.0], [], [], Counter[str](), 0.0
    while True:
        voltage_v, temperature_degc = plant.readings(point, current_a)[0]
        measured = (np.array([voltage_v, current_a, temperature_degc]) + noise * rng.standard_normal(3)).tolist()
        readings.append([times_s[-1], *measured])
        started = time.perf_counter()
        command = session.step(times_s[-1], *measured)
        steps_s.append(time.perf_counter() - started)
        fault = (
            command.reason if command.status == "failed" else "The cell is overfull." * bool(point[SOC] > OVERFULL_SOC)
        )
        if fault or command.status == "done":
            break
        try:
            point = plant.period(point, current_a := command.current_a, command.duration_s)[0]
        except ReplayError as error:
            fault = f"The plant stopped: {error}."
            break
        times_s.append(times_s[-1] + command.duration_s)
        currents_a.append(current_a)
        reasons[re.sub(r" \(.*\)", "", command.reason)] += 1
    times = {"median_step_s": float(np.median(steps_s)), "worst_step_s": max(steps_s)}
    control = Control(steps=len(currents_a), **times, estimated_soc_end=command.soc)
    warnings = tuple(f"In {count} of {len(currents_a)} periods: {why}" for why, count in reasons.items() if why)
    if not currents_a:
        return Trial(
            None, control, fault or "The controller finds the cell at its target already.", warnings, np.array(readings)
        )
    firsts = np.flatnonzero(np.diff(currents_a, prepend=np.nan) != 0)
    edges_s = np.append(np.array(times_s)[firsts], times_s[-1])
    profile = Profile(edges_s.repeat(2)[1:-1], np.array(currents_a)[firsts].repeat(2))
    return Trial(profile, control, fault, warnings, np.array(readings))
