"""optcharge table"""

from typing import Annotated

import typer

from optcharge.api import design_table
from optcharge.cli import shared
from optcharge.files.errors import InputError
from optcharge.files.spec import check_whole
from optcharge.problem.table_settings import TableSettings
from optcharge.report.plot import plot
from optcharge.report.progress import showing_progress
from optcharge.report.table_report import print_lookup_table
from optcharge.tables.exports import saving
from optcharge.tables.exports.header import check_prefix
from optcharge.tables.table import MOST_CELLS, TABLE_JSON

FILES = (TABLE_JSON, *saving.FILES.values(), saving.PLOT_FILE)


def table(
    problem_file: shared.ProblemFile = None,
    stages: Annotated[int | None, typer.Option(help="At most this many a band.")] = None,
    series: Annotated[int | None, typer.Option(help="Cells in series. [default: 1]")] = None,
    parallel: Annotated[int | None, typer.Option(help="Cells in parallel. [default: 1]")] = None,
    exports: Annotated[
        list[str] | None,
        typer.Option("--export", metavar="pybamm|cycler", help="Write this too. Repeat for both."),
    ] = None,
    prefix: Annotated[str, typer.Option(help="Starts every name in table.h.")] = "optcharge",
    feedback: shared.FeedbackOption = False,
    workers: shared.WorkersOption = None,
    scheduler: shared.SchedulerOption = None,
    cell: shared.CellOption = None,
    soc: shared.SocOption = None,
    ambient_degc: shared.AmbientOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Design a lookup table for firmware, and verify it in closed loop."""
    problem, inputs = shared.problem_from_options(problem_file, cell, soc, ambient_degc)
    if stages is not None:
        problem = problem.replace(table=(problem.table or TableSettings()).replace(stages=stages))
    pack = [
        check_whole(
            shared.saved(problem_file).get(key, 1) if count is None else count,
            1,
            MOST_CELLS,
            f"--{key}",
        )
        for key, count in (("series", series), ("parallel", parallel))
    ]
    if (
        ambient_degc is not None
        and problem.table
        and problem.table.ambient_degc
        and "cycler" not in (exports or ())
    ):
        raise InputError(
            "a table serves all of table.ambient_degc; change that range instead", "--ambient-degc"
        )
    check_prefix(prefix)
    saving.check_targets(problem, exports or ())
    folder = shared.output_folder(out, inputs, "-table", FILES)
    with showing_progress() as progress:
        found = design_table(
            problem, progress=progress, workers=workers, scheduler=scheduler, feedback=feedback
        ).for_pack(*pack)
    saving.save_table(found, folder, exports or (), prefix)
    if found.ok and not no_plot:
        plot(found, folder / saving.PLOT_FILE)
    if as_json:
        shared.print_json(found.to_data())
    else:
        print_lookup_table(found)
    shared.finish([found], folder, FILES)
