"""optcharge simulate"""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import shared
from optcharge.simulation import judge
from optcharge.simulation.profile import load_profile


def simulate(
    profile: Annotated[Path, typer.Option(metavar="CSV", help="A file with the columns time_s and current_a.")],
    problem_file: shared.ProblemFile = None,
    cell: shared.CellOption = None,
    soc: shared.SocOption = None,
    ambient_degc: shared.AmbientOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Replay a profile, and check it against the problem's limits."""
    problem, inputs = shared.problem_from_options(problem_file, cell, soc, ambient_degc)
    folder = shared.output_folder(out, [*inputs, profile], "-simulate", shared.RESULT_FILES)
    shared.deliver(judge.simulate(problem, load_profile(profile)), folder, no_plot, as_json)
