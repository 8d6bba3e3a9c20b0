"""The options, inputs and outputs that commands have in common."""

import functools
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from optcharge.cells.library import cell_file
from optcharge.files.errors import InputError
from optcharge.files.reading import is_file, read_data
from optcharge.files.writing import json_text, refuse_overwriting, remove_earlier
from optcharge.problem.problem import Charge, Problem, read_problem
from optcharge.registry import SOLVERS, load_solver
from optcharge.report.plot import plot
from optcharge.report.policy_plot import plot_policy
from optcharge.report.terminal import Verdict, print_result, say, say_concerns
from optcharge.simulation.result import POLICY_FILE, PROFILE_FILE, RESULT_FILE, Result
from optcharge.solvers.base import Solver

S = TypeVar("S", bound=Solver)

PROFILE_PLOT, POLICY_PLOT = "profile.png", "policy.png"
RESULT_FILES = (RESULT_FILE, PROFILE_FILE, POLICY_FILE, PROFILE_PLOT, POLICY_PLOT)

ProblemFile = Annotated[
    Path | None, typer.Argument(metavar="[PROBLEM]", help="A problem file, or a result.json to run again.")
]
CellOption = Annotated[str | None, typer.Option("--cell", metavar="NAME|FILE", help="A built-in cell or a cell file.")]
SocOption = Annotated[tuple[float, float] | None, typer.Option("--soc", metavar="START END", help="SOC, from 0 to 1.")]
AmbientOption = Annotated[float | None, typer.Option("--ambient-degc", help="The ambient temperature. [default: 25]")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where to write. [default: under results/]")
]
SolverOption = Annotated[
    str | None, typer.Option("--solver", metavar="NAME|FILE", help=f"{', '.join(SOLVERS)}, or a file. [default: ipopt]")
]
SeedOption = Annotated[int | None, typer.Option("--seed", help="The seed of a stochastic solver.")]
StagesOption = Annotated[int | None, typer.Option("--stages", help="At most this many stages, by the staged solver.")]
WorkersOption = Annotated[int | None, typer.Option("--workers", help="How many processes. [default: one a core]")]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
FeedbackOption = Annotated[bool, typer.Option("--feedback", help="Go on until a derived cell's DFN keeps the limits.")]
NoPlotOption = Annotated[bool, typer.Option("--no-plot", help="Draw no plot.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]


def reporting_bad_input(command: Callable[..., None]) -> Callable[..., None]:
    """Make an InputError one line and exit status 2."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            command(**options)
        except InputError as error:
            error.file = error.file or str(options.get("problem_file") or "")
            say(f"Error: {error}")
            if options["as_json"]:
                print_json({"error": str(error), "file": error.file or None, "key": error.key or None})
            raise typer.Exit(2) from None

    return run


class Command(TyperCommand):
    """Under --json, an option that can't be parsed gives a JSON value too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        as_json = "--json" in args
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            if as_json and hasattr(error, "format_message"):
                print_json({"error": error.format_message(), "file": None, "key": None})
            raise


def print_json(data: dict[str, Any]) -> None:
    sys.stdout.write(json_text(data))


def problem_from_options(
    file: Path | None, cell: str | None, soc: tuple[float, float] | None, ambient_degc: float | None
) -> tuple[Problem, list[Path]]:
    """The problem, and its files, of which the first names the run. Options replace what a file says."""
    changes: dict[str, Any] = {"soc_start": soc[0], "soc_end": soc[1]} if soc else {}
    if ambient_degc is not None:
        changes["ambient_degc"] = ambient_degc
    cell_files = [cell_file(cell, Path())] if cell else []
    cells: dict[str, Any] = {"cell": cell_files[0]} if cell else {}
    if file:
        problem, files = read_problem(file)
        return problem.replace(charge=problem.charge.replace(**changes), **cells), files + cell_files
    if not (cell and soc):
        raise InputError("give a problem file, or both --cell and --soc, as in: --cell nmc-5ah --soc 0.1 0.8")
    return Problem(charge=Charge(**changes), **cells), cell_files


def saved(problem_file: Path | None) -> dict[str, Any]:
    """What else a saved result or table says, where one is given as the problem."""
    return read_data(problem_file) if problem_file and problem_file.suffix.lower() == ".json" else {}


def output_folder(out: Path | None, inputs: list[Path], suffix: str, outputs: Iterable[str]) -> Path:
    """Where this run's files go. It is checked before the work starts."""
    folder = out or Path("results", inputs[0].stem + suffix)
    refuse_overwriting(inputs, [folder / name for name in outputs])
    if any(map(is_file, (folder, *folder.parents))):
        raise InputError("isn't a folder; choose another --out", file=folder)
    return folder


def plot_beside(file: Path) -> Path:
    if file.is_dir() or not file.name or file.suffix.lower() == ".png":
        raise InputError("must name a file such as cell.toml", "--out")
    return file.with_suffix(".png")


def solver_from_options(solver: str | None, seed: int | None, stages: int | None) -> Solver:
    settings = load_solver(solver if solver is not None else "ipopt" if stages is None else "staged")
    if stages is not None:
        if not hasattr(settings, "stages"):
            raise InputError(f"{settings.name} has no stages; drop this, or use --solver staged", "--stages")
        settings = settings.replace(stages=stages)
    return seeded(settings, seed)


def seeded(settings: S, seed: int | None) -> S:
    """A seed means nothing to a solver that has none, so scripts may always pass one."""
    return settings.replace(seed=seed) if seed is not None and hasattr(settings, "seed") else settings


def deliver(result: Result, folder: Path, no_plot: bool, as_json: bool) -> None:
    """Write and print a result, and exit with its status."""
    remove_earlier(folder / RESULT_FILE, [PROFILE_PLOT, POLICY_PLOT])
    result.save(folder)
    if result.profile and not no_plot:
        plot(result, folder / PROFILE_PLOT)
        if result.policy:
            plot_policy(result, folder / POLICY_PLOT)
    if as_json:
        print_json(result.to_data())
    else:
        print_result(result)
    finish([result], folder, RESULT_FILES)


def finish(results: Sequence[Verdict], folder: Path, names: Iterable[str]) -> None:
    """Say each warning and failure once, and what was written. Exit with 0 if any result keeps the limits."""
    say_concerns(results)
    say(f"Wrote {', '.join(name for name in names if (folder / name).exists())} to {folder}")
    raise typer.Exit(0 if any(result.ok for result in results) else 1)
