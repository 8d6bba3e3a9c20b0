"""optcharge solve"""

from pathlib import Path

from optcharge import api
from optcharge.cli import shared
from optcharge.report.progress import showing_progress


def solve(
    problem_file: shared.ProblemFile = None,
    solver: shared.SolverOption = None,
    stages: shared.StagesOption = None,
    seed: shared.SeedOption = None,
    feedback: shared.FeedbackOption = False,
    cell: shared.CellOption = None,
    soc: shared.SocOption = None,
    ambient_degc: shared.AmbientOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Find the optimal profile, and compare it with the best CC-CV."""
    problem, inputs = shared.problem_from_options(problem_file, cell, soc, ambient_degc)
    if solver is stages is None and shared.saved(problem_file).get("inputs", {}).get("solver"):
        solver = str(problem_file)
    settings = shared.solver_from_options(solver, seed, stages)
    folder = shared.output_folder(out, [*inputs, Path(solver or "")], "", shared.RESULT_FILES)
    with showing_progress():
        result = api.solve(problem, settings, feedback=feedback)
    shared.deliver(result, folder, no_plot, as_json)
