"""Solves any smooth Pyomo model with cyipopt, from wheels alone.

Pyomo's own cyipopt plug-in needs a compiled library that pip doesn't supply. So Pyomo writes the model as .nl,
CasADi reads that, and its exact sparse derivatives go to cyipopt.
"""

import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import casadi as ca
import cyipopt
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from optcharge.files.errors import UnsupportedError
from optcharge.numerics.casadi_calls import call

CONVERGED = (0, 1)  # IPOPT's "solved" and "solved to an acceptable level".


def solve_model(model: pyo.ConcreteModel, options: dict[str, Any]) -> tuple[bool, str, float]:
    """Solve in place. Returns whether IPOPT converged, its message, and the scaled objective."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise UnsupportedError(
            f"needs one active objective, not {len(objectives)}; deactivate the others", "model"
        )
    program = ca.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w") as stream:
            # With defined variables, Pyomo 6.11 drops the 2 from a named expression 2·x on its second use.
            plain = {
                "export_defined_variables": False,
                "scale_model": False,
                "linear_presolve": False,
            }
            variables = NLWriter().write(model, stream, **plain).variables
        if discrete := [variable.name for variable in variables if not variable.is_continuous()]:
            raise UnsupportedError(
                f"IPOPT takes continuous variables only, and {discrete[0]} isn't one", "model"
            )
        try:
            program.import_nl(str(path))
        except RuntimeError as error:
            raise UnsupportedError(
                f"has an operation that can't be read ({str(error).split(': ')[-1]})", "model"
            ) from None

    scales = np.array([model.scaling_factor.get(variable, 1.0) for variable in variables])
    x = ca.SX.sym("x", len(variables))
    whole = ca.Function("whole", [ca.vcat(program.x)], [program.f, ca.vcat(program.g)]).expand()
    objective, constraints = ca.cse(list(whole(x / scales)))
    callbacks = _callbacks(x, objective * model.scaling_factor.get(objectives[0], 1.0), constraints)
    bounds = (
        np.multiply(program.x_lb, scales),
        np.multiply(program.x_ub, scales),
        program.g_lb,
        program.g_ub,
    )
    problem = cyipopt.Problem(len(variables), constraints.numel(), callbacks, *bounds)
    for key, value in options.items():
        problem.add_option(key, value)
    solution, info = problem.solve(np.multiply(program.x_init, scales))
    for variable, value in zip(variables, (solution / scales).tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return info["status"] in CONVERGED, info["status_msg"].decode(), info["obj_val"]


def _callbacks(x: ca.SX, objective: ca.SX, constraints: ca.SX) -> SimpleNamespace:
    multipliers, objective_multiplier = (
        ca.SX.sym("multipliers", constraints.numel()),
        ca.SX.sym("objective"),
    )
    jacobian = ca.jacobian(constraints, x)
    hessian = ca.tril(
        ca.hessian(objective_multiplier * objective + ca.dot(multipliers, constraints), x)[0]
    )

    def entries(matrix: ca.SX, *inputs: ca.SX) -> Any:
        function = ca.Function(
            "entries", [x, *inputs], [ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz()))]
        )
        return lambda *values: call(function, *values)[0].ravel()

    def structure(matrix: ca.SX) -> Any:
        return lambda: tuple(
            np.array(indices, dtype=int) for indices in matrix.sparsity().get_triplet()
        )

    value = entries(ca.densify(objective))
    return SimpleNamespace(
        objective=lambda x: value(x)[0],
        gradient=entries(ca.densify(ca.gradient(objective, x))),
        constraints=entries(ca.densify(constraints)),
        jacobian=entries(jacobian),
        jacobianstructure=structure(jacobian),
        hessian=entries(hessian, multipliers, objective_multiplier),
        hessianstructure=structure(hessian),
    )
