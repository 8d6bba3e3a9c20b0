"""optcharge verify"""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import shared
from optcharge.files.errors import InputError
from optcharge.files.writing import json_text, remove_earlier, write_atomically
from optcharge.fitting.logs.reader import load_profile
from optcharge.physics import verify as verifying
from optcharge.report.physics_report import print_verification
from optcharge.report.plot import plot
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import say
from optcharge.tables.table import load_table

JSON_FILE, PLOT_FILE = FILES = "verify.json", "verify.png"


def verify(
    problem_file: shared.ProblemFile = None,
    profile: Annotated[
        Path | None, typer.Option(metavar="CSV", help="A file with time_s and current_a.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="JSON", help="A table.json, or its folder.")
    ] = None,
    workers: shared.WorkersOption = None,
    cell: shared.CellOption = None,
    soc: shared.SocOption = None,
    ambient_degc: shared.AmbientOption = None,
    out: shared.OutOption = None,
    no_plot: shared.NoPlotOption = False,
    as_json: shared.JsonOption = False,
) -> None:
    """Replay a profile, or a table over its envelope, on the DFN that the cell was derived from."""
    if (profile is None) == (table is None):
        raise InputError("give either --profile or --table")
    if table:
        options = {"--soc": soc if problem_file else None, "--ambient-degc": ambient_degc}
        shared.warn_of_unused(options, "on a table, whose own envelope is run")
    problem, inputs = shared.problem_from_options(problem_file, cell, soc, ambient_degc)
    folder = shared.output_folder(out, [*inputs, profile or table or Path()], "-verify", FILES)
    charge = load_profile(profile) if profile else load_table(table or "")
    with showing_progress() as progress:
        found = verifying.verify(problem, charge, progress=progress, workers=workers)
    remove_earlier(folder / JSON_FILE, [PLOT_FILE])
    write_atomically(folder / JSON_FILE, json_text(found.to_data()))
    if found.profile and not no_plot:
        plot(found, folder / PLOT_FILE)
    if as_json:
        shared.print_json(found.to_data())
    else:
        print_verification(found)
    if any(margin.is_broken for margin in found.margins):
        say(f"To correct for the DFN, run {'solve' if profile else 'table'} with --feedback.")
    shared.finish([found], folder, FILES)
