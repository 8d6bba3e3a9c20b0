"""The whole program and its exact derivatives, assembled from those of one point.

CasADi could differentiate the mapped program itself, but finding its sparsity takes longer than solving it.
"""

from typing import Any

import casadi as ca

from optcharge.solvers.nlp.point import PointEquations
from optcharge.solvers.nlp.trajectory import DEGREE


class Assembly:
    """The point's derivatives, taken once."""

    def __init__(self, point: PointEquations) -> None:
        c = self._point = point
        inputs = [c.variables, c.place, c.shared]
        multipliers = [ca.SX.sym("rows", c.rows.numel()), ca.SX.sym("time"), ca.SX.sym("cost")]
        lagrangian = ca.dot(ca.vertcat(*multipliers), ca.vertcat(c.rows, c.time, c.cost))
        self._cost = ca.Function("cost", inputs, [c.cost])
        self._rows = ca.Function("rows", inputs, [c.rows, c.time])
        self._gradient = ca.Function("gradient", inputs, [c.cost, ca.gradient(c.cost, c.variables)])
        derivatives = [ca.jacobian(c.rows, c.variables), ca.jacobian(c.time, c.variables).T]
        self._jacobian = ca.Function("jacobian", inputs, [c.rows, c.time, *derivatives])
        self._hessian = ca.Function(
            "hessian", inputs + multipliers, [ca.hessian(lagrangian, c.variables)[0]]
        )

    def program(self, intervals: int) -> tuple[dict[str, ca.MX], dict[str, Any]]:
        """`nlpsol`'s problem and derivative options. Its parameters are what the points share, then the places."""
        c, points = self._point, intervals * DEGREE + 1
        spread = c.spread(intervals)
        x = ca.MX.sym("x", spread.size2())
        p = ca.MX.sym("p", c.shared.numel() + points * c.place.numel())
        weights, places = ca.vertsplit(p, [0, c.shared.numel(), p.numel()])
        inputs = [ca.reshape(spread @ x, -1, points), ca.reshape(places, -1, points), weights]
        gather = ca.MX(spread.T)

        def constraints(rows: ca.MX, times: ca.MX) -> ca.MX:
            return ca.vertcat(ca.vec(rows), ca.sum2(times))

        def diagonal(blocks: ca.MX, pattern: ca.Sparsity) -> ca.MX:
            """Blocks side by side hold their entries in the same order as blocks down a diagonal."""
            return ca.sparsity_cast(blocks, ca.kron(ca.Sparsity.diag(points), pattern))

        costs, gradients = self._gradient.map(points)(*inputs)
        gradient = ca.Function(
            "grad_f", [x, p], [ca.sum2(costs), ca.densify(gather @ ca.vec(gradients))]
        )

        rows, times, row_blocks, time_gradients = self._jacobian.map(points)(*inputs)
        by_point = ca.vertcat(
            diagonal(row_blocks, self._jacobian.sparsity_out(2)), ca.vec(time_gradients).T
        )
        jacobian = ca.Function("jac_g", [x, p], [constraints(rows, times), by_point @ spread])

        cost_multiplier, multipliers = ca.MX.sym("cost"), ca.MX.sym("rows", by_point.size1())
        row_multipliers = ca.reshape(multipliers[:-1, :], c.rows.numel(), points)
        blocks = self._hessian.map(points)(
            *inputs, row_multipliers, multipliers[-1], cost_multiplier
        )
        curvature = ca.triu(gather @ diagonal(blocks, self._hessian.sparsity_out(0)) @ spread)
        hessian = ca.Function("hess_lag", [x, p, cost_multiplier, multipliers], [curvature])

        objective = ca.sum2(self._cost.map(points)(*inputs))
        problem = {
            "x": x,
            "p": p,
            "f": objective,
            "g": constraints(*self._rows.map(points)(*inputs)),
        }
        return problem, {
            "grad_f": gradient,
            "jac_g": jacobian,
            "hess_lag": hessian,
            "no_nlp_grad": True,
            "calc_lam_p": False,
        }
