"""A profile or a controller on a cell, which may differ from the one that it was made for."""

import time
from pathlib import Path
from typing import Any

from optcharge.cells.cell import Cell
from optcharge.cells.safety_margins import MARGIN_OF_LIMIT, NO_MARGINS
from optcharge.controllers.base import Controller
from optcharge.controllers.trial import Sensors, on_plant, run_trial
from optcharge.files.errors import InputError
from optcharge.problem.problem import Problem, check_problem
from optcharge.problem.system import System
from optcharge.registry.names import as_controller
from optcharge.simulation.evaluate import evaluate, provenance
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Replay
from optcharge.simulation.result import Result


def simulate(
    problem: Problem,
    profile: Profile | None = None,
    *,
    controller: Controller | str | Path | None = None,
    plant: Cell | str | Path | None = None,
    sensors: Sensors | dict[str, Any] | None = None,
) -> Result:
    """Replay a profile, or run a controller in closed loop, and check the problem's limits and target.

    `plant` is the cell that is charged, if not the problem's. A controller still takes the problem's for its model,
    and reads the plant through `sensors`.
    """
    check_problem(problem)
    if (profile is None) == (controller is None):
        raise InputError("give a profile or a controller, and not both", "profile")
    started, truth = time.perf_counter(), on_plant(problem, plant)
    inputs = {} if plant is None else {"plant": truth.cell.to_data()}
    # Safety margins are there to be used up by a real cell and its sensors, so those answer to the limits themselves.
    stands_for_real_cell = plant is not None or bool(sensors)
    if stands_for_real_cell:
        truth = truth.replace(safety_margins=NO_MARGINS)
    if controller is not None:
        if not isinstance(sensors, Sensors | dict | None):
            raise InputError("must be Sensors, or a dict of its keys", "sensors")
        settings, errors = as_controller(controller), Sensors(**dict(sensors or {}))
        result = run_trial(problem, settings.name, settings.session, truth, errors)
        inputs |= {"solver": settings.to_data(), "sensors": errors.to_data()}
    elif not isinstance(profile, Profile):
        raise InputError(
            "must be a Profile; make one with Profile(time_s, current_a) or load_profile", "profile"
        )
    elif sensors:
        raise InputError(
            "a profile reads no sensor; drop the noise and the SOC error, or run a controller",
            "sensors",
        )
    else:
        result = evaluate(truth, Replay(System(truth)), profile, "profile")
        result = result.replace(warnings=(*result.warnings, *_unused_columns(profile, result)))
    if stands_for_real_cell:
        result = result.replace(warnings=(*result.warnings, *_margins_used(problem, result)))
    return result.replace(
        solve_time_s=time.perf_counter() - started, **provenance(problem, **inputs)
    )


def _unused_columns(profile: Profile, result: Result) -> list[str]:
    """Warn of columns that are no signal of this cell, since they may have been meant as inputs."""
    if result.profile is None:
        return []
    unused = [name for name in profile.columns if name not in result.profile.columns]
    if not unused:
        return []
    return [
        f"Only time_s and current_a are replayed, so the profile's {', '.join(unused)} had no effect."
    ]


def _margins_used(problem: Problem, result: Result) -> list[str]:
    """Warn of each limit that was kept only by using some of its safety margin."""
    warnings = []
    for margin in result.margins:
        key = MARGIN_OF_LIMIT.get(margin.limit, "")
        used = problem.all_safety_margins.get(key, 0.0) - margin.margin
        if used > margin.tolerance and margin.margin >= -margin.tolerance:
            warnings.append(
                f"{margin.limit} is kept, but only by using {used:.3g} of safety_margins.{key}."
            )
    return warnings
