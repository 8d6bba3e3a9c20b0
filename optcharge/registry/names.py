"""Finds a solver or a controller by its name, or reads its settings from a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optcharge.controllers.base import Controller
from optcharge.controllers.cccv import CccvController
from optcharge.controllers.ctcv import Ctcv
from optcharge.controllers.fuzzy.controller import Fuzzy
from optcharge.controllers.linear_mpc import LinearMpc
from optcharge.controllers.nmpc import Nmpc
from optcharge.controllers.yan.controller import GaMpc
from optcharge.files.errors import InputError, blaming, suggestion
from optcharge.files.reading import is_file, read_input
from optcharge.registry.unused_settings import warn_of_unused_settings
from optcharge.solvers.base import Solver
from optcharge.solvers.cccv import Cccv
from optcharge.solvers.dp.solver import Dp
from optcharge.solvers.ga.solver import Ga
from optcharge.solvers.nlp.ipopt import Ipopt
from optcharge.solvers.nlp.pyomo.solver import Pyomo
from optcharge.solvers.staged.solver import Staged

SOLVERS: dict[str, type[Solver]] = {
    solver.name: solver for solver in (Ipopt, Pyomo, Dp, Ga, Staged, Cccv, Nmpc)
}
CONTROLLERS: dict[str, type[Solver]] = {
    controller.name: controller
    for controller in (Nmpc, GaMpc, LinearMpc, Fuzzy, Ctcv, CccvController)
}


def load_solver(solver: str | Path) -> Solver:
    """Return a solver's settings, by name or from a file. Any controller can stand as a solver.

    Args:
        solver: A name such as "ipopt", or the path of a solver file or of a saved result.

    Returns:
        The settings that the file holds. A name gives the defaults.

    Raises:
        InputError: The name is unknown, or the file is missing or bad.
    """
    return _load(solver, "solver", CONTROLLERS | SOLVERS)


def load_controller(controller: str | Path) -> Controller:
    """Return a controller's settings, by name or from a file.

    Args:
        controller: A name such as "nmpc", or the path of a controller file or of a saved result.

    Returns:
        The settings that the file holds. A name gives the defaults.

    Raises:
        InputError: The name is unknown, or the file is missing or bad.
    """
    settings = _load(controller, "controller", CONTROLLERS)
    assert isinstance(settings, Controller)
    return settings


def as_solver(solver: Solver | str | Path) -> Solver:
    """Return a solver's settings however they were given, and warn of any with no effect."""
    if not isinstance(solver, Solver | str | Path):
        raise InputError("must be a name, a file, or settings such as Ipopt()", "solver")
    settings = solver if isinstance(solver, Solver) else load_solver(solver)
    warn_of_unused_settings(settings)
    return settings


def as_controller(controller: Controller | str | Path) -> Controller:
    """Return a controller's settings however they were given, and warn of any with no effect."""
    if not isinstance(controller, Controller | str | Path):
        raise InputError("must be a name, a file, or settings such as Nmpc()", "controller")
    settings = controller if isinstance(controller, Controller) else load_controller(controller)
    warn_of_unused_settings(settings)
    return settings


def _load(given: str | Path, kind: str, known: Mapping[str, type[Solver]]) -> Solver:
    """The settings of a name or a file. `kind` is "solver" or "controller", for messages."""
    if isinstance(given, str) and given in known:
        return known[given]()
    path = Path(given)
    if not path.suffix and not is_file(path):
        reason = f"'{given}' is neither a file nor a {kind}; {suggestion(given, known)}"
        raise InputError(reason, kind)
    with blaming(path):
        return _from_data(read_input(path, "solver"), kind, known)


def _from_data(data: dict[str, Any], kind: str, known: Mapping[str, type[Solver]]) -> Solver:
    """The settings in a file's keys, one of which names the solver or the controller."""
    if "controller" in data:
        name_key = "controller"
        known = CONTROLLERS  # "cccv" names both a solver and a controller.
    elif "solver" in data:
        name_key = "solver"
    else:
        name_key = kind
    name = data.pop(name_key, None)
    if not isinstance(name, str) or name not in known:
        fault = "is missing" if name is None else f"{name!r} is not a known {kind}"
        raise InputError(f"{fault}; {suggestion(name or '?', known)}", name_key)
    return known[name](**data)
