"""The arguments and options that several commands share, as annotations for Typer."""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.registry.names import SOLVERS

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
