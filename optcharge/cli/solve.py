"""`optcharge solve`, which finds the optimal profile."""

from pathlib import Path

from optcharge import api
from optcharge.cli import inputs, options, outputs
from optcharge.report.progress import showing_progress


def solve(
    problem_file: options.ProblemFile = None,
    solver: options.SolverOption = None,
    stages: options.StagesOption = None,
    seed: options.SeedOption = None,
    feedback: options.FeedbackOption = False,
    cell: options.CellOption = None,
    soc: options.SocOption = None,
    ambient_degc: options.AmbientOption = None,
    out: options.OutOption = None,
    no_plot: options.NoPlotOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Find the optimal profile, and compare it with the best CC-CV."""
    problem, input_files = inputs.problem_from_options(problem_file, cell, soc, ambient_degc)
    if solver is None and stages is None:
        # A saved result is run again with the solver that gave it.
        saved_inputs = inputs.saved_data(problem_file).get("inputs", {})
        if saved_inputs.get("solver"):
            solver = str(problem_file)
    settings = inputs.solver_from_options(solver, seed, stages)
    input_files.append(Path(solver or ""))
    folder = outputs.output_folder(out, input_files, "", outputs.RESULT_FILES)
    with showing_progress():
        result = api.solve(problem, settings, feedback=feedback)
    outputs.deliver_result(result, folder, no_plot, as_json)
