"""The options of commands that run a controller in closed loop."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from optcharge.cells.cell import Cell
from optcharge.cells.library import cell_file, load_cell
from optcharge.cli.inputs import seeded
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
    """Return the plant, or None if it is the problem's own cell, and any file that it is from."""
    if plant == "":
        warn("is empty, so it has no effect", "--plant")
    files = [cell_file(plant, Path())] if plant else []
    if not files and resistance_scale == capacity_scale == 1:
        return None, []
    cell = load_cell(files[0]) if files else problem.cell
    return cell.aged(resistance_scale, capacity_scale), files


def controller_from_options(controller: str, seed: int | None) -> Controller:
    """Return the settings of the controller of this name or file, with any seed."""
    return seeded(load_controller(controller), seed)


def labelled_controllers(
    controllers: list[str] | None, taken: Collection[str] = ()
) -> dict[str, Controller]:
    """Return each controller under a label of its own, which is none of those that are `taken`."""
    by_label: dict[str, Controller] = {}
    for controller in controllers or ():
        # There is a solver called cccv too.
        name = "cccv loop" if controller == "cccv" else Path(controller).stem
        label = name
        number = 1
        while label in by_label or label in taken:
            number += 1
            label = f"{name} ({number})"
        by_label[label] = load_controller(controller)
    return by_label
