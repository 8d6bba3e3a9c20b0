"""optcharge tune"""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import logs, loop, shared
from optcharge.controllers.fuzzy.controller import Fuzzy
from optcharge.controllers.yan.controller import GaMpc
from optcharge.files.errors import InputError
from optcharge.files.writing import refuse_overwriting
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import console, print_table, say


def tune(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The controller file to write.")],
    problem_file: shared.ProblemFile = None,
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
    plant: loop.PlantOption = None,
    resistance_scale: loop.ResistanceOption = 1.0,
    capacity_scale: loop.CapacityOption = 1.0,
    voltage_noise_v: loop.VoltageNoiseOption = 0.0,
    temperature_noise_k: loop.TemperatureNoiseOption = 0.0,
    seed: loop.SeedOption = None,
    columns: logs.ColumnsOption = None,
    units: logs.UnitsOption = None,
    charge_sign: logs.SignOption = None,
    decimal: logs.DecimalOption = None,
    part: logs.PartOption = None,
    cell: shared.CellOption = None,
    soc: shared.SocOption = None,
    ambient_degc: shared.AmbientOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """Tune the fuzzy controller, or train ga-mpc's neural predictor, and save it."""
    problem, inputs = shared.problem_from_options(problem_file, cell, soc, ambient_degc)
    truth, plant_files = loop.plant_from_options(problem, plant, resistance_scale, capacity_scale)
    refuse_overwriting([*inputs, *plant_files, Path(controller), *(files or ())], [out])
    settings = loop.controller_from_options(controller, seed)
    noise = {"voltage_noise_v": voltage_noise_v, "temperature_noise_k": temperature_noise_k}
    how = logs.layout(columns, units, charge_sign, decimal, part)
    if not files:
        logs.warn_without_a_log(how, "--log")
    if truth is None:
        flags = {
            "--voltage-noise-v": voltage_noise_v or None,
            "--temperature-noise-k": temperature_noise_k or None,
        }
        shared.warn_of_unused(flags, "unless fuzzy is tuned with a --plant")
    with showing_progress():
        if isinstance(settings, Fuzzy) and not files:
            settings = settings if gamma is None else settings.replace(gamma=gamma)
            sensors = None if truth is None else noise | {"seed": seed or 0}
            settings = settings.tuned(problem, plant=truth, sensors=sensors)
        elif isinstance(settings, GaMpc) and gamma is None and not truth:
            read = logs.read_all(files or [], how)
            settings = settings.trained(problem, [log for parts in read for log in parts])
        else:
            raise InputError(
                "tune fuzzy, which takes --gamma and --plant, or ga-mpc, which takes --log",
                "--controller",
            )
    settings.save(out)
    if as_json:
        shared.print_json(settings.to_data())
    elif isinstance(settings, Fuzzy):
        rows = [
            [str(n), f"{g.time_s:.0f}", f"{g.rise_k:.3f}", f"{g.fitness:.4f}"]
            for n, g in enumerate(settings.history)
        ]
        print_table(["Generation", "Time, s", "Rise, K", "Fitness"], rows)
    elif settings.network:
        console().print(
            f"The network's error over one period is {settings.network.rmse_k:.3g} K, on its training data."
        )
    say(f"Wrote {out}")
