"""Turns a profile into a result, by replaying it."""

import platform
from collections import defaultdict
from typing import Any

import casadi as ca
import numpy as np

from optcharge.cells.parameter import named_parameters
from optcharge.cells.safety_margins import MARGIN_OF_LIMIT
from optcharge.files.errors import InputError
from optcharge.files.version import __version__
from optcharge.problem.bounds import SOC_TOLERANCE, TEMPERATURE_TOLERANCE_K
from optcharge.problem.problem import Problem
from optcharge.problem.system import System
from optcharge.simulation.cvodes import ReplayError
from optcharge.simulation.evidence import beyond_evidence
from optcharge.simulation.margins import check_limits
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import SAMPLES, Replay, Run
from optcharge.simulation.result import Result, Violation
from optcharge.simulation.warnings import unchecked_and_doubtful

FIRST_COLUMNS = ("current_a", "soc", "voltage_v", "temperature_degc")
ROWS_FOR_PLOTS = 150
THERMAL_INPUTS = ("heating_w", "cooling_w")


def provenance(problem: Problem, **other_inputs: Any) -> dict[str, Any]:
    """The fields of a result that it takes to run it again."""
    versions = {"optcharge": __version__, "casadi": ca.__version__, "numpy": np.__version__}
    return {
        "safety_margins": problem.all_safety_margins,
        "inputs": {"problem": problem.to_data(), **other_inputs},
        "versions": versions | {"python": platform.python_version()},
    }


def evaluate(
    problem: Problem, replay: Replay, profile: Profile, solver: str, has_target: bool = True
) -> Result:
    """The result of a profile: `feasible` if it keeps every limit, `failed` if not."""
    _refuse_other_inputs(profile, replay.system)
    try:
        run = replay(profile)
        trace = _trace(replay, run)
    except ReplayError as error:
        return Result(status="failed", message=f"The replay stopped: {error}.", solver=solver)
    margins, violations = check_limits(problem, replay, run)
    violations = [
        violation for violation in violations if has_target or violation.limit != "soc_end"
    ]
    broken = [describe(problem, violation) for violation in violations]
    return Result(
        status="failed" if violations else "feasible",
        message=" ".join(broken) or "The replay keeps every limit, to within its tolerance.",
        solver=solver,
        objective=problem.cost(run.terms),
        time_s=run.terms["time_s"],
        loss_j=run.terms["loss_j"],
        soc_end=run.soc[-1],
        max_current_a=run.current_a.max(),
        max_voltage_v=run.voltage_v.max(),
        max_temperature_degc=run.temperature_degc.max(),
        rest_s=run.time_s[run.first_charging],
        terms=run.terms,
        violations=tuple(violations),
        warnings=(
            *_rest_warnings(replay.system, run),
            *_range_warnings(problem, run),
            *unchecked_and_doubtful(problem, replay.system, run),
        ),
        margins=tuple(margins),
        safety_margins=problem.all_safety_margins,
        profile=trace,
    )


def _refuse_other_inputs(profile: Profile, system: System) -> None:
    """Heat that a profile asks for and the replay leaves out would make the verdict untrue."""
    for name in THERMAL_INPUTS:
        if name not in system.signals and np.any(profile.columns.get(name, 0)):
            raise InputError(
                "can't be applied, since current is the only input; remove this column", name
            )


def describe(problem: Problem, violation: Violation) -> str:
    """A violation as a sentence."""
    if violation.limit == "soc_end":
        return f"The SOC ends at {violation.value:.4f}, not at soc_end = {violation.bound:g}."
    has_margin = problem.all_safety_margins.get(MARGIN_OF_LIMIT.get(violation.limit, ""))
    limit = problem.limit_in_words(violation.limit) if has_margin else violation.limit
    if violation.scenario:
        limit += f", in the scenario {violation.scenario},"
    return (
        f"{limit} is broken by {violation.excess:.4g} at {violation.time_s:.6g} s "
        f"({violation.value:.6g} against {violation.bound:.6g})."
    )


def _trace(replay: Replay, run: Run) -> Profile:
    """The rows to keep: the current's corners, the peaks, and enough between them to draw."""
    place = np.arange(len(run.time_s)) % len(SAMPLES)
    inputs = np.column_stack([run.current_a, run.further_inputs])
    stepped = (np.diff(inputs, axis=0, prepend=np.nan) != 0).any(axis=1)
    next_slot = np.diff(np.floor(run.time_s / run.time_s[-1] * ROWS_FOR_PLOTS), prepend=0) > 0
    keep = np.where(place == 0, stepped, next_slot | (place == len(SAMPLES) - 1))
    for peak in (run.voltage_v.argmax(), run.temperature_degc.argmax()):
        keep[peak] |= place[peak] > 0
    signals = replay.signals(run, np.flatnonzero(keep))
    del signals["ambient_degc"]
    for name, values in signals.items():
        if not np.isfinite(values).all():
            raise ReplayError(f"{name} isn't finite")
    return Profile(run.time_s[keep], **{name: signals[name] for name in FIRST_COLUMNS} | signals)


def _rest_warnings(system: System, run: Run) -> list[str]:
    past = run.excess[: run.first_charging].max(axis=0, initial=0) > 1
    return [
        f"The cell is past {bound.name} while it rests, for {run.time_s[run.first_charging]:.6g} s, before "
        "charging. Limits apply once current flows, and the rest counts in the time."
        for bound, is_past in zip(system.bounds, past, strict=True)
        if is_past and not ca.depends_on(bound.value, system.current_a)
    ]


def _range_warnings(problem: Problem, run: Run) -> list[str]:
    """A fitted cell's tables end where its data does, so one warning serves for both."""
    beyond = beyond_evidence(problem.cell, run.soc, run.current_a, run.temperature_degc)
    said = tuple(warning.split()[0] for warning in beyond)
    return beyond + [
        warning for warning in _table_warnings(problem, run) if not warning.startswith(said)
    ]


def _table_warnings(problem: Problem, run: Run) -> list[str]:
    axes = {
        "soc": (run.soc, SOC_TOLERANCE),
        "temperature_degc": (run.temperature_degc, TEMPERATURE_TOLERANCE_K),
    }
    left = defaultdict(list)
    for key, parameter in named_parameters(
        problem.cell.model_copy(update={"limits": problem.all_limits})
    ):
        for axis, (values, slack) in axes.items():
            points = getattr(parameter, axis)
            if points and (values.min() < points[0] - slack or values.max() > points[-1] + slack):
                left[axis, points[0], points[-1]].append(key)
    return [
        f"{axis} runs from {axes[axis][0].min():.4g} to {axes[axis][0].max():.4g}, outside the table of "
        f"{', '.join(keys)} ({low:g} to {high:g}), so the end value was held."
        for (axis, low, high), keys in left.items()
    ]
