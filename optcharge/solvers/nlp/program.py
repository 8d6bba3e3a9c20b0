"""The nonlinear program on meshes of one size, and the ways to solve it."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from optcharge.files.interrupts import keeping_interrupts
from optcharge.numerics.arrays import Array
from optcharge.numerics.casadi_calls import Caller
from optcharge.solvers.nlp.assembly import Assembly
from optcharge.solvers.nlp.newton import Answer, Newton

# IPOPT's options for starting from an earlier answer, which it then barely moves off its bounds.
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
WARM_START = {"warm_start_init_point": "yes"} | {f"warm_start_{push}": 1e-6 for push in _PUSHES}


class Program:
    """A program and its solvers, each of which is built when it is first needed.

    Args:
        assembly: The equations of one point, and their derivatives.
        intervals: The size of the mesh.
        starts: IPOPT's options for each kind of start, by name. A "warm" start first tries
            Newton's method, which is held to that start's tolerance.
        barrier: The barrier parameter of Newton's method.

    Attributes:
        status: IPOPT's status after its latest solve.
    """

    def __init__(
        self, assembly: Assembly, intervals: int, starts: dict[str, dict[str, Any]], barrier: float
    ) -> None:
        self._problem, self._derivatives = assembly.program(intervals)
        self._starts = starts
        self._barrier = barrier
        self._ipopts: dict[str, Caller] = {}
        self.status = ""

    def build(self) -> None:
        """Build every solver now, so that no later solve has to."""
        _ = self.newton
        for start in self._starts:
            self.ipopt(start)

    def ipopt(self, start: str) -> Caller:
        """Return IPOPT, set up for one kind of start."""
        if start not in self._ipopts:
            quiet = {"print_time": False, "show_eval_warnings": False}
            options = self._derivatives | quiet | {"ipopt": self._starts[start]}
            self._ipopts[start] = Caller(ca.nlpsol("ipopt", "ipopt", self._problem, options))
        return self._ipopts[start]

    @cached_property
    def newton(self) -> Newton:
        """Newton's method, for a warm start."""
        return Newton(self._derivatives, self._starts["warm"]["tol"], self._barrier)

    @keeping_interrupts()
    def solve(
        self,
        start: str,
        x: Array,
        parameters: Array,
        low: Array,
        high: Array,
        multipliers: Array | None = None,
    ) -> Answer | None:
        """Return the answer, or None if the solve doesn't converge.

        Args:
            start: The kind of start.
            x: The variables to start from.
            parameters: What the points share, and then each point's place.
            low: The lower bounds of the variables, and then of the rows.
            high: Their upper bounds.
            multipliers: Those to start from, in the same order. By default they are zero.
        """
        if multipliers is None:
            multipliers = np.zeros(len(low))
        if start == "warm":
            answer = self.newton(x, parameters, low, high, multipliers)
            if answer:
                return answer

        ipopt = self.ipopt(start)
        count = len(x)
        bounds = (low[:count], high[:count], low[count:], high[count:])
        results = ipopt(x, parameters, *bounds, multipliers[:count], multipliers[count:])
        variables, objective, rows, variable_multipliers, row_multipliers, _ = results
        stats = ipopt.stats()
        self.status = stats["return_status"]
        if not stats["success"]:
            return None
        multipliers = np.append(variable_multipliers, row_multipliers)
        return Answer(variables[0], objective.item(), rows[0], multipliers)
