"""Solves any smooth Pyomo model with cyipopt, from wheels alone.

Pyomo's own cyipopt plug-in needs a compiled library that pip doesn't supply. So Pyomo writes the
model as .nl, CasADi reads that, and its exact sparse derivatives go to cyipopt.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import cyipopt
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from optcharge.files.errors import UnsupportedError
from optcharge.numerics.arrays import Array
from optcharge.numerics.casadi_calls import call

CONVERGED = (0, 1)  # IPOPT's "solved" and "solved to an acceptable level".
NL_OPTIONS = {
    # With defined variables, Pyomo 6.11 drops the 2 from a named expression 2·x on its second use.
    "export_defined_variables": False,
    "scale_model": False,
    "linear_presolve": False,
}


class IpoptOutcome(NamedTuple):
    """How a solve ended: whether IPOPT converged, its message, and the scaled objective."""

    converged: bool
    message: str
    scaled_objective: float


def solve_model(model: pyo.ConcreteModel, options: dict[str, Any]) -> IpoptOutcome:
    """Solve a model with these options of IPOPT, and leave its variables at the last iterate.

    Raises:
        UnsupportedError: The model hasn't exactly one active objective, or has a discrete variable
            or an operation that CasADi can't read.
    """
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise UnsupportedError(
            f"needs one active objective, not {len(objectives)}; deactivate the others", "model"
        )
    program, variables = _read_into_casadi(model)

    # IPOPT sees the variables and the objective times their scaling factors.
    factors = np.array([model.scaling_factor.get(variable, 1.0) for variable in variables])
    objective_factor = model.scaling_factor.get(objectives[0], 1.0)
    x = ca.SX.sym("x", len(variables))
    unscaled = ca.Function("whole", [ca.vcat(program.x)], [program.f, ca.vcat(program.g)]).expand()
    objective, constraints = ca.cse(list(unscaled(x / factors)))
    problem = cyipopt.Problem(
        n=len(variables),
        m=constraints.numel(),
        problem_obj=_callbacks(x, objective * objective_factor, constraints),
        lb=np.multiply(program.x_lb, factors),
        ub=np.multiply(program.x_ub, factors),
        cl=program.g_lb,
        cu=program.g_ub,
    )
    for key, value in options.items():
        problem.add_option(key, value)

    solution, info = problem.solve(np.multiply(program.x_init, factors))
    for variable, value in zip(variables, (solution / factors).tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return IpoptOutcome(info["status"] in CONVERGED, info["status_msg"].decode(), info["obj_val"])


def _read_into_casadi(model: pyo.ConcreteModel) -> tuple[ca.NlpBuilder, list[Any]]:
    """The model as CasADi's program, and Pyomo's variables in that program's order."""
    program = ca.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w") as stream:
            variables = NLWriter().write(model, stream, **NL_OPTIONS).variables
        for variable in variables:
            if not variable.is_continuous():
                message = f"IPOPT takes continuous variables only, and {variable.name} isn't one"
                raise UnsupportedError(message, "model")
        try:
            program.import_nl(str(path))
        except RuntimeError as error:
            reason = str(error).split(": ")[-1]
            message = f"has an operation that can't be read ({reason})"
            raise UnsupportedError(message, "model") from None
    return program, variables


def _callbacks(x: ca.SX, objective: ca.SX, constraints: ca.SX) -> SimpleNamespace:
    """The functions that cyipopt calls, under the names that it looks for."""
    multipliers = ca.SX.sym("multipliers", constraints.numel())
    objective_multiplier = ca.SX.sym("objective")
    jacobian = ca.jacobian(constraints, x)
    lagrangian = objective_multiplier * objective + ca.dot(multipliers, constraints)
    whole_hessian, _ = ca.hessian(lagrangian, x)
    hessian = ca.tril(whole_hessian)
    objective_entries = _entries(ca.densify(objective), x)
    return SimpleNamespace(
        objective=lambda values: objective_entries(values)[0],
        gradient=_entries(ca.densify(ca.gradient(objective, x)), x),
        constraints=_entries(ca.densify(constraints), x),
        jacobian=_entries(jacobian, x),
        jacobianstructure=lambda: _structure(jacobian),
        hessian=_entries(hessian, x, multipliers, objective_multiplier),
        hessianstructure=lambda: _structure(hessian),
    )


def _entries(matrix: ca.SX, *symbols: ca.SX) -> Callable[..., Array]:
    """A function from the symbols' values to the entries that a sparse matrix stores."""
    stored = ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz()))
    function = ca.Function("entries", list(symbols), [stored])
    return lambda *values: call(function, *values)[0].ravel()


def _structure(matrix: ca.SX) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each of those entries."""
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)
