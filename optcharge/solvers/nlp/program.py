"""The program on meshes of one size, and the ways to solve it. Each is built when it is first needed."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from optcharge.files.interrupts import keeping_interrupts
from optcharge.numerics.arrays import Array
from optcharge.numerics.casadi_calls import Caller
from optcharge.solvers.nlp.assembly import Assembly
from optcharge.solvers.nlp.newton import Answer, Newton

_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
WARM_START = {"warm_start_init_point": "yes"} | {f"warm_start_{push}": 1e-6 for push in _PUSHES}


class Program:
    """`starts` has IPOPT's options for each kind of start. Newton's method is held to the "warm" one's tolerance."""

    def __init__(
        self, assembly: Assembly, intervals: int, starts: dict[str, dict[str, Any]], barrier: float
    ) -> None:
        self._problem, self._derivatives = assembly.program(intervals)
        self._starts, self._barrier = starts, barrier
        self._ipopts: dict[str, Caller] = {}
        self.status = ""  # IPOPT's, of its latest solve.

    def build(self) -> None:
        _ = self.newton, *map(self.ipopt, self._starts)

    def ipopt(self, start: str) -> Caller:
        if start not in self._ipopts:
            options = {
                "print_time": False,
                "show_eval_warnings": False,
                "ipopt": self._starts[start],
            }
            self._ipopts[start] = Caller(
                ca.nlpsol("ipopt", "ipopt", self._problem, self._derivatives | options)
            )
        return self._ipopts[start]

    @cached_property
    def newton(self) -> Newton:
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
        """The answer, if the solve converges. `low` and `high` are of the variables and then of the rows."""
        multipliers, count = np.zeros(len(low)) if multipliers is None else multipliers, len(x)
        if start == "warm" and (answer := self.newton(x, parameters, low, high, multipliers)):
            return answer
        ipopt, bounds = self.ipopt(start), (low[:count], high[:count], low[count:], high[count:])
        x, objective, rows, by_x, by_rows, _ = ipopt(
            x, parameters, *bounds, multipliers[:count], multipliers[count:]
        )
        stats = ipopt.stats()
        self.status = stats["return_status"]
        return (
            Answer(x[0], objective.item(), rows[0], np.append(by_x, by_rows))
            if stats["success"]
            else None
        )
