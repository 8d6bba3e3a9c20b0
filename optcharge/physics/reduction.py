"""Fits the electrodes' circuits to charges of the DFN. Given a few constants, each is linear in its tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import least_squares, nnls

from optcharge.cells.electrodes import REFERENCE_K
from optcharge.cells.lookups import GAS_CONSTANT_J_PER_MOL_K, ZERO_DEGC_K
from optcharge.fitting.regressors import lagged
from optcharge.numerics.arrays import Array
from optcharge.physics.dfn import Dfn, Rows

KNOTS = np.unique([0, 0.03, *np.linspace(0.05, 1, 20)]).round(2)
OCV_SOC = np.unique([0.004, 0.01, 0.017, 0.035, *np.linspace(0, 1, 41)]).round(3)
SAMPLES = 14_000
ROUGHNESS = 0.004
# Rows count most within about this much of each limit, since that is where an error changes the charge.
NEAR_ANODE_V, NEAR_VOLTAGE_V, ELSEWHERE = 0.02, 0.03, 0.01
ENERGY = 2e4  # The unit in which activation energies are searched.


def reduced_fields(dfn: Dfn, charges: Sequence[Rows]) -> dict[str, Any]:
    """The fields of an `Electrodes` cell that aren't read straight off the parameter set."""
    data = _Data(dfn, charges)
    first = [np.log(25), np.log(250), *[np.log(0.5), 1.5, 0.3, 0, 0] * 2]
    low, high = (
        [np.log(2), np.log(30), *[np.log(0.02), 0, -1, -1, -1] * 2],
        [np.log(200), np.log(5000), *[np.log(50), 5, 4, 4, 4] * 2],
    )
    x = least_squares(
        lambda x: data.solved(x)[0], first, bounds=(low, high), ftol=1e-3, max_nfev=25
    ).x
    _, anode, cathode, prompt_v = data.solved(x)
    ocv_v, anode_ocv_v = dfn.rested_v(OCV_SOC)
    return {
        "ocv_v": {"soc": OCV_SOC, "values": ocv_v},
        "anode_ocv_v": {"soc": OCV_SOC, "values": anode_ocv_v},
        "lags_s": np.exp(x[:2]),
        "anode": data.electrode(x[2:7], anode),
        "cathode": data.electrode(x[7:], cathode),
        **data.heat(np.exp(x[:2]), prompt_v),
    }


class _Data:
    def __init__(self, dfn: Dfn, charges: Sequence[Rows]) -> None:
        every, self._capacity_ah = Rows.joined(charges), dfn.capacity_ah
        # A long gap between two charges lets the lags forget the first.
        self._duration_s = np.concatenate([np.diff(rows.time_s, prepend=-1e9) for rows in charges])
        self._mean_a = np.concatenate(
            [np.append(0, rows.current_a[1:] + rows.current_a[:-1]) / 2 for rows in charges]
        )[:, None]
        moved = np.concatenate([np.diff(rows.soc, prepend=rows.soc[0]) for rows in charges]).clip(0)
        total = np.cumsum(
            moved + 0.3 * moved.mean() * (self._duration_s < np.median(self._duration_s))
        )
        self._at = np.unique(
            np.searchsorted(total, np.linspace(0, total[-1], SAMPLES, endpoint=False))
        )
        self._rows = rows = Rows(*np.array(every)[:, self._at])
        ocv_v, anode_ocv_v = (
            np.interp(rows.soc, OCV_SOC, values) for values in dfn.rested_v(OCV_SOC)
        )
        self._anode_v, self._whole_v = anode_ocv_v - rows.anode_potential_v, rows.voltage_v - ocv_v
        self._hats = np.column_stack(
            [np.interp(rows.soc, KNOTS, unit) for unit in np.eye(len(KNOTS))]
        )
        self._kelvin = rows.temperature_degc + ZERO_DEGC_K
        self._coldness = ENERGY / GAS_CONSTANT_J_PER_MOL_K * (1 / self._kelvin - 1 / REFERENCE_K)
        distances = (
            rows.anode_potential_v / NEAR_ANODE_V,
            (dfn.max_voltage_v - rows.voltage_v) / NEAR_VOLTAGE_V,
        )
        self._scales = [
            np.sqrt((np.exp(-(distance**2)) + ELSEWHERE) / len(distance)) for distance in distances
        ]

    def _lagged_a(self, lags_s: Array) -> Array:
        return np.hstack(
            [lagged(self._duration_s, self._mean_a, lag_s)[self._at] for lag_s in lags_s]
        )

    def solved(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The residuals, each electrode's tables, and the overpotential that follows the current at once."""
        rates = (
            np.column_stack([self._rows.current_a, self._lagged_a(np.exp(x[:2]))])
            / self._capacity_ah
        )
        residuals, tables, explained_v, prompt_v = [], [], 0 * self._whole_v, 0 * self._whole_v
        for constants, target_v, scale in zip(
            (x[2:7], x[7:]), (self._anode_v, self._whole_v), self._scales, strict=True
        ):
            terms = np.column_stack([rates[:, 0], rates]) * np.exp(
                np.outer(self._coldness, constants[1:])
            )
            terms[:, 0] = (
                np.arcsinh(terms[:, 0] * np.exp(constants[0])) * self._kelvin / REFERENCE_K
            )
            errors, values = self._linear(terms, target_v - explained_v, scale, is_signed=False)
            parts_v = terms * (self._hats @ values.T)
            explained_v, prompt_v = parts_v.sum(axis=1), prompt_v + parts_v[:, :2].sum(axis=1)
            residuals.append(errors)
            tables.append(values)
        return np.append(residuals[0], residuals[1] / 2), tables[0], tables[1], prompt_v

    def _linear(
        self, terms: Array, target: Array, scale: Array, is_signed: bool
    ) -> tuple[Array, Array]:
        """The residuals, and a table over SOC for each term."""
        matrix = (terms[:, :, None] * (self._hats * scale[:, None])[:, None]).reshape(
            len(terms), -1
        )
        roughness = ROUGHNESS * block_diag(*[np.diff(np.eye(len(KNOTS)), axis=0)] * terms.shape[1])
        normal = matrix.T @ matrix + roughness.T @ roughness + 1e-12 * np.eye(matrix.shape[1])
        root, right = np.linalg.cholesky(normal), matrix.T @ (target * scale)
        values = (
            np.linalg.solve(normal, right)
            if is_signed
            else nnls(root.T, solve_triangular(root, right, lower=True), maxiter=9999)[0]
        )
        return np.append(matrix @ values - target * scale, roughness @ values), values.reshape(
            terms.shape[1], -1
        )

    def electrode(self, constants: Array, tables: Array) -> dict[str, Any]:
        energies = [{"activation_energy_j_per_mol": ENERGY * energy} for energy in constants[1:]]
        r0, *lags = (
            {"soc": KNOTS, "values": values / self._capacity_ah} | energy
            for values, energy in zip(tables[1:], energies[1:], strict=True)
        )
        return {
            "kinetic_v": {
                "soc": KNOTS,
                "values": tables[0].clip(1e-4),
            },  # The voltage must rise with the current.
            "slowness_per_a": {"values": np.exp(constants[0]) / self._capacity_ah} | energies[0],
            "r0_ohm": r0,
            "lag_ohm": lags,
        }

    def heat(self, lags_s: Array, prompt_v: Array) -> dict[str, Any]:
        rows, size = self._rows, self._capacity_ah
        terms = (
            np.column_stack([self._lagged_a(lags_s) / size, self._kelvin / REFERENCE_K])
            * rows.current_a[:, None]
            / size
        )
        _, values = self._linear(
            terms, (rows.heat_w - rows.current_a * prompt_v) / size, self._scales[0], is_signed=True
        )
        return {
            "lag_heat_ohm": [{"soc": KNOTS, "values": table / size} for table in values[:-1]],
            "entropic_v_per_k": {"soc": KNOTS, "values": values[-1] / REFERENCE_K},
        }
