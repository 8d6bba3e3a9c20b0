"""A Thevenin circuit by separable least squares.

Given the time constants, the activation energies and each log's starting SOC, the voltage is linear in every table.
So those few are searched, and for each trial the tables are solved for: positive, smooth, and with a rising OCV.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import least_squares, nnls

from optcharge.fitting.regressors import regressors
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

SAMPLES = 12_000
NEAR_ENDS = np.array([0.004, 0.01, 0.017, 0.035])
OCV_SOC = np.unique([*np.linspace(0, 1, 41), *NEAR_ENDS, *1 - NEAR_ENDS]).round(3)
RESISTANCE_SOC = np.array([0, 0.04, *np.linspace(0.1, 0.9, 9), 0.95, 1]).round(2)
# What roughness costs, beside the root mean square of the error in volts.
OCV_BENDING, RESISTANCE_CHANGE, HYSTERESIS_CHANGE = 0.004, 0.05, 0.02
LEAST_SLOPE_V = 0.002
LEAST_SHARE = 0.25  # Of a resistance's mean. Near zero, a pair's loss of v²/R would be absurd.
LONGEST_S, HIGHEST_J_PER_MOL = 4000.0, 90_000.0
ROBUST_V = 0.003


@dataclass(frozen=True, eq=False)
class Shape:
    """What the voltage isn't linear in."""

    soc_starts: Array
    taus_s: Array
    energies: Array
    turn_soc: float = 0.03


@dataclass(frozen=True, eq=False)
class Circuit:
    shape: Shape
    ocv_soc: Array
    ocv_v: Array
    soc: Array
    ohms: Array  # A row for r0, then one for each pair.
    errors_v: Array
    residuals: Array

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.residuals))


class Fitter:
    def __init__(self, traces: Sequence[Trace], soc_starts: Array, is_anchored: bool) -> None:
        """Until the SOC `is_anchored`, only its differences mean anything."""
        self._traces = traces
        spans = np.array(
            [
                (at + trace.gained_soc.min(), at + trace.gained_soc.max())
                for trace, at in zip(traces, soc_starts, strict=True)
            ]
        )
        low, high = spans.min(), spans.max()
        low, high = (max(low, 0), min(high, 1)) if is_anchored else (low, high)
        self._ocv_soc, self._soc = (
            _within(knots, low, high) if is_anchored else low + (high - low) * knots
            for knots in (OCV_SOC, RESISTANCE_SOC)
        )
        count = SAMPLES // len(traces) // (1 if is_anchored else 4) + 50
        sampled = [
            trace.samples(count, at if is_anchored else None)
            for trace, at in zip(traces, soc_starts, strict=True)
        ]
        self._rows = [rows for rows, _ in sampled]
        self._weights = np.concatenate([weights for _, weights in sampled])
        self._weights /= self._weights.sum()
        self._voltage_v, current_a = (
            np.concatenate(
                [
                    getattr(trace.log, key)[rows]
                    for trace, rows in zip(traces, self._rows, strict=True)
                ]
            )
            for key in ("voltage_v", "current_a")
        )
        self._typical_a = float(np.sqrt(self._weights @ current_a**2)) or 1.0
        self._trust, self._least_ohms = np.ones(len(current_a)), np.zeros(1)

    def solve(self, shape: Shape) -> Circuit:
        """The OCV's unknowns are its first value and its rises, so that all of them are simply not negative."""
        matrix, soc, resistances = [], [], len(shape.taus_s) + 1
        for trace, rows, start in zip(self._traces, self._rows, shape.soc_starts, strict=True):
            matrix.append(
                regressors(
                    trace.inputs,
                    rows,
                    start,
                    self._soc,
                    shape.taus_s,
                    shape.energies,
                    shape.turn_soc,
                )
            )
            soc.append(start + trace.gained_soc[rows])
        tables = np.concatenate(matrix)
        tables[:, :-1] /= self._typical_a
        rises = ((np.concatenate(soc)[:, None] - self._ocv_soc[:-1]) / np.diff(self._ocv_soc)).clip(
            0, 1
        )
        columns = np.hstack([np.ones((len(rises), 1)), rises, tables.reshape(len(rises), -1)])

        widths, changes = np.diff(self._ocv_soc), np.diff(np.eye(len(self._soc)), axis=0)
        bending = (
            np.diff(np.diag(1 / widths), axis=0) * np.minimum(widths[1:], widths[:-1])[:, None]
        )
        hysteresis = HYSTERESIS_CHANGE * np.vstack([changes, 0.1 * np.eye(len(self._soc))])
        roughness = block_diag(
            np.zeros((0, 1)),
            OCV_BENDING * bending,
            *[RESISTANCE_CHANGE * changes] * resistances,
            hysteresis,
        )
        least_v = np.resize(self._least_ohms * self._typical_a, resistances).repeat(len(self._soc))
        floor = np.concatenate([[0], LEAST_SLOPE_V * widths, least_v, 0 * self._soc])

        scale = np.sqrt(self._weights * self._trust)
        weighted = columns * scale[:, None]
        normal = weighted.T @ weighted + roughness.T @ roughness + 1e-12 * np.eye(len(floor))
        root = np.linalg.cholesky(normal)
        target = solve_triangular(
            root, weighted.T @ (scale * self._voltage_v) - normal @ floor, lower=True
        )
        unknowns = floor + nnls(root.T, target, maxiter=50 * len(floor))[0]
        errors_v, values = (
            columns @ unknowns - self._voltage_v,
            unknowns[len(self._ocv_soc) :].reshape(-1, len(self._soc)),
        )
        residuals = np.append(scale * errors_v, roughness @ unknowns)
        ocv_v = unknowns[: len(self._ocv_soc)].cumsum()
        return Circuit(
            shape,
            self._ocv_soc,
            ocv_v,
            self._soc,
            values[:-1] / self._typical_a,
            errors_v,
            residuals,
        )

    def settle(self, circuit: Circuit) -> Circuit:
        """Rows that the model can't follow come to count for less, and no resistance may fall far below its mean."""
        self._trust = 1 / np.sqrt(
            1 + (circuit.errors_v / max(ROBUST_V, 2 * np.median(abs(circuit.errors_v)))) ** 2
        )
        middles = np.median(circuit.ohms, axis=1)
        self._least_ohms = LEAST_SHARE * np.maximum(middles, 0.01 * circuit.ohms.mean())
        return self.solve(circuit.shape)

    def search(
        self, shape: Shape, free_starts: np.ndarray, with_energies: bool, shortest_s: float
    ) -> Circuit:
        count, starts = len(shape.taus_s), shape.soc_starts

        def shaped(x: Array) -> Shape:
            moved = starts.copy()
            moved[free_starts] = x[count + 1 : count + 1 + free_starts.sum()] / 20
            energies = 2e4 * x[-2:] if with_energies else shape.energies
            return replace(
                shape,
                taus_s=np.exp(x[:count]),
                turn_soc=np.exp(x[count]),
                soc_starts=moved,
                energies=energies,
            )

        ranges: list[Any] = [
            *((np.log(tau_s), np.log(shortest_s), np.log(LONGEST_S)) for tau_s in shape.taus_s),
            np.log([shape.turn_soc, 0.003, 0.15]),
            *(20 * (start + np.array([0, -0.1, 0.1])) for start in starts[free_starts]),
            *(
                (energy / 2e4, 0, HIGHEST_J_PER_MOL / 2e4)
                for energy in (shape.energies if with_energies else ())
            ),
        ]
        first, low, high = np.transpose(ranges)
        options = {"ftol": 1e-3, "xtol": 1e-4, "gtol": None, "max_nfev": 15}
        x = least_squares(
            lambda x: self.solve(shaped(x)).residuals,
            first.clip(low, high),
            bounds=(low, high),
            **options,
        ).x
        return self.solve(shaped(x))


def _within(knots: Array, low: float, high: float) -> Array:
    inside = knots[(knots > low + 0.003) & (knots < high - 0.003)]
    return np.concatenate([[np.floor(low * 1e4) / 1e4], inside, [np.ceil(high * 1e4) / 1e4]])
