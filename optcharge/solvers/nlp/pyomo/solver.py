"""The same program as `ipopt` solves, written as a Pyomo model and solved through cyipopt."""

import importlib
from typing import Any, ClassVar

from optcharge.files.errors import NotInstalledError
from optcharge.ocp.ocp import Ocp
from optcharge.solvers.nlp.collocation import Collocation
from optcharge.solvers.nlp.refinement import Collocating, Solution
from optcharge.solvers.nlp.trajectory import Trajectory


class Pyomo(Collocating):
    """Needs the `pyomo` extra. Its settings are those of `Ipopt`."""

    name: ClassVar[str] = "pyomo"

    def check_installed(self) -> None:
        for module in ("pyomo.environ", "cyipopt"):
            try:
                importlib.import_module(module)
            except ImportError as error:
                install = (
                    'pip install pyomo cyipopt-wheels (or, in a checkout, pip install ".[pyomo]")'
                )
                raise NotInstalledError(
                    f"the pyomo solver needs an extra ({error}); run: {install}"
                ) from None

    def backend(self, collocation: Collocation, intervals: int) -> "PyomoBackend":
        return PyomoBackend(collocation, self.ipopt_options())


class PyomoBackend:
    """Writes a model for each mesh, and solves it."""

    def __init__(self, collocation: Collocation, options: dict[str, Any]) -> None:
        from optcharge.solvers.nlp.pyomo.model import ModelWriter

        self._collocation, self._options = collocation, options
        self.writer = ModelWriter(self._collocation)

    def __call__(self, ocp: Ocp, start: Trajectory) -> Solution:
        return self.solve(ocp, self.writer.model(ocp, start), start)

    def solve(self, ocp: Ocp, model: Any, start: Trajectory) -> Solution:
        from optcharge.solvers.nlp.pyomo.bridge import solve_model

        converged, message, scaled = solve_model(model, self._options)
        trajectory, (_, size) = (
            self.writer.trajectory(model, start.mesh),
            self._collocation.scaled_weights(ocp),
        )
        objective = (scaled - self._collocation.roughness(trajectory)) * size
        return Solution(trajectory, converged, f"IPOPT stopped: {message}", objective, size)
