"""The whole program and its exact derivatives, assembled from those of one collocation point.

CasADi could differentiate the mapped program itself, but finding its sparsity takes longer than
solving it.
"""

from typing import Any, NamedTuple

import casadi as ca

from optcharge.solvers.nlp.point import PointEquations
from optcharge.solvers.nlp.trajectory import DEGREE


class _MeshSymbols(NamedTuple):
    """The program's symbols on a mesh of one size.

    Attributes:
        variables: The program's variables.
        parameters: What the points share, and then each point's place.
        point_count: How many points there are, with the start.
        point_arguments: The arguments of a point's function that is mapped over them.
        spread: The matrix from the program's variables to those of every point.
        gather: Its transpose, which sums the points' derivatives into the program's.
    """

    variables: ca.MX
    parameters: ca.MX
    point_count: int
    point_arguments: list[ca.MX]
    spread: ca.DM
    gather: ca.MX


class Assembly:
    """The derivatives of one point, taken once, from which the program on any mesh is built."""

    def __init__(self, point: PointEquations) -> None:
        self._point = point
        arguments = [point.variables, point.place, point.shared]
        self._cost = ca.Function("cost", arguments, [point.cost])
        self._rows = ca.Function("rows", arguments, [point.rows, point.time])

        cost_gradient = ca.gradient(point.cost, point.variables)
        self._gradient = ca.Function("gradient", arguments, [point.cost, cost_gradient])

        row_jacobian = ca.jacobian(point.rows, point.variables)
        time_gradient = ca.jacobian(point.time, point.variables).T
        results = [point.rows, point.time, row_jacobian, time_gradient]
        self._jacobian = ca.Function("jacobian", arguments, results)
        self._jacobian_pattern = row_jacobian.sparsity()

        multipliers = [ca.SX.sym("rows", point.rows.numel()), ca.SX.sym("time"), ca.SX.sym("cost")]
        terms = ca.vertcat(point.rows, point.time, point.cost)
        lagrangian = ca.dot(ca.vertcat(*multipliers), terms)
        hessian, _ = ca.hessian(lagrangian, point.variables)
        self._hessian = ca.Function("hessian", arguments + multipliers, [hessian])
        self._hessian_pattern = hessian.sparsity()

    def program(self, intervals: int) -> tuple[dict[str, ca.MX], dict[str, Any]]:
        """Return the problem for `casadi.nlpsol`, and the options that give it its derivatives.

        The parameters are what the points share, and then each point's place. The constraints are
        each point's rows, and then the total time.
        """
        symbols = self._symbols(intervals)
        costs = self._cost.map(symbols.point_count)(*symbols.point_arguments)
        rows, times = self._rows.map(symbols.point_count)(*symbols.point_arguments)
        problem = {
            "x": symbols.variables,
            "p": symbols.parameters,
            "f": ca.sum2(costs),
            "g": _constraints(rows, times),
        }
        derivatives = {
            "grad_f": self._objective_gradient(symbols),
            "jac_g": self._constraint_jacobian(symbols),
            "hess_lag": self._lagrangian_hessian(symbols),
            "no_nlp_grad": True,
            "calc_lam_p": False,
        }
        return problem, derivatives

    def _symbols(self, intervals: int) -> _MeshSymbols:
        point_count = intervals * DEGREE + 1
        spread = self._point.spread(intervals)
        shared_count = self._point.shared.numel()
        variables = ca.MX.sym("x", spread.size2())
        parameters = ca.MX.sym("p", shared_count + point_count * self._point.place.numel())
        shared, places = ca.vertsplit(parameters, [0, shared_count, parameters.numel()])
        point_arguments = [
            ca.reshape(spread @ variables, -1, point_count),
            ca.reshape(places, -1, point_count),
            shared,
        ]
        gather = ca.MX(spread.T)
        return _MeshSymbols(variables, parameters, point_count, point_arguments, spread, gather)

    def _objective_gradient(self, symbols: _MeshSymbols) -> ca.Function:
        costs, gradients = self._gradient.map(symbols.point_count)(*symbols.point_arguments)
        gradient = ca.densify(symbols.gather @ ca.vec(gradients))
        arguments = [symbols.variables, symbols.parameters]
        return ca.Function("grad_f", arguments, [ca.sum2(costs), gradient])

    def _constraint_jacobian(self, symbols: _MeshSymbols) -> ca.Function:
        at_points = self._jacobian.map(symbols.point_count)
        rows, times, blocks, time_gradients = at_points(*symbols.point_arguments)
        row_jacobian = _block_diagonal(blocks, self._jacobian_pattern, symbols.point_count)
        jacobian = ca.vertcat(row_jacobian, ca.vec(time_gradients).T) @ symbols.spread
        arguments = [symbols.variables, symbols.parameters]
        return ca.Function("jac_g", arguments, [_constraints(rows, times), jacobian])

    def _lagrangian_hessian(self, symbols: _MeshSymbols) -> ca.Function:
        rows_per_point = self._point.rows.numel()
        cost_multiplier = ca.MX.sym("cost")
        multipliers = ca.MX.sym("rows", rows_per_point * symbols.point_count + 1)
        row_multipliers = ca.reshape(multipliers[:-1, :], rows_per_point, symbols.point_count)
        time_multiplier = multipliers[-1]
        blocks = self._hessian.map(symbols.point_count)(
            *symbols.point_arguments, row_multipliers, time_multiplier, cost_multiplier
        )
        by_point = _block_diagonal(blocks, self._hessian_pattern, symbols.point_count)
        upper_triangle = ca.triu(symbols.gather @ by_point @ symbols.spread)
        arguments = [symbols.variables, symbols.parameters, cost_multiplier, multipliers]
        return ca.Function("hess_lag", arguments, [upper_triangle])


def _constraints(rows: ca.MX, times: ca.MX) -> ca.MX:
    """The program's constraints, from a column of rows and a time for each point."""
    return ca.vertcat(ca.vec(rows), ca.sum2(times))


def _block_diagonal(blocks: ca.MX, pattern: ca.Sparsity, count: int) -> ca.MX:
    """Blocks that lie side by side, put down a diagonal. Their entries stay in the same order."""
    return ca.sparsity_cast(blocks, ca.kron(ca.Sparsity.diag(count), pattern))
