"""The options, inputs and outputs that commands have in common."""

import functools
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from optcharge.cells.library import cell_file
from optcharge.files.errors import InputError, InputWarning, warn
from optcharge.files.reading import is_file, read_data
from optcharge.files.writing import json_text, refuse_overwriting, remove_earlier
from optcharge.problem.problem import Charge, Problem, read_problem
from optcharge.registry.names import SOLVERS, load_solver
from optcharge.report.plot import plot
from optcharge.report.policy_plot import plot_policy
from optcharge.report.terminal import Verdict, print_result, say, say_concerns
from optcharge.simulation.result import POLICY_FILE, PROFILE_FILE, RESULT_FILE, Result
from optcharge.solvers.base import Solver

S = TypeVar("S", bound=Solver)

PROFILE_PLOT, POLICY_PLOT = "profile.png", "policy.png"
RESULT_FILES = (RESULT_FILE, PROFILE_FILE, POLICY_FILE, PROFILE_PLOT, POLICY_PLOT)

ProblemFile = Annotated[
    Path | None,
    typer.Argument(metavar="[PROBLEM]", help="A problem file, or a result.json to run again."),
]
CellOption = Annotated[
    str | None, typer.Option("--cell", metavar="NAME|FILE", help="A built-in cell or a cell file.")
]
SocOption = Annotated[
    tuple[float, float] | None, typer.Option("--soc", metavar="START END", help="SOC, from 0 to 1.")
]
AmbientOption = Annotated[
    float | None, typer.Option("--ambient-degc", help="The ambient temperature. [default: 25]")
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Where to write. [default: under results/]"),
]
SolverOption = Annotated[
    str | None,
    typer.Option(
        "--solver", metavar="NAME|FILE", help=f"{', '.join(SOLVERS)}, or a file. [default: ipopt]"
    ),
]
SeedOption = Annotated[int | None, typer.Option("--seed", help="The seed of a stochastic solver.")]
StagesOption = Annotated[
    int | None, typer.Option("--stages", help="At most this many stages, by the staged solver.")
]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", help="How many processes. [default: one a core]")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
]
FeedbackOption = Annotated[
    bool, typer.Option("--feedback", help="Go on until a derived cell's DFN keeps the limits.")
]
NoPlotOption = Annotated[bool, typer.Option("--no-plot", help="Draw no plot.")]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")
]


def reporting_bad_input(command: Callable[..., None]) -> Callable[..., None]:
    """Make an InputError one line and exit status 2, and an InputWarning one line."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            with _saying_warnings():
                command(**options)
        except InputError as error:
            error.file = error.file or str(options.get("problem_file") or "")
            say(f"Error: {error}")
            if options["as_json"]:
                print_json(
                    {"error": str(error), "file": error.file or None, "key": error.key or None}
                )
            raise typer.Exit(2) from None

    return run


@contextmanager
def _saying_warnings() -> Iterator[None]:
    """Say each InputWarning once, as it arises. Other warnings are shown as Python would."""
    said: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, *details: Any, **named: Any) -> None:
        if not isinstance(message, InputWarning):
            show_other(message, *details, **named)
        elif str(message) not in said:
            said.add(str(message))
            say(f"Warning: {message}")

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def warn_of_unused(options: Mapping[str, Any], reason: str) -> None:
    """Warn that each of these options, by its flag, has no effect. One that is None wasn't given."""
    for flag, value in options.items():
        if value is not None:
            warn(f"has no effect {reason}", flag)


class Command(TyperCommand):
    """Warns of an option that is given twice. Under --json, one that can't be parsed gives a JSON value too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        as_json = "--json" in args
        try:
            self._warn_of_repeats(ctx, args)
            return super().parse_args(ctx, args)
        except Exception as error:
            if as_json and hasattr(error, "format_message"):
                print_json({"error": error.format_message(), "file": None, "key": None})
            raise

    def _warn_of_repeats(self, ctx: Any, args: list[str]) -> None:
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, count in Counter(given).items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                last = values[option.name or ""]
                shown = " ".join(last) if isinstance(last, tuple) else last
                say(
                    f"Warning: {option.opts[0]}: is given {count} times; only the last, {shown}, is used"
                )


def print_json(data: dict[str, Any]) -> None:
    sys.stdout.write(json_text(data))


def problem_from_options(
    file: Path | None, cell: str | None, soc: tuple[float, float] | None, ambient_degc: float | None
) -> tuple[Problem, list[Path]]:
    """The problem, and its files, of which the first names the run. Options replace what a file says."""
    changes: dict[str, Any] = {"soc_start": soc[0], "soc_end": soc[1]} if soc else {}
    if ambient_degc is not None:
        changes["ambient_degc"] = ambient_degc
    if cell == "":
        warn("is empty, so it has no effect", "--cell")
    cell_files = [cell_file(cell, Path())] if cell else []
    cells: dict[str, Any] = {"cell": cell_files[0]} if cell else {}
    if file:
        problem, files = read_problem(file)
        return problem.replace(
            charge=problem.charge.replace(**changes), **cells
        ), files + cell_files
    if not (cell and soc):
        raise InputError(
            "give a problem file, or both --cell and --soc, as in: --cell nmc-5ah --soc 0.1 0.8"
        )
    return Problem(charge=Charge(**changes), **cells), cell_files


def saved(problem_file: Path | None) -> dict[str, Any]:
    """What else a saved result or table says, where one is given as the problem."""
    return (
        read_data(problem_file) if problem_file and problem_file.suffix.lower() == ".json" else {}
    )


def output_folder(
    out: Path | None, inputs: list[Path], suffix: str, outputs: Iterable[str]
) -> Path:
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
    settings = load_solver(
        solver if solver is not None else "ipopt" if stages is None else "staged"
    )
    if stages is not None:
        if not hasattr(settings, "stages"):
            raise InputError(
                f"{settings.name} has no stages; drop this, or use --solver staged", "--stages"
            )
        settings = settings.replace(stages=stages)
    if not is_stochastic(settings):
        warn_of_unused({"--seed": seed}, f"on {settings.name}, which isn't stochastic")
    return seeded(settings, seed)


def is_stochastic(settings: Solver) -> bool:
    """Whether another seed may give another charge."""
    return len(settings.with_seeds(2)) > 1


def seeded(settings: S, seed: int | None) -> S:
    """These settings with this seed, if they have one."""
    return (
        settings.replace(seed=seed) if seed is not None and hasattr(settings, "seed") else settings
    )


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
