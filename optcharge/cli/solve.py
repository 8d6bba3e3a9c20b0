"""optcharge solve"""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import shared
from optcharge.solvers import solve as solving
from optcharge.solvers.library import SOLVERS, load_solver


def solve(
    problem_file: shared.ProblemFile = None,
    solver: Annotated[
        str, typer.Option(metavar="NAME|FILE", help=f"{', '.join(SOLVERS)}, or a file of settings.")
    ] = "ipopt",
    cell: shared.CellOption = None,
    soc: shared.SocOption = None,
    ambient_degc: shared.AmbientOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Find the optimal profile, and compare it with the best CC-CV."""
    problem, inputs = shared.problem_from_options(problem_file, cell, soc, ambient_degc)
    settings = load_solver(solver)
    folder = shared.output_folder(out, [*inputs, Path(solver)], "", shared.RESULT_FILES)
    shared.deliver(solving.solve(problem, settings), folder, no_plot, as_json)
