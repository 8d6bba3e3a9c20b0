"""Newton's method on a program's optimality conditions, for a start that is all but the answer.

An interior point can't start on a limit, and IPOPT takes longer to set itself up than this takes to finish. So
complementarity is written as a smooth equation (Fischer and Burmeister), and the steps are whole ones. Nothing here
makes it converge from far away: it then gives up, and IPOPT takes over.
"""

import contextlib
import io
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.casadi_calls import Caller

MOST_STEPS = 15
STIFFEST = 1e8  # An equation is a penalty this stiff within one step. The next step sees what that left over.
GAP_SCALE = 0.03  # Of a gap beside its multiplier, in choosing which of the two is to vanish.
FAR = 1e6  # The gap to a bound that isn't there.


class Answer(NamedTuple):
    variables: Array
    objective: float
    rows: Array
    multipliers: Array  # Of the variables' bounds and then of the rows, signed as CasADi's are.


class Newton:
    """Of a program from `Assembly`, whose last row is the only one with every current in it."""

    def __init__(self, derivatives: dict[str, Any], tolerance: float, barrier: float) -> None:
        x, p = derivatives["jac_g"].mx_in()
        count = x.numel()
        low, high, multipliers = (
            ca.MX.sym(name, count + derivatives["jac_g"].numel_out(0)) for name in "lhm"
        )
        is_equation = low == high

        def conditions(x: ca.MX, multipliers: ca.MX) -> tuple[ca.MX, ...]:
            (objective, gradient), (rows, jacobian) = (
                derivatives["grad_f"](x, p),
                derivatives["jac_g"](x, p),
            )
            above, below = (
                ca.fmin(gap, FAR) for gap in (high - ca.vertcat(x, rows), ca.vertcat(x, rows) - low)
            )
            slopes = gradient + multipliers[:count] + jacobian.T @ multipliers[count:]
            return (
                objective,
                rows,
                jacobian,
                slopes,
                ca.fmin(above, below),
                2 * (above <= below) - 1,
            )

        _, _, jacobian, slopes, gap, side = conditions(x, multipliers)
        # Each multiplier changes by `stiffness` times the change in its row, plus `shift`.
        room, price = GAP_SCALE * gap, side * multipliers
        root = ca.sqrt(room**2 + price**2 + 2 * GAP_SCALE * barrier)
        by_price = ca.fmax(1 - price / root, GAP_SCALE / STIFFEST)
        stiffness = (
            is_equation * STIFFEST + (1 - is_equation) * GAP_SCALE * (1 - room / root) / by_price
        )
        shift = side * (
            (1 - is_equation) * (root - room - price) / by_price - is_equation * STIFFEST * gap
        )

        upper, local, dense = (
            derivatives["hess_lag"](x, p, 1, multipliers[count:]),
            jacobian[:-1, :],
            jacobian[-1, :],
        )
        matrix = ca.triu2symm(upper) + ca.diag(stiffness[:count])
        matrix += local.T @ (ca.diag(stiffness[count:-1]) @ local)
        matrix += ca.diag(
            1e-14 * ca.fabs(ca.diag(matrix)) + 1e-12
        )  # Round-off would leave pivots of zero.
        sides = ca.horzcat(-slopes - shift[:count] - jacobian.T @ shift[count:], dense.T)
        # The dense row would fill the matrix, so it is put back by Sherman and Morrison's formula.
        step, mend = ca.horzsplit(ca.solve(matrix, ca.densify(sides), "ldl"))
        step -= mend * (dense @ step) / (1 / (stiffness[-1] + 1e-300) + dense @ mend)

        moved = x + step, multipliers + stiffness * ca.vertcat(step, jacobian @ step) + shift
        objective, rows, _, slopes, gap, side = conditions(*moved)
        price = (1 - is_equation) * side * moved[1]
        errors = ca.vertcat(
            ca.fabs(slopes), -gap, -price, ca.fabs(gap * price) * (tolerance / 10 / barrier)
        )
        outputs = [*moved, objective, rows, errors, matrix.nz[:]]
        self._step = Caller(ca.Function("newton", [x, multipliers, p, low, high], outputs))
        self._tolerance, self._pattern = tolerance, matrix.sparsity()
        self._factors = ca.Linsol("inertia", "ldl", self._pattern)

    def __call__(
        self, x: Array, parameters: Array, low: Array, high: Array, multipliers: Array
    ) -> Answer | None:
        """A local minimum, if one is found. `low` and `high` are of the variables and then of the rows."""
        with contextlib.redirect_stderr(
            io.StringIO()
        ):  # CasADi warns of a zero pivot, which here only means giving up.
            return self._solved(x, parameters, low, high, multipliers)

    def _solved(
        self, x: Array, parameters: Array, low: Array, high: Array, multipliers: Array
    ) -> Answer | None:
        for _ in range(MOST_STEPS):
            x, multipliers, objective, rows, errors, matrix = self._step(
                x, multipliers, parameters, low, high
            )
            if not np.isfinite(error := errors.max()):
                break
            if error <= self._tolerance:
                self._factors.nfact(curvature := ca.DM(self._pattern, matrix[0].tolist()))
                if self._factors.neig(curvature):
                    break  # A saddle meets the same conditions.
                return Answer(
                    x[0].clip(low[: x.size], high[: x.size]),
                    objective.item(),
                    rows[0],
                    multipliers[0],
                )
        return None
