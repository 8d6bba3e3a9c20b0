"""The tick in NumPy's terms: many cells a step at a time, or one cell along a known current."""

import functools
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from optcharge.problem.numeric import Caller, call
from optcharge.problem.system import Array, System
from optcharge.solvers.tick import pieces_of, tick_function

Fixed: TypeAlias = Mapping[int, float | Array]


class Stepper:
    """A cell is a row, its tally: the SOC, the states, the integrals, and the highest peaks and excess so far."""

    def __init__(self, system: System, holds_voltage: bool) -> None:
        self._tick, self._pieces = tick_function(system, [], holds_voltage), pieces_of(system)
        self._mapped = functools.lru_cache(4)(lambda count: Caller(self._tick.map(count)))
        self._repeated = functools.lru_cache(4)(self._tick.mapaccum)
        first = 1 + len(system.state_names)
        names = ["soc", *system.state_names, *system.integrands, *system.peaks]
        self.column = {name: index for index, name in enumerate(names)}
        self.excess = slice(len(names), len(names) + len(system.bounds))
        self._start = np.append(
            np.zeros(first + len(system.integrands)), [-1e300] * (self.excess.stop + 2 - first - len(system.integrands))
        )

    def tally(self, soc: float, state: Array) -> Array:
        return np.concatenate([[soc], state, self._start[1 + len(state) :]])

    def step(self, tallies: Array, set_a: Array, step_s: float, fixed: Fixed) -> tuple[Array, Array]:
        """The new tallies, and each cell's (voltage, sensor, current). `fixed` replaces columns of the data."""
        count = len(tallies)
        after, readings = self._mapped(count)(tallies, set_a, self._at(tallies[:, 0], fixed), np.full(count, step_s))
        return after, readings

    def along(self, tally: Array, set_a: Array, steps_s: Array, soc: Array, fixed: Fixed) -> tuple[Array, Array]:
        """The last tally and the readings after each step, given the SOC before it."""
        tallies, readings = call(self._repeated(len(set_a)), tally, set_a, self._at(soc, fixed), steps_s)
        return tallies[-1], readings

    def _at(self, soc: Array, fixed: Fixed) -> Array:
        pieces = self._pieces[np.searchsorted(self._pieces[1:, 0], soc, side="right")]
        for column, value in fixed.items():
            pieces[:, 2 + column] = value
        return pieces
