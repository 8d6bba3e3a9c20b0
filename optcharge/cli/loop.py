"""The options of commands that run a controller."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from optcharge.cells.cell import Cell
from optcharge.cells.library import cell_file, load_cell
from optcharge.cli.shared import seeded
from optcharge.controllers.base import Controller
from optcharge.files.errors import warn
from optcharge.problem.problem import Problem
from optcharge.registry.names import CONTROLLERS, load_controller

NAMES = f"{', '.join(CONTROLLERS)}, or a file."
ControllerOption = Annotated[
    str | None, typer.Option("--controller", metavar="NAME|FILE", help=NAMES)
]
ControllersOption = Annotated[
    list[str] | None,
    typer.Option("--controller", metavar="NAME|FILE", help=f"Run this too; repeat it. {NAMES}"),
]
PlantOption = Annotated[
    str | None,
    typer.Option("--plant", metavar="CELL", help="The cell that is charged, if not the problem's."),
]
ResistanceOption = Annotated[float, typer.Option(help="Multiplies the plant's resistances.")]
CapacityOption = Annotated[float, typer.Option(help="Multiplies the plant's capacity.")]
VoltageNoiseOption = Annotated[
    float, typer.Option(help="The standard deviation of the voltage sensor.")
]
TemperatureNoiseOption = Annotated[
    float, typer.Option(help="The standard deviation of the temperature sensor.")
]
CurrentNoiseOption = Annotated[
    float, typer.Option(help="The standard deviation of the current sensor.")
]
SeedOption = Annotated[
    int | None, typer.Option("--seed", help="The seed of the noise and of a stochastic controller.")
]


def plant_from_options(
    problem: Problem, plant: str | None, resistance_scale: float, capacity_scale: float
) -> tuple[Cell | None, list[Path]]:
    """The plant, if it isn't the problem's own cell, and its file."""
    if plant == "":
        warn("is empty, so it has no effect", "--plant")
    files = [cell_file(plant, Path())] if plant else []
    if not files and resistance_scale == capacity_scale == 1:
        return None, []
    return (load_cell(files[0]) if files else problem.cell).aged(
        resistance_scale, capacity_scale
    ), files


def controller_from_options(controller: str, seed: int | None) -> Controller:
    return seeded(load_controller(controller), seed)


def labelled(controllers: list[str] | None, taken: Collection[str] = ()) -> dict[str, Controller]:
    """Each controller under a label of its own. The controller `cccv` is told from the solver of that name."""
    entrants: dict[str, Controller] = {}
    for controller in controllers or ():
        name = "cccv loop" if controller == "cccv" else Path(controller).stem
        label = name
        number = 1
        while label in entrants or label in taken:
            number += 1
            label = f"{name} ({number})"
        entrants[label] = load_controller(controller)
    return entrants
