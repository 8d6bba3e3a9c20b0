"""Newton's method on a program's optimality (KKT) conditions, from a start very near the answer.

An interior point can't start on a limit, and IPOPT takes longer to set itself up than this takes to
finish. So complementarity is written as a smooth equation (Fischer and Burmeister), and the steps
are whole ones. Nothing here makes it converge from far away: it then gives up, and IPOPT takes
over.

Bounds and multipliers are those of the variables, and then those of the rows.
"""

import contextlib
import io
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.casadi_calls import Caller

MOST_STEPS = 15
# Within one step, an equation is a penalty this stiff. The next step sees what that left over.
STIFFEST = 1e8
GAP_SCALE = 0.03  # Of a gap beside its multiplier, in choosing which of the two is to vanish.
FAR = 1e6  # The gap to a bound that isn't there.


class Answer(NamedTuple):
    """A local minimum of a program.

    Attributes:
        variables: Their values there.
        objective: Its value there.
        rows: The values of the constraints.
        multipliers: Of the variables' bounds and then of the rows, signed as CasADi's are.
    """

    variables: Array
    objective: float
    rows: Array
    multipliers: Array


class _Conditions(NamedTuple):
    """The terms of the optimality conditions at one iterate.

    Attributes:
        objective: Its value.
        rows: The values of the constraints.
        jacobian: Of the rows.
        lagrangian_gradient: It is zero at an optimum.
        gap: How far each variable and row is inside the nearer of its bounds.
        side: 1 where that is the upper bound, and -1 where it is the lower.
    """

    objective: ca.MX
    rows: ca.MX
    jacobian: ca.MX
    lagrangian_gradient: ca.MX
    gap: ca.MX
    side: ca.MX


class Newton:
    """Solves a program from `Assembly`, whose last row is the only one with every current in it.

    Args:
        derivatives: The functions "grad_f", "jac_g" and "hess_lag", as `casadi.nlpsol` takes them.
        tolerance: The largest error in the conditions that an answer may have.
        barrier: What each gap times its multiplier is driven to, which smooths complementarity.
    """

    def __init__(self, derivatives: dict[str, Any], tolerance: float, barrier: float) -> None:
        step, self._pattern = _NewtonStep(derivatives, tolerance, barrier).function()
        self._step = Caller(step)
        self._tolerance = tolerance
        self._factors = ca.Linsol("inertia", "ldl", self._pattern)

    def __call__(
        self, x: Array, parameters: Array, low: Array, high: Array, multipliers: Array
    ) -> Answer | None:
        """Return a local minimum near the variables `x` and their multipliers, if one is found."""
        # CasADi warns of a zero pivot, which here only means giving up.
        with contextlib.redirect_stderr(io.StringIO()):
            for _ in range(MOST_STEPS):
                results = self._step(x, multipliers, parameters, low, high)
                x, multipliers, objective, rows, errors, matrix_entries = results
                error = errors.max()
                if not np.isfinite(error):
                    return None
                if error <= self._tolerance:
                    if self._is_saddle(matrix_entries[0]):  # It meets the same conditions.
                        return None
                    variables = x[0].clip(low[: x.size], high[: x.size])
                    return Answer(variables, objective.item(), rows[0], multipliers[0])
        return None

    def _is_saddle(self, matrix_entries: Array) -> bool:
        """Whether a step's matrix has a negative eigenvalue."""
        matrix = ca.DM(self._pattern, matrix_entries.tolist())
        self._factors.nfact(matrix)
        return self._factors.neig(matrix) != 0


class _NewtonStep:
    """Writes one step as a CasADi function. The arguments are those of `Newton`."""

    def __init__(self, derivatives: dict[str, Any], tolerance: float, barrier: float) -> None:
        self._derivatives = derivatives
        self._tolerance = tolerance
        self._barrier = barrier
        self._x, self._parameters = derivatives["jac_g"].mx_in()
        self._variable_count = self._x.numel()
        bound_count = self._variable_count + derivatives["jac_g"].numel_out(0)
        self._low = ca.MX.sym("low", bound_count)
        self._high = ca.MX.sym("high", bound_count)
        self._multipliers = ca.MX.sym("multipliers", bound_count)
        self._is_equation = self._low == self._high
        self._is_inequality = 1 - self._is_equation

    def function(self) -> tuple[ca.Function, ca.Sparsity]:
        """Return the step, and the pattern of the matrix that it solves with."""
        before = self._conditions(self._x, self._multipliers)
        stiffness, shift = self._multiplier_response(before)
        matrix = self._condensed_matrix(before.jacobian, stiffness)
        step = self._variable_step(before, matrix, stiffness, shift)

        x = self._x + step
        changes = ca.vertcat(step, before.jacobian @ step)
        multipliers = self._multipliers + stiffness * changes + shift
        after = self._conditions(x, multipliers)
        errors = self._errors(after, multipliers)

        arguments = [self._x, self._multipliers, self._parameters, self._low, self._high]
        results = [x, multipliers, after.objective, after.rows, errors, matrix.nz[:]]
        return ca.Function("newton", arguments, results), matrix.sparsity()

    def _conditions(self, x: ca.MX, multipliers: ca.MX) -> _Conditions:
        count = self._variable_count
        objective, gradient = self._derivatives["grad_f"](x, self._parameters)
        rows, jacobian = self._derivatives["jac_g"](x, self._parameters)
        bounded = ca.vertcat(x, rows)
        gap_above = ca.fmin(self._high - bounded, FAR)
        gap_below = ca.fmin(bounded - self._low, FAR)
        return _Conditions(
            objective=objective,
            rows=rows,
            jacobian=jacobian,
            lagrangian_gradient=gradient + multipliers[:count] + jacobian.T @ multipliers[count:],
            gap=ca.fmin(gap_above, gap_below),
            side=2 * (gap_above <= gap_below) - 1,
        )

    def _multiplier_response(self, conditions: _Conditions) -> tuple[ca.MX, ca.MX]:
        """Each multiplier changes by a stiffness times the change in what it bounds, plus a shift.

        For an inequality, these two linearise the Fischer-Burmeister equation in its scaled gap a
        and its multiplier b: a + b = sqrt(a² + b² + 2 · GAP_SCALE · barrier).
        """
        scaled_gap = GAP_SCALE * conditions.gap
        multiplier = conditions.side * self._multipliers
        root = ca.sqrt(scaled_gap**2 + multiplier**2 + 2 * GAP_SCALE * self._barrier)
        residual = root - scaled_gap - multiplier
        gap_slope = 1 - scaled_gap / root
        multiplier_slope = ca.fmax(1 - multiplier / root, GAP_SCALE / STIFFEST)

        equation_stiffness = self._is_equation * STIFFEST
        inequality_stiffness = self._is_inequality * GAP_SCALE * gap_slope / multiplier_slope
        inequality_shift = self._is_inequality * residual / multiplier_slope
        shift = conditions.side * (inequality_shift - equation_stiffness * conditions.gap)
        return equation_stiffness + inequality_stiffness, shift

    def _condensed_matrix(self, jacobian: ca.MX, stiffness: ca.MX) -> ca.MX:
        """The Lagrangian's Hessian, with every multiplier but the last row's eliminated into it."""
        count = self._variable_count
        row_multipliers = self._multipliers[count:]
        upper = self._derivatives["hess_lag"](self._x, self._parameters, 1, row_multipliers)
        sparse_rows = jacobian[:-1, :]
        matrix = ca.triu2symm(upper) + ca.diag(stiffness[:count])
        matrix += sparse_rows.T @ (ca.diag(stiffness[count:-1]) @ sparse_rows)
        # Round-off would leave pivots of zero.
        return matrix + ca.diag(1e-14 * ca.fabs(ca.diag(matrix)) + 1e-12)

    def _variable_step(
        self, conditions: _Conditions, matrix: ca.MX, stiffness: ca.MX, shift: ca.MX
    ) -> ca.MX:
        """The change in the variables.

        The last row is dense and would fill the matrix, so it is put back by Sherman and Morrison's
        formula.
        """
        count = self._variable_count
        jacobian = conditions.jacobian
        dense_row = jacobian[-1, :]
        right_side = -conditions.lagrangian_gradient - shift[:count] - jacobian.T @ shift[count:]
        right_sides = ca.densify(ca.horzcat(right_side, dense_row.T))
        step, correction = ca.horzsplit(ca.solve(matrix, right_sides, "ldl"))
        compliance = 1 / (stiffness[-1] + 1e-300)
        return step - correction * (dense_row @ step) / (compliance + dense_row @ correction)

    def _errors(self, conditions: _Conditions, multipliers: ca.MX) -> ca.MX:
        """The errors in stationarity, feasibility, the multipliers' signs and complementarity."""
        multiplier = self._is_inequality * conditions.side * multipliers
        # Scaled so that ten times the barrier just meets the tolerance.
        complementarity = ca.fabs(conditions.gap * multiplier)
        complementarity *= self._tolerance / 10 / self._barrier
        stationarity = ca.fabs(conditions.lagrangian_gradient)
        return ca.vertcat(stationarity, -conditions.gap, -multiplier, complementarity)
