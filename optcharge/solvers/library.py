"""Solvers by name, and their settings from files."""

from pathlib import Path
from typing import Any

from optcharge.files.errors import InputError, blaming, suggestion
from optcharge.files.reading import is_file, read_input
from optcharge.solvers.cccv import Cccv
from optcharge.solvers.dp.solver import Dp
from optcharge.solvers.ga.solver import Ga
from optcharge.solvers.nlp.ipopt import Ipopt
from optcharge.solvers.nlp.pyomo.solver import Pyomo
from optcharge.solvers.solver import Solver
from optcharge.solvers.staged.solver import Staged

SOLVERS: dict[str, type[Solver]] = {solver.name: solver for solver in (Ipopt, Pyomo, Dp, Ga, Staged, Cccv)}


def load_solver(solver: str | Path) -> Solver:
    """A solver at its defaults from its name, or with the settings of a solver file or a saved result."""
    if isinstance(solver, str) and solver in SOLVERS:
        return SOLVERS[solver]()
    path = Path(solver)
    if not path.suffix and not is_file(path):
        raise InputError(f"'{solver}' is neither a file nor a solver; {suggestion(solver, SOLVERS)}", "solver")
    with blaming(path):
        return _from_data(read_input(path, "solver"))


def as_solver(solver: Solver | str | Path) -> Solver:
    """A solver, however it was given."""
    if not isinstance(solver, Solver | str | Path):
        raise InputError("must be a name, a file, or settings such as Ipopt()", "solver")
    return solver if isinstance(solver, Solver) else load_solver(solver)


def _from_data(data: dict[str, Any]) -> Solver:
    name = data.pop("solver", None)
    if not isinstance(name, str) or name not in SOLVERS:
        state = "is missing" if name is None else f"{name!r} is unknown"
        raise InputError(f"{state}; {suggestion(name or '?', SOLVERS)}", "solver")
    return SOLVERS[name](**data)
