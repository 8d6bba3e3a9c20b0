"""The linear part of deriving a cell: its tables over SOC, for given lags and activation energies.

The anode is fitted to its own potential, and the cathode to what is then left of the voltage.
Currents are in C throughout, so that the same bounds suit a cell of any size.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import nnls

from optcharge.cells.electrodes import REFERENCE_K
from optcharge.cells.lookups import GAS_CONSTANT_J_PER_MOL_K, ZERO_DEGC_K
from optcharge.fitting.regressors import lagged
from optcharge.numerics.arrays import Array
from optcharge.physics.dfn import Dfn, Rows

# The SOC breakpoints of the fitted tables, and of the potentials at rest.
KNOTS = np.unique([0, 0.03, *np.linspace(0.05, 1, 20)]).round(2)
OCV_SOC = np.unique([0.004, 0.01, 0.017, 0.035, *np.linspace(0, 1, 41)]).round(3)

SAMPLES = 14_000  # The most rows that are fitted.
SHORT_STEP_BONUS = 0.3  # In mean steps of SOC. It favours the rows just after a change of current.
LONG_GAP_S = 1e9  # Between two charges, so that the lags forget the first.

# Rows count most within about this much of each limit, where an error changes the charge.
NEAR_ANODE_V = 0.02
NEAR_VOLTAGE_V = 0.03
WEIGHT_ELSEWHERE = 0.01
ROUGHNESS = 0.004  # The penalty weight on a table's change from one knot to the next.
RIDGE = 1e-12  # Keeps the normal equations positive definite.

ENERGY_UNIT_J_PER_MOL = 2e4  # The unit in which activation energies are searched.

# An electrode's terms are its kinetics, its r0, and then each lag.
KINETIC_TERM = 0
INSTANTANEOUS_TERMS = slice(2)


class ElectrodeConstants(NamedTuple):
    """What the search moves of one electrode."""

    log_slowness: float  # Of the slowness in 1/C.
    energies: Array  # One for each term, in ENERGY_UNIT_J_PER_MOL.


class Constants(NamedTuple):
    """All that the search moves."""

    lags_s: Array
    anode: ElectrodeConstants
    cathode: ElectrodeConstants


class _TableFit(NamedTuple):
    """The result of a linear least squares."""

    residuals: Array  # The weighted errors, and then the roughness penalty.
    tables: Array  # A row for each term, and a column for each knot.


class ElectrodeFit(NamedTuple):
    """One electrode's tables, and what they give at each sample."""

    residuals: Array
    tables: Array
    overpotential_v: Array
    instantaneous_v: Array


class HeatFit(NamedTuple):
    """The heat that the instantaneous overpotential doesn't explain."""

    residuals: Array
    tables: Array  # One for each lag, and then one for the entropic heat.
    energies: Array  # One for each lag, in ENERGY_UNIT_J_PER_MOL.


class CellFit(NamedTuple):
    """All that is fitted for one set of constants."""

    anode: ElectrodeFit
    cathode: ElectrodeFit
    heat: HeatFit
    knee: dict[str, Any] | None = None  # The fields of a `Knee`.


class Regression:
    """Samples of the DFN's charges, and the linear fits to them.

    Attributes:
        knots: The SOC breakpoints of the fitted tables.
        rested_fields: The cell's `ocv_v` and `anode_ocv_v`.
    """

    knots = KNOTS

    def __init__(self, dfn: Dfn, charges: Sequence[Rows]) -> None:
        self._capacity_ah = dfn.capacity_ah
        # The lags run over every row, though only the sampled ones are fitted.
        self._steps_s = np.concatenate([_steps_s(rows) for rows in charges])
        self._mean_a = np.concatenate([_mean_currents_a(rows) for rows in charges])[:, None]
        self._sampled = _sampled_rows(charges, self._steps_s)
        rows = Rows.joined(charges).at(self._sampled)
        self._rows = rows

        self.rested_fields = self._rested_fields(dfn)
        ocv_v = _looked_up(self.rested_fields["ocv_v"], rows)
        anode_ocv_v = _looked_up(self.rested_fields["anode_ocv_v"], rows)
        self._anode_overpotential_v = anode_ocv_v - rows.anode_potential_v
        self._cell_overpotential_v = rows.voltage_v - ocv_v

        # The hat functions of linear interpolation: each knot's share in each sample.
        hats = [np.interp(rows.soc, self.knots, unit) for unit in np.eye(len(self.knots))]
        self._hats = np.column_stack(hats)
        self._temperature_k = rows.temperature_degc + ZERO_DEGC_K
        coldness_per_k = 1 / self._temperature_k - 1 / REFERENCE_K
        # The exponent of Arrhenius' law, for one unit of energy.
        self._exponent = ENERGY_UNIT_J_PER_MOL / GAS_CONSTANT_J_PER_MOL_K * coldness_per_k

        self._anode_weights = limit_weights(rows.anode_potential_v / NEAR_ANODE_V)
        below_limit_v = dfn.max_voltage_v - rows.voltage_v
        self._voltage_weights = limit_weights(below_limit_v / NEAR_VOLTAGE_V)
        self._heat_weights = self._anode_weights

    def fit_cell(self, constants: Constants) -> CellFit:
        """Return the fits of both electrodes and of the heat."""
        anode, cathode = self.fit_electrodes(constants)
        instantaneous_v = anode.instantaneous_v + cathode.instantaneous_v
        no_energies = np.zeros_like(constants.lags_s)
        heat = self._fit_heat(constants.lags_s, instantaneous_v, no_energies)
        return CellFit(anode, cathode, heat)

    def fit_electrodes(self, constants: Constants) -> tuple[ElectrodeFit, ElectrodeFit]:
        """Return the anode's fit, and then the cathode's."""
        currents_a = np.column_stack([self._rows.current_a, self._lagged_a(constants.lags_s)])
        c_rates = currents_a / self._capacity_ah
        anode = self._fit_electrode(
            constants.anode, c_rates, self._anode_overpotential_v, self._anode_weights
        )
        unexplained_v = self._cell_overpotential_v - anode.overpotential_v
        cathode = self._fit_electrode(
            constants.cathode, c_rates, unexplained_v, self._voltage_weights
        )
        return anode, cathode

    def _rested_fields(self, dfn: Dfn) -> dict[str, Any]:
        rested = dfn.rested_v(OCV_SOC)
        return {
            "ocv_v": {"soc": OCV_SOC, "values": rested.ocv_v},
            "anode_ocv_v": {"soc": OCV_SOC, "values": rested.anode_v},
        }

    def _fit_heat(self, lags_s: Array, instantaneous_v: Array, energies: Array) -> HeatFit:
        rows = self._rows
        lagged_c_rates = self._lagged_a(lags_s) / self._capacity_ah
        arrhenius = np.exp(np.outer(self._exponent, energies))
        drivers = np.column_stack([lagged_c_rates * arrhenius, self._temperature_k / REFERENCE_K])
        terms = drivers * rows.current_a[:, None] / self._capacity_ah
        unexplained_w = rows.heat_w - rows.current_a * instantaneous_v
        target = unexplained_w / self._capacity_ah
        fit = self._fit_tables(terms, target, self._heat_weights, is_signed=True)
        return HeatFit(fit.residuals, fit.tables, energies)

    def _lagged_a(self, lags_s: Array) -> Array:
        """The current through each lag, as a column with a row for each sample."""
        columns = [lagged(self._steps_s, self._mean_a, lag_s)[self._sampled] for lag_s in lags_s]
        return np.hstack(columns)

    def _fit_electrode(
        self, constants: ElectrodeConstants, c_rates: Array, target_v: Array, weights: Array
    ) -> ElectrodeFit:
        """`c_rates` has a column for the current itself, and then one for each lag."""
        present_c_rate = c_rates[:, 0]  # It drives the kinetics as well as r0.
        arrhenius = np.exp(np.outer(self._exponent, constants.energies))
        terms = np.column_stack([present_c_rate, c_rates]) * arrhenius
        butler_volmer = np.arcsinh(terms[:, KINETIC_TERM] * np.exp(constants.log_slowness))
        terms[:, KINETIC_TERM] = butler_volmer * self._temperature_k / REFERENCE_K

        fit = self._fit_tables(terms, target_v, weights, is_signed=False)
        parts_v = terms * (self._hats @ fit.tables.T)
        return ElectrodeFit(
            residuals=fit.residuals,
            tables=fit.tables,
            overpotential_v=parts_v.sum(axis=1),
            instantaneous_v=parts_v[:, INSTANTANEOUS_TERMS].sum(axis=1),
        )

    def _fit_tables(
        self, terms: Array, target: Array, weights: Array, is_signed: bool
    ) -> _TableFit:
        """Fit target = Σ term·table(SOC), by least squares with a penalty on roughness.

        Args:
            terms: A row for each sample, and a column for each table.
            target: What to match at each sample.
            weights: What multiplies each sample's error.
            is_signed: Whether the tables may be negative.
        """
        sample_count, term_count = terms.shape
        weighted_hats = self._hats * weights[:, None]
        weighted_target = target * weights
        design = (terms[:, :, None] * weighted_hats[:, None]).reshape(sample_count, -1)
        differences = np.diff(np.eye(len(self.knots)), axis=0)
        roughness = ROUGHNESS * block_diag(*[differences] * term_count)

        normal = design.T @ design + roughness.T @ roughness + RIDGE * np.eye(design.shape[1])
        right_side = design.T @ weighted_target
        if is_signed:
            values = np.linalg.solve(normal, right_side)
        else:
            values = _non_negative_solution(normal, right_side)
        residuals = np.append(design @ values - weighted_target, roughness @ values)
        return _TableFit(residuals, tables=values.reshape(term_count, -1))


def _looked_up(table: dict[str, Any], rows: Rows) -> Array:
    """A table at each row. It is over SOC alone, or at two temperatures too."""
    if "temperature_degc" not in table:
        return np.interp(rows.soc, table["soc"], table["values"])
    cold, hot = (np.interp(rows.soc, table["soc"], values) for values in table["values"])
    hot_share = np.interp(rows.temperature_degc, table["temperature_degc"], [0, 1])
    return cold + hot_share * (hot - cold)


def _non_negative_solution(normal: Array, right_side: Array) -> Array:
    """Non-negative least squares on a Cholesky factor, which has far fewer rows than the data."""
    factor = np.linalg.cholesky(normal)
    target = solve_triangular(factor, right_side, lower=True)
    values, _ = nnls(factor.T, target, maxiter=9999)
    return values


def _steps_s(rows: Rows) -> Array:
    """The time from the row before to each row."""
    return np.diff(rows.time_s, prepend=-LONG_GAP_S)


def _mean_currents_a(rows: Rows) -> Array:
    """The mean current from the row before to each row. The cell rests before the first."""
    return np.append(0, rows.current_a[1:] + rows.current_a[:-1]) / 2


def _sampled_rows(charges: Sequence[Rows], steps_s: Array) -> np.ndarray:
    """The indices of rows that are spread evenly over the charge that goes in."""
    soc_steps = np.concatenate([np.diff(rows.soc, prepend=rows.soc[0]) for rows in charges]).clip(0)
    is_short = steps_s < np.median(steps_s)
    bonuses = np.where(is_short, SHORT_STEP_BONUS * soc_steps.mean(), 0.0)
    running_total = np.cumsum(soc_steps + bonuses)
    marks = np.linspace(0, running_total[-1], SAMPLES, endpoint=False)
    return np.unique(np.searchsorted(running_total, marks))


def limit_weights(distances: Array, elsewhere: float = WEIGHT_ELSEWHERE) -> Array:
    """Return what multiplies each sample's error, from its scaled distance to a limit."""
    importance = np.exp(-(distances**2)) + elsewhere
    return np.sqrt(importance / len(distances))
