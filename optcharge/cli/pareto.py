"""optcharge pareto"""

from pathlib import Path
from typing import Annotated, cast

import typer

from optcharge.cli import loop, shared
from optcharge.files.writing import remove_earlier
from optcharge.report.plot import plot
from optcharge.report.progress import showing_progress
from optcharge.report.study_tables import print_front
from optcharge.studies import pareto as study
from optcharge.studies.trade import Kind

PLOT_FILE = "pareto.png"
FILES = (study.PARETO_JSON, study.PARETO_CSV, PLOT_FILE)


def pareto(
    problem_file: shared.ProblemFile = None,
    solver: shared.SolverOption = None,
    controllers: loop.ControllersOption = None,
    against: Annotated[
        str,
        typer.Option(metavar="TERM", help="loss_j, temperature_rise_k or capacity_fade_percent."),
    ] = "loss_j",
    sweep: Annotated[
        str,
        typer.Option(
            metavar="deadline|beta", help="Sweep the deadline, or β in (1 − β)·time + β·term."
        ),
    ] = "deadline",
    points: Annotated[int, typer.Option(help="How many points.")] = 15,
    stages: shared.StagesOption = None,
    seed: shared.SeedOption = None,
    workers: shared.WorkersOption = None,
    scheduler: shared.SchedulerOption = None,
    cell: shared.CellOption = None,
    soc: shared.SocOption = None,
    ambient_degc: shared.AmbientOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Trace the front of time against loss or temperature rise, beside that of CC-CV."""
    problem, inputs = shared.problem_from_options(problem_file, cell, soc, ambient_degc)
    settings = shared.solver_from_options(solver, seed, stages)
    folder = shared.output_folder(
        out, [*inputs, *map(Path, [solver or "", *(controllers or ())])], "-pareto", FILES
    )
    with showing_progress() as progress:
        front = study.pareto(
            problem,
            settings,
            against=against,
            sweep=cast(Kind, sweep),
            points=points,
            beside=loop.labelled(controllers),
            progress=progress,
            workers=workers,
            scheduler=scheduler,
        )
    remove_earlier(folder / study.PARETO_JSON, [PLOT_FILE])
    front.save(folder)
    if any(result.ok for result in front.results) and not no_plot:
        plot(front, folder / PLOT_FILE)
    if as_json:
        shared.print_json(front.to_data())
    else:
        print_front(front)
    shared.finish(front.results, folder, FILES)
