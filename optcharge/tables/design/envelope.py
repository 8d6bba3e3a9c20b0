"""Every charge that a table must serve, and samples of them.

Cases are rows of an array here, with the fields of `Case` as its columns.
"""

import itertools
from typing import Self

import numpy as np

from optcharge.files.errors import InputError
from optcharge.files.spec import Spec
from optcharge.numerics.arrays import Array
from optcharge.problem.problem import Problem
from optcharge.problem.table_settings import TableSettings
from optcharge.tables.case import Case

AMBIENT, SOC_START, RESISTANCE, CAPACITY, SOC_OFFSET, SENSOR_OFFSET = range(6)
JUST_BELOW_K, JUST_BELOW_SOC = 1e-3, 2e-4
ROOM_TO_WARM_K = 10


def as_case(row: Array) -> Case:
    return Case(**dict(zip(Case.model_fields, row.tolist(), strict=True)))


class Envelope(Spec):
    """The range of each field of a case. Charges start from `soc_start` up, and stop when `soc_end` is read."""

    ambient_degc: tuple[float, float]
    soc_start: float
    soc_end: float
    resistance_scale: tuple[float, float]
    capacity_scale: tuple[float, float]
    soc_error: float
    sensor_error_k: float

    @classmethod
    def of(cls, problem: Problem, settings: TableSettings) -> Self:
        return cls(
            ambient_degc=_ambients(problem, settings),
            soc_start=problem.charge.soc_start,
            soc_end=problem.charge.soc_end,
            resistance_scale=_range(settings.resistance_scale),
            capacity_scale=_range(settings.capacity_scale),
            soc_error=settings.soc_error,
            sensor_error_k=settings.sensor_error_k,
        )

    def nominal(self, ambient_degc: float) -> Array:
        """A whole charge with true readings, on the cell that is nearest to new."""
        scales = [np.clip(1, *self.resistance_scale), np.clip(1, *self.capacity_scale)]
        return np.array([ambient_degc, self.soc_start, *scales, 0, 0])

    def hardest(self, ambient_degc: float) -> Array:
        """The charge with the most resistance, capacity and SOC to gain."""
        scales = [self.resistance_scale[1], self.capacity_scale[1]]
        return np.array([ambient_degc, self.soc_start, *scales, 0 - self.soc_error, 0])

    def lightest(self) -> Array:
        """The coldest charge with the least resistance, which warms itself least."""
        return np.array(
            [
                self.ambient_degc[0],
                self.soc_start,
                self.resistance_scale[0],
                self.capacity_scale[1],
                0,
                0,
            ]
        )

    def ambients(self, widest_k: float, most: int) -> Array:
        return np.linspace(
            *self.ambient_degc, min(int(np.ceil(np.ptp(self.ambient_degc) / widest_k)) + 1, most)
        )

    def corners(self) -> Array:
        """Every extreme of the ageing and of the errors."""
        errors = [(0 - error, error) for error in (self.soc_error, self.sensor_error_k)]
        return np.unique(
            list(itertools.product(self.resistance_scale, self.capacity_scale, *errors)), axis=0
        )

    def grid(self, edges_degc: Array, starts_soc: Array) -> Array:
        """Every corner from these starts, at the ambients that put the sensor on either side of each edge."""
        cases = []
        for corner in self.corners():
            on_edges_degc = np.asarray(edges_degc) - corner[-1]
            ambients = np.concatenate(
                [self.ambient_degc, on_edges_degc, on_edges_degc - JUST_BELOW_K]
            )
            cases += [(ambient, soc, *corner) for ambient in ambients for soc in starts_soc]
        return np.unique(self.clipped(np.array(cases)), axis=0)

    def scattered(self, rng: np.random.Generator, count: int) -> Array:
        """Random cases. Many lie on the envelope's faces, since that is where the worst tend to be."""
        low, high = self._box()
        places = (rng.random((count, 6)) * 1.4 - 0.2).clip(0, 1)
        places[:, SOC_START] = (rng.random(count) * 1.25 - 0.25).clip(0)
        places[: count // 4, RESISTANCE:] = rng.integers(2, size=(count // 4, 4))
        return self.clipped(low + places * (high - low))

    def around(self, rng: np.random.Generator, cases: Array, count: int, size: float) -> Array:
        """Random cases near these."""
        low, high = self._box()
        steps = size * (high - low) * rng.normal(size=(count, 6)) * (rng.random((count, 6)) < 0.6)
        return self.clipped(rng.choice(cases, count) + steps)

    def clipped(self, cases: Array) -> Array:
        """The nearest cases in the envelope that have something left to charge."""
        cases = cases.clip(*self._box())
        last_soc = np.minimum(self.soc_end - cases[:, SOC_OFFSET], 1) - JUST_BELOW_SOC
        cases[:, SOC_START] = np.minimum(cases[:, SOC_START], last_soc.clip(self.soc_start))
        return cases

    def _box(self) -> Array:
        corners, starts = self.corners(), (self.soc_start, self.soc_end + self.soc_error)
        return np.column_stack(
            [self.ambient_degc, starts, [corners.min(axis=0), corners.max(axis=0)]]
        )


def _range(scale: float | tuple[float, float] | None) -> tuple[float, float]:
    return scale if isinstance(scale, tuple) else (min(scale or 1.0, 1.0), max(scale or 1.0, 1.0))


def _ambients(problem: Problem, settings: TableSettings) -> tuple[float, float]:
    """As given, or what the edges cover with room to warm up, or else the problem's own."""
    edges, error_k, own_degc = (
        settings.temperature_edges_degc,
        settings.sensor_error_k,
        problem.charge.ambient_degc,
    )
    if not edges:
        return settings.ambient_degc or (own_degc, own_degc)
    limit_degc, warms = problem.working_limits.max_temperature_degc, bool(problem.cell.thermal)
    top_degc = (
        edges[-1] - error_k - (ROOM_TO_WARM_K if warms and settings.index == "present" else 0.01)
    )
    top_degc = (
        top_degc if limit_degc is None else min(top_degc, limit_degc - ROOM_TO_WARM_K * warms)
    )
    top_degc = max(
        top_degc, edges[0] + error_k, own_degc if own_degc + error_k < edges[-1] else -np.inf
    )
    low, high = settings.ambient_degc or (edges[0] + error_k, top_degc)
    if low - error_k < edges[0] - 1e-9 or high + error_k >= edges[-1]:
        raise InputError(
            f"the sensor may read from {low - error_k:g} to {high + error_k:g} °C at plug-in, and the bands run from "
            f"{edges[0]:g} up to but not including {edges[-1]:g}; widen them, or narrow table.ambient_degc",
            "table.temperature_edges_degc",
        )
    return low, high
