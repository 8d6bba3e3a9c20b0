"""optcharge compare"""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import loop, shared
from optcharge.files.writing import remove_earlier
from optcharge.report.plot import plot, plot_effort
from optcharge.report.progress import showing_progress
from optcharge.report.study_tables import print_comparison
from optcharge.report.terminal import say
from optcharge.studies import compare as study

USUAL_SEEDS = 5
PROFILES_PLOT, EFFORT_PLOT = "compare.png", "effort.png"
FILES = (study.COMPARE_JSON, study.COMPARE_CSV, study.EFFORT_CSV, PROFILES_PLOT, EFFORT_PLOT)


def compare(
    problem_file: shared.ProblemFile = None,
    solvers: Annotated[
        list[str] | None,
        typer.Option(
            "--solver", metavar="NAME|FILE", help="Repeat for each solver. [default: all]"
        ),
    ] = None,
    controllers: loop.ControllersOption = None,
    seeds: Annotated[
        int | None, typer.Option(help="How many runs of a stochastic solver. [default: 5]")
    ] = None,
    effort: Annotated[
        bool, typer.Option("--effort", help="Also sweep each solver's effort.")
    ] = False,
    stages: Annotated[
        int | None, typer.Option(help="Show what 1, 2, ... up to this many stages cost.")
    ] = None,
    workers: shared.WorkersOption = None,
    scheduler: shared.SchedulerOption = None,
    cell: shared.CellOption = None,
    soc: shared.SocOption = None,
    ambient_degc: shared.AmbientOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Run several solvers on the same problem."""
    problem, inputs = shared.problem_from_options(problem_file, cell, soc, ambient_degc)
    folder = shared.output_folder(
        out, [*inputs, *map(Path, [*(solvers or ()), *(controllers or ())])], "-compare", FILES
    )
    entrants = study.labelled(solvers or (["ipopt"] if controllers or stages else None))
    entrants |= loop.labelled(controllers, taken=entrants)
    if not any(map(shared.is_stochastic, entrants.values())):
        shared.warn_of_unused({"--seeds": seeds}, "where no solver is stochastic")
    with showing_progress() as progress:
        comparison = study.compare(
            problem,
            entrants,
            seeds=USUAL_SEEDS if seeds is None else seeds,
            effort=effort,
            stages=stages,
            progress=progress,
            workers=workers,
            scheduler=scheduler,
        )
    solved = any(result.ok for result in comparison.results)
    remove_earlier(folder / study.COMPARE_JSON, FILES[2:])
    comparison.save(folder)
    if solved and not no_plot:
        plot(comparison, folder / PROFILES_PLOT)
        if any(row.gap_percent is not None for row in comparison.efforts):
            plot_effort(comparison, folder / EFFORT_PLOT)
    if as_json:
        shared.print_json(comparison.to_data())
    else:
        print_comparison(comparison)
    for skip in comparison.skipped:
        say(f"Skipped {skip.label}: {skip.reason}")
    shared.finish(comparison.results, folder, FILES)
