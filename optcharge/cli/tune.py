"""`optcharge tune`, which tunes or trains a controller."""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import inputs, log_options, loop_options, options, outputs
from optcharge.controllers.fuzzy.controller import Fuzzy
from optcharge.controllers.yan.controller import GaMpc
from optcharge.files.errors import InputError
from optcharge.files.writing import refuse_overwriting
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import console, print_table, say


def tune(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The controller file to write.")],
    problem_file: options.ProblemFile = None,
    controller: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="fuzzy, ga-mpc, or a file of either.")
    ] = "fuzzy",
    gamma: Annotated[
        float | None, typer.Option(help="For fuzzy: 1 weighs only time, and 0 only heat.")
    ] = None,
    files: Annotated[
        list[Path] | None,
        typer.Option("--log", help="For ga-mpc: a charge log to train on. Repeat it."),
    ] = None,
    plant: loop_options.PlantOption = None,
    resistance_scale: loop_options.ResistanceOption = 1.0,
    capacity_scale: loop_options.CapacityOption = 1.0,
    voltage_noise_v: loop_options.VoltageNoiseOption = 0.0,
    temperature_noise_k: loop_options.TemperatureNoiseOption = 0.0,
    seed: loop_options.SeedOption = None,
    columns: log_options.ColumnsOption = None,
    units: log_options.UnitsOption = None,
    charge_sign: log_options.SignOption = None,
    decimal: log_options.DecimalOption = None,
    part: log_options.PartOption = None,
    cell: options.CellOption = None,
    soc: options.SocOption = None,
    ambient_degc: options.AmbientOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Tune the fuzzy controller, or train ga-mpc's neural predictor, and save it."""
    problem, input_files = inputs.problem_from_options(problem_file, cell, soc, ambient_degc)
    plant_cell, plant_files = loop_options.plant_from_options(
        problem, plant, resistance_scale, capacity_scale
    )
    input_files += [*plant_files, Path(controller), *(files or ())]
    refuse_overwriting(input_files, [out])
    settings = loop_options.controller_from_options(controller, seed)
    layout = log_options.layout_from_options(columns, units, charge_sign, decimal, part)
    if not files:
        log_options.warn_without_a_log(layout, "--log")
    if plant_cell is None:
        sensors = None
        noise_options = {
            "--voltage-noise-v": voltage_noise_v or None,
            "--temperature-noise-k": temperature_noise_k or None,
        }
        inputs.warn_of_unused(noise_options, "unless fuzzy is tuned with a --plant")
    else:
        sensors = {
            "voltage_noise_v": voltage_noise_v,
            "temperature_noise_k": temperature_noise_k,
            "seed": seed or 0,
        }

    with showing_progress():
        if isinstance(settings, Fuzzy) and not files:
            if gamma is not None:
                settings = settings.replace(gamma=gamma)
            settings = settings.tuned(problem, plant=plant_cell, sensors=sensors)
        elif isinstance(settings, GaMpc) and gamma is None and not plant_cell:
            logs_by_file = log_options.read_all(files or [], layout)
            training_logs = [log for file_logs in logs_by_file for log in file_logs]
            settings = settings.trained(problem, training_logs)
        else:
            raise InputError(
                "tune fuzzy, which takes --gamma and --plant, or ga-mpc, which takes --log",
                "--controller",
            )

    settings.save(out)
    if as_json:
        outputs.print_json(settings.to_data())
    elif isinstance(settings, Fuzzy):
        _print_generations(settings)
    elif settings.network:
        console().print(
            f"The network's error over one period is {settings.network.rmse_k:.3g} K, "
            "on its training data."
        )
    say(f"Wrote {out}")


def _print_generations(tuned: Fuzzy) -> None:
    rows = [
        [str(number), f"{best.time_s:.0f}", f"{best.rise_k:.3f}", f"{best.fitness:.4f}"]
        for number, best in enumerate(tuned.history)
    ]
    print_table(["Generation", "Time, s", "Rise, K", "Fitness"], rows)
