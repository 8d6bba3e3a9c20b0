"""A problem as one CasADi graph. Every solver and the replay work from this and nothing else."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from optcharge.cells.cell import Cell
from optcharge.cells.lookups import Array as Array
from optcharge.cells.lookups import Expression as Expression
from optcharge.cells.lookups import Lookups
from optcharge.cells.scaling import scaled
from optcharge.cells.signals import Signals
from optcharge.files.cache import digest
from optcharge.files.errors import InputError
from optcharge.problem.bounds import bounds_of, scalar, traced
from optcharge.problem.numeric import call, column
from optcharge.problem.problem import Problem

FIRST_KNOB = 2  # The columns of `data` before it are the start temperature and the ambient.

Evaluator: TypeAlias = Callable[[ArrayLike, ArrayLike, ArrayLike], Array]


class System:
    """Expressions of four symbols: `state`, `current_a`, `soc`, and `data` (the tables at that SOC).

    SOC is not among the states, since it follows from the current alone. Each of `knobs` is some keys of the
    cell, which one more column of `data` multiplies.
    """

    def __init__(self, problem: Problem, knobs: Sequence[Sequence[str]] = ()) -> None:
        cell, charge = problem.cell, problem.charge
        self.problem = problem
        self.capacity_as = 3600 * cell.capacity_ah
        self.start_degc = charge.ambient_degc if charge.start_degc is None else charge.start_degc
        self._lookups = Lookups()

        start = self.relaxed(charge.soc_start, self.start_degc)
        states = {name: ca.SX.sym(name) for name in start}
        self.state_names = tuple(start)
        self.start_state = np.array(list(start.values()), dtype=float)
        self.state = column(list(states.values()))
        self.current_a, self.soc = ca.SX.sym("current_a"), ca.SX.sym("soc")

        self.signals: dict[str, Expression] = {"soc": self.soc, "current_a": self.current_a}
        s = Signals(self.signals, self._lookups)
        start_degc = self._lookups.constant(self.start_degc)
        self.signals |= {"ambient_degc": self._lookups.constant(charge.ambient_degc)}
        self.signals |= {"temperature_degc": start_degc} | states
        self.signals.setdefault("surface_temperature_degc", s.temperature_degc)
        factors = {key: factor for keys in knobs for factor in [self._lookups.constant(1.0)] for key in keys}
        self.soc_per_as = 1 / (self.capacity_as * factors.get("capacity_ah", 1))
        rates = self._add_cell(scaled(cell, factors) if factors else cell, s)
        self.rates = column([rates[name] for name in states])
        if ceiling := problem.all_limits.current_ceiling_a:
            self.signals["current_ceiling_a"] = self._lookups.at_most(ceiling, s.temperature_degc)

        self.bounds = bounds_of(problem, s)
        self.integrands = {"time_s": ca.SX(1), "loss_j": s.loss_w}
        self.peaks = {"temperature_rise_k": s.temperature_degc - start_degc}
        self._add_costs(problem, s)
        self.data = column(self._lookups.symbols)
        self._check_finite()

    def _add_cell(self, cell: Cell, s: Signals) -> dict[str, Expression]:
        """Add the cell's outputs to the signals, and return the rate of every state."""
        method = f"{type(cell).__name__}.equations"
        equations = traced(cell.equations, s, method)
        if missing := {"voltage_v", "loss_w"} - set(equations.outputs):
            raise InputError(f"needs the output {' and '.join(sorted(missing))}; add it", method)
        if clashes := set(equations.outputs) & set(self.signals):
            raise InputError(f"{', '.join(sorted(clashes))} is a signal already; rename it", method)
        self.signals |= {name: scalar(value, name) for name, value in equations.outputs.items()}
        self.signals.setdefault("heat_w", s.loss_w)
        if cell.fade:
            self.signals["fade_percent_per_s"] = cell.fade.percent_per_s(
                s.current_a, cell.capacity_ah, s.temperature_degc
            )
        self.signals["power_w"] = s.voltage_v * s.current_a
        rates = dict(equations.rates) | (cell.thermal.rates(s) if cell.thermal else {})
        if unmatched := set(rates) ^ set(self.state_names):
            reason = f"{', '.join(sorted(unmatched))} must be in both relaxed_states and the rates"
            raise InputError(reason, method)
        return {name: scalar(rate, name) for name, rate in rates.items()}

    def _add_costs(self, problem: Problem, s: Signals) -> None:
        if "fade_percent_per_s" in self.signals:
            self.integrands["capacity_fade_percent"] = s.fade_percent_per_s
        elif problem.objective.capacity_fade_percent:
            reason = "this cell has no [fade] section; add one, or use another term"
            raise InputError(reason, "objective.capacity_fade_percent")
        for cost in problem.costs:
            terms = self.peaks if cost.kind == "peak" else self.integrands
            terms[cost.name] = scalar(traced(cost.expression, s, cost.name), cost.name)

    def _check_finite(self) -> None:
        named = {bound.name: bound.excess for bound in self.bounds} | self.integrands | self.peaks
        named = dict(zip(self.state_names, self.rates.nonzeros(), strict=True)) | self.signals | named
        one_c_a, soc = self.capacity_as / 3600, self.problem.charge.soc_start
        values = self.evaluator(list(named.values()))(self.start_state, one_c_a, soc)[0]
        for name, value in zip(named, values, strict=True):
            if not np.isfinite(value):
                reason = "is not finite at the start; check its parameters, and use casadi's functions, not math's"
                raise InputError(reason, name)

    def relaxed(self, soc: float, temperature_degc: float) -> dict[str, float]:
        """Every state of a cell that has rested at this SOC and temperature."""
        cell = self.problem.cell
        temperatures = dict.fromkeys(cell.thermal.states if cell.thermal else (), temperature_degc)
        return cell.relaxed_states(soc, temperature_degc) | temperatures

    def data_at(self, soc: ArrayLike) -> Array:
        """The values of `data`, one row for each SOC."""
        return self._lookups.data(soc)

    def data_corners(self) -> tuple[Array, Array]:
        """SOCs from well below empty to well above full, and `data` at each. Between them it is linear."""
        soc = np.union1d(self._lookups.breakpoints_soc, [-10, 10, 20])
        return soc, self.data_at(soc)

    def breakpoints_between(self, low_soc: float, high_soc: float) -> Array:
        """The corners of the tables strictly inside this range. Between them `data` is linear in SOC."""
        corners = self._lookups.breakpoints_soc
        return corners[(corners > low_soc + 1e-9) & (corners < high_soc - 1e-9)]

    def digest(self) -> str:
        """A name for the equations, limits and terms, users' own code included, but not for the weights."""
        parts = [self.rates, *(b.excess for b in self.bounds), *self.integrands.values(), *self.peaks.values()]
        return digest(self.function(column(parts)).serialize(), self.data_corners(), self.capacity_as)

    def function(self, *outputs: Expression) -> ca.Function:
        """(state, current_a, soc, data) -> outputs."""
        inputs = [self.state, self.current_a, self.soc, self.data]
        return ca.Function("system", inputs, list(outputs))

    def evaluator(self, expressions: list[Expression]) -> Evaluator:
        """A numeric (state, current_a, soc) -> the expressions, with one row for each point."""
        function = self.function(column(expressions))
        repeated = functools.lru_cache(4)(function.map)

        def evaluate(state: ArrayLike, current_a: ArrayLike, soc: ArrayLike) -> Array:
            count = max(len(np.atleast_2d(state)), np.size(current_a), np.size(soc))
            states, currents, socs = np.empty((count, len(self.state_names))), np.empty(count), np.empty(count)
            states[:], currents[:], socs[:] = state, current_a, soc
            return call(repeated(count) if count > 1 else function, states, currents, socs, self.data_at(socs))[0]

        return evaluate
