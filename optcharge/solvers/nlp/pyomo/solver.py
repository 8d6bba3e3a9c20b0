"""The same program as `ipopt` solves, written as a Pyomo model and solved through cyipopt."""

import importlib
from typing import Any, ClassVar

from optcharge.files.errors import NotInstalledError
from optcharge.solvers.march import Path
from optcharge.solvers.nlp.collocation import Collocation, Trajectory
from optcharge.solvers.nlp.refinement import Collocating, Solution
from optcharge.solvers.task import Task


class Pyomo(Collocating):
    """Needs the `pyomo` extra. Its settings are those of `Ipopt`."""

    name: ClassVar[str] = "pyomo"

    def check_installed(self) -> None:
        for module in ("pyomo.environ", "cyipopt"):
            try:
                importlib.import_module(module)
            except ImportError as error:
                install = 'pip install pyomo cyipopt-wheels (or, in a checkout, pip install ".[pyomo]")'
                raise NotInstalledError(f"the pyomo solver needs an extra ({error}); run: {install}") from None

    def backend(self, task: Task, guess: Path, intervals: int) -> "PyomoBackend":
        return PyomoBackend(task, guess, self.ipopt_options())


class PyomoBackend:
    """Writes a model for each mesh, and solves it."""

    def __init__(self, task: Task, guess: Path, options: dict[str, Any]) -> None:
        from optcharge.solvers.nlp.pyomo.model import ModelWriter

        self._collocation, self._options = Collocation(task, guess), options
        self.writer = ModelWriter(task, self._collocation)

    def __call__(self, task: Task, start: Trajectory) -> Solution:
        return self.solve(task, self.writer.model(task, start), start)

    def solve(self, task: Task, model: Any, start: Trajectory) -> Solution:
        from optcharge.solvers.nlp.pyomo.bridge import solve_model

        converged, message, scaled = solve_model(model, self._options)
        trajectory, (_, size) = self.writer.trajectory(model, start.mesh), self._collocation.scaled_weights(task)
        objective = (scaled - trajectory.roughness) * size
        return Solution(trajectory, converged, f"IPOPT stopped: {message}", objective, size)
