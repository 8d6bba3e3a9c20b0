"""`optcharge compare`, which runs several solvers on one problem."""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import inputs, loop_options, options, outputs
from optcharge.files.writing import remove_earlier
from optcharge.report.plot import plot, plot_effort
from optcharge.report.progress import showing_progress
from optcharge.report.study_tables import print_comparison
from optcharge.report.terminal import say
from optcharge.studies import compare as study

USUAL_SEEDS = 5
PROFILES_PLOT = "compare.png"
EFFORT_PLOT = "effort.png"
FILES = (study.COMPARE_JSON, study.COMPARE_CSV, study.EFFORT_CSV, PROFILES_PLOT, EFFORT_PLOT)


def compare(
    problem_file: options.ProblemFile = None,
    solvers: Annotated[
        list[str] | None,
        typer.Option(
            "--solver", metavar="NAME|FILE", help="Repeat for each solver. [default: all]"
        ),
    ] = None,
    controllers: loop_options.ControllersOption = None,
    seeds: Annotated[
        int | None, typer.Option(help="How many runs of a stochastic solver. [default: 5]")
    ] = None,
    effort: Annotated[
        bool, typer.Option("--effort", help="Also sweep each solver's effort.")
    ] = False,
    stages: Annotated[
        int | None, typer.Option(help="Show what 1, 2, ... up to this many stages cost.")
    ] = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    cell: options.CellOption = None,
    soc: options.SocOption = None,
    ambient_degc: options.AmbientOption = None,
    out: options.OutOption = None,
    no_plot: options.NoPlotOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Run several solvers on the same problem."""
    problem, input_files = inputs.problem_from_options(problem_file, cell, soc, ambient_degc)
    input_files += [Path(name) for name in (*(solvers or ()), *(controllers or ()))]
    folder = outputs.output_folder(out, input_files, "-compare", FILES)
    if not solvers and (controllers or stages):
        solvers = ["ipopt"]  # The optimum, to measure the others against.
    entrants = study.labelled(solvers or None)
    entrants |= loop_options.labelled_controllers(controllers, taken=entrants)
    if not any(map(inputs.is_stochastic, entrants.values())):
        inputs.warn_of_unused({"--seeds": seeds}, "where no solver is stochastic")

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

    remove_earlier(folder / study.COMPARE_JSON, [study.EFFORT_CSV, PROFILES_PLOT, EFFORT_PLOT])
    comparison.save(folder)
    is_solved = any(result.ok for result in comparison.results)
    if is_solved and not no_plot:
        plot(comparison, folder / PROFILES_PLOT)
        if any(row.gap_percent is not None for row in comparison.efforts):
            plot_effort(comparison, folder / EFFORT_PLOT)
    if as_json:
        outputs.print_json(comparison.to_data())
    else:
        print_comparison(comparison)
    for skip in comparison.skipped:
        say(f"Skipped {skip.label}: {skip.reason}")
    outputs.finish(comparison.results, folder, FILES)
