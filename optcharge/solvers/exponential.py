"""An exponential integrator for one interval, as a graph: no iteration, and stable however fast an RC pair is.

The rates are split into a linear part, which is integrated exactly (up to the (1, 2) Padé form of exp), and a
remainder, which is taken to be linear in time.
"""

import casadi as ca

from optcharge.problem.system import Expression, System

RADAU_POINT, RADAU_SHARE = 1 / 3, 3 / 4  # The other point is the end.


class Interval:
    """The interval from `system.state`, with the current linear in time. A point is (state, current, SOC, data)."""

    def __init__(
        self, system: System, start_a: Expression, soc: Expression, data: tuple[Expression, Expression]
    ) -> None:
        self.start = (system.state, start_a, soc[0], data[0])
        self._soc, self._data, self._charge_as = soc, data, (soc[1] - soc[0]) * system.capacity_as
        self._rates = system.function(system.rates)
        self._start_rates, self._jacobian = system.function(system.rates, _linear_part(system))(*self.start)
        duration_s, slope, growth = ca.SX.sym("duration_s"), *(ca.SX.sym(name, system.state.numel()) for name in "ab")
        matrix = ca.SX.sym("matrix", self._jacobian.sparsity())
        z = duration_s * matrix
        inverse = _inverse(ca.SX.eye(matrix.size1()) + z @ z / 6 - z * (2 / 3))
        change = inverse @ (slope + growth / 2 - z @ (slope + growth) / 6) * duration_s
        self._change = ca.Function("change", [matrix, duration_s, slope, growth], [change])

    def duration_s(self, end_a: Expression) -> Expression:
        return 2 * self._charge_as / (self.start[1] + end_a)

    def end(self, state: Expression, end_a: Expression) -> tuple[Expression, ...]:
        return state, end_a, self._soc[1], self._data[1]

    def predicted(self, end_a: Expression) -> Expression:
        """The end state to second order, from the remainder at the start and at a first estimate of the end."""
        duration_s = self.duration_s(end_a)
        first = self._advanced(duration_s, 0, 0)
        return self._advanced(duration_s, 0, self._remainder(self.end(first, end_a)))

    def corrected(self, state: Expression, end_a: Expression) -> tuple[tuple[Expression, ...], Expression]:
        """The point a third of the way along and a better end state, given the predicted one.

        The remainder is now fitted there and at the end. Just after a step in current the start says little
        about a fast pair's heat, and an optimiser would profit from that error by chattering.
        """
        duration_s, start_a, at_end = self.duration_s(end_a), self.start[1], self._remainder(self.end(state, end_a))
        current_a = start_a + (end_a - start_a) * RADAU_POINT
        charged = (start_a + current_a) / (start_a + end_a) * RADAU_POINT
        soc, data = (start + (end - start) * charged for start, end in ((self._soc[0], self._soc[1]), self._data))
        inner = (self._advanced(duration_s * RADAU_POINT, 0, at_end * RADAU_POINT), current_a, soc, data)
        growth = (at_end - self._remainder(inner)) / (1 - RADAU_POINT)
        return inner, self._advanced(duration_s, at_end - growth, growth)

    def soon_after_start(self, share: float) -> tuple[Expression, ...]:
        """Roughly the point at this share of the interval, had the current and the tables stood still."""
        state, time_s = self.start[0], share * self._charge_as / self.start[1]
        if state.numel():
            state = state + self._start_rates * time_s / (1 - ca.fmin(ca.diag(self._jacobian), 0) * time_s)
        return state, *self.start[1:]

    def _remainder(self, point: tuple[Expression, ...]) -> Expression:
        return self._rates(*point) - self._start_rates - self._jacobian @ (point[0] - self.start[0])

    def _advanced(self, duration_s: Expression, remainder: Expression, growth: Expression) -> Expression:
        """The state after a time over which the remainder starts at one value and grows by another."""
        return self.start[0] + self._change(self._jacobian, duration_s, self._start_rates + remainder, growth)


def _linear_part(system: System) -> Expression:
    """The Jacobian, less the couplings that aren't linear.

    The method keeps its order with any such matrix. A tangent to the likes of v²/R would predict negative heat
    over a long step, and without those entries the matrix falls into small blocks.
    """
    columns = []
    for index in range(system.state.numel()):
        slopes = ca.jacobian(system.rates, system.state[index])
        for row, is_curved in enumerate(ca.which_depends(slopes, system.state[index], 1, True)):
            if is_curved and row != index:
                slopes[row] = ca.SX(1, 1)
        columns.append(slopes)
    return ca.hcat(columns) if columns else ca.SX(0, 0)


def _inverse(matrix: Expression) -> Expression:
    """Gauss-Jordan elimination. CasADi's symbolic QR loses digits when rows differ in scale, as stiff ones do."""
    size = matrix.size1()
    if matrix.sparsity().is_diag():
        return ca.diag(1 / ca.diag(matrix)) if size else matrix
    rows = ca.horzcat(matrix, ca.SX.eye(size))
    for pivot in range(size):
        row = rows[pivot, :] * (1 / rows[pivot, pivot])
        rows -= rows[:, pivot] @ row
        rows[pivot, :] = row
    return rows[:, size:]
