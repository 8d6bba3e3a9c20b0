"""`optcharge verify`, which checks a profile or a table on the cell's DFN."""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import inputs, options, outputs
from optcharge.files.errors import InputError
from optcharge.files.writing import json_text, remove_earlier, write_atomically
from optcharge.fitting.logs.reader import load_profile
from optcharge.physics.verify import verify as verify_on_dfn
from optcharge.report.physics_report import print_verification
from optcharge.report.plot import plot
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import say
from optcharge.tables.table import load_table

JSON_FILE = "verify.json"
PLOT_FILE = "verify.png"
FILES = (JSON_FILE, PLOT_FILE)


def verify(
    problem_file: options.ProblemFile = None,
    profile: Annotated[
        Path | None, typer.Option(metavar="CSV", help="A file with time_s and current_a.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="JSON", help="A table.json, or its folder.")
    ] = None,
    workers: options.WorkersOption = None,
    cell: options.CellOption = None,
    soc: options.SocOption = None,
    ambient_degc: options.AmbientOption = None,
    out: options.OutOption = None,
    no_plot: options.NoPlotOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Replay a profile, or a table over its envelope, on the DFN that the cell was derived
    from.
    """
    if (profile is None) == (table is None):
        raise InputError("give either --profile or --table")
    if table:
        # With no problem file, --soc is needed to make a problem at all.
        unused = {"--soc": soc if problem_file else None, "--ambient-degc": ambient_degc}
        inputs.warn_of_unused(unused, "on a table, whose own envelope is run")
    problem, input_files = inputs.problem_from_options(problem_file, cell, soc, ambient_degc)
    charge_file = profile or table or Path()
    folder = outputs.output_folder(out, [*input_files, charge_file], "-verify", FILES)
    charge = load_profile(charge_file) if profile else load_table(charge_file)
    with showing_progress() as progress:
        verification = verify_on_dfn(problem, charge, progress=progress, workers=workers)

    remove_earlier(folder / JSON_FILE, [PLOT_FILE])
    write_atomically(folder / JSON_FILE, json_text(verification.to_data()))
    if verification.profile and not no_plot:
        plot(verification, folder / PLOT_FILE)
    if as_json:
        outputs.print_json(verification.to_data())
    else:
        print_verification(verification)
    if any(margin.is_broken for margin in verification.margins):
        command = "solve" if profile else "table"
        say(f"To correct for the DFN, run {command} with --feedback.")
    outputs.finish([verification], folder, FILES)
