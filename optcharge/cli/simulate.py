"""optcharge simulate"""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import logs, loop, shared
from optcharge.files.errors import InputError
from optcharge.fitting.logs.reader import profile_and_notes
from optcharge.report.progress import showing_progress
from optcharge.studies import simulate as study


def simulate(
    problem_file: shared.ProblemFile = None,
    profile: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="A file with time_s and current_a, or any log."),
    ] = None,
    controller: loop.ControllerOption = None,
    plant: loop.PlantOption = None,
    resistance_scale: loop.ResistanceOption = 1.0,
    capacity_scale: loop.CapacityOption = 1.0,
    voltage_noise_v: loop.VoltageNoiseOption = 0.0,
    temperature_noise_k: loop.TemperatureNoiseOption = 0.0,
    current_noise_a: loop.CurrentNoiseOption = 0.0,
    soc_error: Annotated[
        float, typer.Option(help="What the controller believes the first SOC to be off by.")
    ] = 0.0,
    seed: loop.SeedOption = None,
    columns: logs.ColumnsOption = None,
    units: logs.UnitsOption = None,
    charge_sign: logs.SignOption = None,
    decimal: logs.DecimalOption = None,
    part: logs.PartOption = None,
    cell: shared.CellOption = None,
    soc: shared.SocOption = None,
    ambient_degc: shared.AmbientOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Replay a profile, or run a controller in closed loop, and check the problem's limits."""
    if (profile is None) == (controller is None):
        raise InputError("give either --profile or --controller")
    problem, inputs = shared.problem_from_options(problem_file, cell, soc, ambient_degc)
    truth, plant_files = loop.plant_from_options(problem, plant, resistance_scale, capacity_scale)
    inputs += [profile or Path(controller or ""), *plant_files]
    folder = shared.output_folder(out, inputs, "-simulate", shared.RESULT_FILES)
    errors = {"voltage_noise_v": voltage_noise_v, "temperature_noise_k": temperature_noise_k}
    errors |= {"current_noise_a": current_noise_a, "soc_error": soc_error}
    how = logs.layout(columns, units, charge_sign, decimal, part)
    if profile is None:
        logs.warn_without_a_log(how, "--profile")
    read, notes = profile_and_notes(profile, how) if profile else (None, ())
    settings = None if controller is None else loop.controller_from_options(controller, seed)
    if not (hasattr(settings, "seed") or voltage_noise_v or temperature_noise_k or current_noise_a):
        shared.warn_of_unused({"--seed": seed}, "with no noise and no stochastic controller")
    with showing_progress():
        result = study.simulate(
            problem,
            read,
            controller=settings,
            plant=truth,
            sensors=errors | {"seed": seed or 0} if any(errors.values()) else None,
        )
    shared.deliver(result.replace(warnings=(*notes, *result.warnings)), folder, no_plot, as_json)
