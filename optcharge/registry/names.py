"""Solvers and controllers by name, and their settings from files. Any controller can stand as a solver."""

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
    """A solver at its defaults from its name, or with the settings of a solver file or a saved result."""
    return _loaded(solver, "solver", CONTROLLERS | SOLVERS)


def load_controller(controller: str | Path) -> Controller:
    """A controller at its defaults from its name, or with the settings of a controller file or a saved result."""
    loaded = _loaded(controller, "controller", CONTROLLERS)
    assert isinstance(loaded, Controller)
    return loaded


def as_solver(solver: Solver | str | Path) -> Solver:
    """A solver, however it was given."""
    if not isinstance(solver, Solver | str | Path):
        raise InputError("must be a name, a file, or settings such as Ipopt()", "solver")
    settings = solver if isinstance(solver, Solver) else load_solver(solver)
    warn_of_unused_settings(settings)
    return settings


def as_controller(controller: Controller | str | Path) -> Controller:
    if not isinstance(controller, Controller | str | Path):
        raise InputError("must be a name, a file, or settings such as Nmpc()", "controller")
    settings = controller if isinstance(controller, Controller) else load_controller(controller)
    warn_of_unused_settings(settings)
    return settings


def _loaded(given: str | Path, kind: str, known: Mapping[str, type[Solver]]) -> Solver:
    if isinstance(given, str) and given in known:
        return known[given]()
    path = Path(given)
    if not path.suffix and not is_file(path):
        raise InputError(
            f"'{given}' is neither a file nor a {kind}; {suggestion(given, known)}", kind
        )
    with blaming(path):
        data: dict[str, Any] = read_input(path, "solver")
        key, known = (
            ("controller", CONTROLLERS)
            if "controller" in data
            else ("solver" if "solver" in data else kind, known)
        )
        name = data.pop(key, None)
        if not isinstance(name, str) or name not in known:
            state = "is missing" if name is None else f"{name!r} is not a known {kind}"
            raise InputError(f"{state}; {suggestion(name or '?', known)}", key)
        return known[name](**data)
