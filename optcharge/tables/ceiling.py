"""The most current that a table's row may give, whether or not any verified charge goes there."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from optcharge.cells.lookups import arrhenius_of
from optcharge.numerics.arrays import Array
from optcharge.problem.problem import Problem
from optcharge.problem.system import System
from optcharge.problem.table_settings import TableSettings
from optcharge.tables.envelope import Envelope
from optcharge.tables.firmware import PER_KELVIN, PER_SOC, floored

RESTED_SOC = np.linspace(0, 1, 501)  # Where the rested voltage is looked up.
RESTED_TEMPERATURES = 5  # Across a band, for a rested voltage that depends on temperature.


class RowCeiling:
    """The stated current ceiling and temperature limit, as they bear on a table's rows.

    A row is chosen by readings. So its range is widened by the errors that the table must tolerate,
    and by the hysteresis that keeps it on below its lower edge.
    """

    def __init__(self, problem: Problem, envelope: Envelope) -> None:
        self.problem = problem
        self.envelope = envelope
        self._settings = problem.table or TableSettings()
        self._ceiling = problem.all_limits.current_ceiling_a
        self._rested_v: dict[tuple[float, float], Array] = {}
        self.is_stated = self._ceiling is not None
        self.hysteresis_k = (
            self._settings.hysteresis_k if self._settings.index == "present" else 0.0
        )

        first_row_soc = envelope.soc_start - envelope.soc_error - bool(envelope.soc_error) / PER_SOC
        self._lowest_soc = floored(first_row_soc, PER_SOC) / PER_SOC - envelope.soc_error
        self._highest_soc = envelope.soc_end + envelope.soc_error

    @property
    def cut_off_degc(self) -> float:
        """The reading from which the cell may be past its temperature limit."""
        limit_degc = self.problem.working_limits.max_temperature_degc
        if limit_degc is None:
            return math.inf
        hundredths = floored(limit_degc - self.envelope.sensor_error_k, PER_KELVIN)
        # A cell that never warms may sit right on the limit, and a row leaves out its upper edge.
        hottest_start_degc = self.envelope.ambient_degc[1] + self.envelope.sensor_error_k
        if floored(hottest_start_degc, PER_KELVIN) == hundredths:
            hundredths += 1
        return hundredths / PER_KELVIN

    @property
    def breakpoints_degc(self) -> tuple[float, ...]:
        """The true temperatures at which the ceiling has a corner."""
        return (self._ceiling and self._ceiling.temperature_degc) or ()

    def over_window_a(self, temperature_degc: float) -> Array:
        """Return the ceiling at one true temperature, at each of its corners in the SOC window."""
        corners = self._soc_breakpoints.clip(self._lowest_soc, self._highest_soc)
        return np.interp(corners, self._soc_breakpoints, self._at_temperature_a(temperature_degc))

    def band_a(self, low_degc: float, high_degc: float) -> float:
        """Return the most that a band of readings may give if it has one stage."""
        if high_degc > self.cut_off_degc:
            return 0.0
        if not self.is_stated:
            return math.inf
        return float(
            self._lowest_a(
                low_degc, high_degc, np.array(self._lowest_soc), np.array(self._highest_soc)
            )
        )

    def stages_a(self, edges_degc: Sequence[float], switch: Array) -> Array:
        """Return the most that each stage may give.

        The last two axes of `switch`, and of the result, are the band and the stage.
        """
        allowed_a = np.full((*switch.shape[:-1], switch.shape[-1] + 1), np.inf)
        if not self.is_stated:
            return allowed_a
        for band, (low_degc, high_degc) in enumerate(pairwise(edges_degc)):
            # No hysteresis keeps a band on below the table's first edge.
            low_degc = max(low_degc - self.hysteresis_k, edges_degc[0])
            soc_range = self._true_soc_range(low_degc, high_degc, switch[..., band, :])
            allowed_a[..., band, :] = self._lowest_a(low_degc, high_degc, *soc_range)
        return allowed_a

    def _true_soc_range(
        self, low_degc: float, high_degc: float, switch: Array
    ) -> tuple[Array, Array]:
        """The lowest and the highest true SOC at which each stage of one band can apply."""
        first = np.full((*switch.shape[:-1], 1), self._lowest_soc)
        last = np.full_like(first, self._highest_soc)
        if self._settings.switch_on == "soc":
            starts = switch - self.envelope.soc_error
            ends = switch + self.envelope.soc_error
        else:
            # A charging cell reads at least its rested voltage, which only caps the SOC.
            starts = np.full_like(switch, self._lowest_soc)
            ends = self._fullest_soc_below(switch, low_degc, high_degc)
        low_soc = np.concatenate([first, starts], axis=-1)
        high_soc = np.concatenate([ends, last], axis=-1)
        window = (self._lowest_soc, self._highest_soc)
        return low_soc.clip(*window), high_soc.clip(*window)

    def _fullest_soc_below(self, voltage_v: Array, low_degc: float, high_degc: float) -> Array:
        band = (low_degc, high_degc)
        if band not in self._rested_v:
            self._rested_v[band] = self._lowest_rested_v(low_degc, high_degc)
        # One step further, since the curve may bend between two of its points.
        return np.interp(voltage_v, self._rested_v[band], RESTED_SOC) + RESTED_SOC[1]

    def _lowest_rested_v(self, low_degc: float, high_degc: float) -> Array:
        """The lowest rested voltage in a band, at or above each of RESTED_SOC."""
        system = self._system
        voltage = system.evaluator([system.signals["voltage_v"]])
        curves_v = []
        for degc in np.linspace(low_degc, high_degc, RESTED_TEMPERATURES):
            states = [system.rested_state(soc, degc) for soc in RESTED_SOC]
            curves_v.append(voltage(states, 0.0, RESTED_SOC)[:, 0])
        lowest_v = np.min(curves_v, axis=0)
        return np.minimum.accumulate(lowest_v[::-1])[::-1]

    def _lowest_a(
        self, low_degc: float, high_degc: float, low_soc: Array, high_soc: Array
    ) -> Array:
        """The least ceiling over a band and each range of SOC. It lies on a corner or an end."""
        error_k = self.envelope.sensor_error_k
        true_range = (low_degc - error_k, high_degc + error_k)
        corners_degc = np.union1d(true_range, np.clip(self.breakpoints_degc, *true_range))
        corners_soc = self._soc_breakpoints.clip(low_soc[..., None], high_soc[..., None])
        ceilings_a = [
            np.interp(corners_soc, self._soc_breakpoints, self._at_temperature_a(degc))
            for degc in corners_degc
        ]
        return np.min(ceilings_a, axis=(0, -1))

    def _at_temperature_a(self, temperature_degc: float) -> Array:
        """The ceiling at each of its SOC breakpoints, with no corner rounded."""
        assert self._ceiling is not None
        axis_degc = self.breakpoints_degc or (0.0,)
        values_a = np.array(
            [np.interp(temperature_degc, axis_degc, column) for column in self._ceiling.grid.T]
        )
        return values_a * arrhenius_of(self._ceiling, temperature_degc)

    @cached_property
    def _soc_breakpoints(self) -> Array:
        return np.array((self._ceiling and self._ceiling.soc) or (0.0,))

    @cached_property
    def _system(self) -> System:
        return System(self.problem)
