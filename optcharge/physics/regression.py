"""The linear part of deriving a cell: its tables over SOC, for given lags and activation energies.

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
from optcharge.physics.dfn import Rows

SAMPLES = 14_000  # The most rows that are fitted.
SHORT_STEP_BONUS = 0.3  # In mean steps of SOC. It favours the rows just after a change of current.
LONG_GAP_S = 1e9  # Between two charges, so that the lags forget the first.

# Rows count most within about this much of each limit, where an error changes the charge.
NEAR_ANODE_V = 0.02
NEAR_VOLTAGE_V = 0.03
ROUGHNESS = 0.004  # The penalty weight on a table's change from one knot to the next.
RIDGE = 1e-12  # Keeps the normal equations positive definite.

ENERGY_UNIT_J_PER_MOL = 2e4  # The unit in which activation energies are searched.
LEAST_KINETIC_V = 1e-4  # The voltage must rise with the current.

# An electrode's terms are its kinetics, its r0, and then each lag.
KINETIC_TERM = 0
INSTANTANEOUS_TERMS = slice(2)


class ElectrodeConstants(NamedTuple):
    """What a search moves of one electrode."""

    log_slowness: float  # Of the slowness in 1/C.
    energies: Array  # One for each term, in ENERGY_UNIT_J_PER_MOL.


class TableFit(NamedTuple):
    """The result of a linear least squares."""

    residuals: Array  # The weighted errors, and then the roughness penalty.
    tables: Array  # A row for each term, and a column for each knot.


class ElectrodeFit(NamedTuple):
    """One electrode's tables, and what they give at each sample."""

    residuals: Array
    tables: Array
    overpotential_v: Array
    instantaneous_v: Array


class Regression:
    """Samples of the DFN's charges, and the linear fits to them.

    Args:
        charges: The DFN's.
        capacity_ah: Its capacity.
        knots: The SOC breakpoints of the fitted tables.
        count: The most rows to sample.

    Attributes:
        every_row: All the charges' rows, one charge after another. The lags run over these.
        steps_s: The time from the row before to each of them.
        mean_a: The mean current over that time.
        sampled: The indices of those that are fitted.
        rows: Those rows.
        exponent: The exponent of Arrhenius' law at each sample, for one unit of energy.
    """

    def __init__(
        self, charges: Sequence[Rows], capacity_ah: float, knots: Array, count: int = SAMPLES
    ) -> None:
        self._capacity_ah = capacity_ah
        self._knots = knots
        self.every_row = Rows.joined(charges)
        self.steps_s = np.concatenate([_steps_s(rows) for rows in charges])
        self.mean_a = np.concatenate([_mean_currents_a(rows) for rows in charges])
        self.sampled = _sampled_rows(charges, self.steps_s, count)
        self.rows = self.every_row.at(self.sampled)

        # The hat functions of linear interpolation: each knot's share in each sample.
        hats = [np.interp(self.rows.soc, knots, unit) for unit in np.eye(len(knots))]
        self._hats = np.column_stack(hats)
        self._temperature_k = self.rows.temperature_degc + ZERO_DEGC_K
        self._every_exponent = _arrhenius_exponent(self.every_row.temperature_degc)
        self.exponent = self._every_exponent[self.sampled]

    def c_rates(self, lags_s: Array, energy: float = 0.0) -> Array:
        """Return a column for the current itself, and then one for the current through each lag.

        Args:
            lags_s: The time constants at 25 °C.
            energy: Their activation energy, in ENERGY_UNIT_J_PER_MOL.
        """
        # A lag that is longer in the cold is the same lag over shorter steps.
        steps_s = self.steps_s * np.exp(-energy * self._every_exponent)
        lagged_a = [lagged(steps_s, self.mean_a[:, None], lag_s)[self.sampled] for lag_s in lags_s]
        return np.column_stack([self.rows.current_a, *lagged_a]) / self._capacity_ah

    def fit_electrode(
        self,
        constants: ElectrodeConstants,
        c_rates: Array,
        target_v: Array,
        weights: Array,
        slowness_factor: Array | float = 1.0,
    ) -> ElectrodeFit:
        """Return the tables that best give an electrode this overpotential.

        Args:
            constants: Its slowness and activation energies.
            c_rates: As the method of that name gives them.
            target_v: The overpotential at each sample.
            weights: What multiplies each sample's error.
            slowness_factor: What multiplies the slowness at each sample.
        """
        present_c_rate = c_rates[:, 0]  # It drives the kinetics as well as r0.
        arrhenius = np.exp(np.outer(self.exponent, constants.energies))
        terms = np.column_stack([present_c_rate, c_rates]) * arrhenius
        slowness = np.exp(constants.log_slowness) * slowness_factor
        butler_volmer = np.arcsinh(terms[:, KINETIC_TERM] * slowness)
        terms[:, KINETIC_TERM] = butler_volmer * self._temperature_k / REFERENCE_K

        fit = self._fit_tables(terms, target_v, weights, is_signed=False)
        parts_v = terms * (self._hats @ fit.tables.T)
        return ElectrodeFit(
            residuals=fit.residuals,
            tables=fit.tables,
            overpotential_v=parts_v.sum(axis=1),
            instantaneous_v=parts_v[:, INSTANTANEOUS_TERMS].sum(axis=1),
        )

    def fit_heat(
        self, c_rates: Array, energies: Array, instantaneous_v: Array, weights: Array
    ) -> TableFit:
        """Return a table for each lag's heat, and then one for the entropic heat.

        Args:
            c_rates: As the method of that name gives them.
            energies: The activation energy of each lag's heat.
            instantaneous_v: The overpotential whose heat is known already, at each sample.
            weights: What multiplies each sample's error.
        """
        rows = self.rows
        lag_drivers = c_rates[:, 1:] * np.exp(np.outer(self.exponent, energies))
        drivers = np.column_stack([lag_drivers, self._temperature_k / REFERENCE_K])
        terms = drivers * rows.current_a[:, None] / self._capacity_ah
        unexplained_w = rows.heat_w - rows.current_a * instantaneous_v
        return self._fit_tables(terms, unexplained_w / self._capacity_ah, weights, is_signed=True)

    def electrode_fields(self, constants: ElectrodeConstants, fit: ElectrodeFit) -> dict[str, Any]:
        """Return the fields of an `Electrode`, which are per ampere where the fit is per C."""
        kinetic_table, *resistance_tables = fit.tables
        kinetic_energy, *resistance_energies = constants.energies
        r0_ohm, *lag_ohm = self._resistances(resistance_tables, resistance_energies)
        slowness_per_a = np.exp(constants.log_slowness) / self._capacity_ah
        return {
            "kinetic_v": {"soc": self._knots, "values": kinetic_table.clip(LEAST_KINETIC_V)},
            "slowness_per_a": {"values": slowness_per_a} | activation(kinetic_energy),
            "r0_ohm": r0_ohm,
            "lag_ohm": lag_ohm,
        }

    def heat_fields(self, energies: Array, fit: TableFit) -> dict[str, Any]:
        """Return the fields of an `Electrodes` cell that `fit_heat` found."""
        *lag_tables, entropic_table = fit.tables
        return {
            "lag_heat_ohm": self._resistances(lag_tables, list(energies)),
            "entropic_v_per_k": {"soc": self._knots, "values": entropic_table / REFERENCE_K},
        }

    def _resistances(self, tables: list[Array], energies: list[float]) -> list[dict[str, Any]]:
        return [
            {"soc": self._knots, "values": table / self._capacity_ah} | activation(energy)
            for table, energy in zip(tables, energies, strict=True)
        ]

    def _fit_tables(self, terms: Array, target: Array, weights: Array, is_signed: bool) -> TableFit:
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
        differences = np.diff(np.eye(len(self._knots)), axis=0)
        roughness = ROUGHNESS * block_diag(*[differences] * term_count)

        normal = design.T @ design + roughness.T @ roughness + RIDGE * np.eye(design.shape[1])
        right_side = design.T @ weighted_target
        if is_signed:
            values = np.linalg.solve(normal, right_side)
        else:
            values = _non_negative_solution(normal, right_side)
        residuals = np.append(design @ values - weighted_target, roughness @ values)
        return TableFit(residuals, tables=values.reshape(term_count, -1))


def activation(energy: float) -> dict[str, Any]:
    """Return a parameter's field for an energy in ENERGY_UNIT_J_PER_MOL, or none for zero."""
    return {"activation_energy_j_per_mol": ENERGY_UNIT_J_PER_MOL * energy} if energy else {}


def limit_weights(distances: Array, elsewhere: float) -> Array:
    """Return what multiplies each sample's error.

    Args:
        distances: Each sample's scaled distance to a limit.
        elsewhere: How much a sample counts far from the limit, where one on it counts about 1.
    """
    importance = np.exp(-(distances**2)) + elsewhere
    return np.sqrt(importance / len(distances))


def _arrhenius_exponent(temperature_degc: Array) -> Array:
    coldness_per_k = 1 / (temperature_degc + ZERO_DEGC_K) - 1 / REFERENCE_K
    return ENERGY_UNIT_J_PER_MOL / GAS_CONSTANT_J_PER_MOL_K * coldness_per_k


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


def _sampled_rows(charges: Sequence[Rows], steps_s: Array, count: int) -> np.ndarray:
    """The indices of rows that are spread evenly over the charge that goes in."""
    soc_steps = np.concatenate([np.diff(rows.soc, prepend=rows.soc[0]) for rows in charges]).clip(0)
    is_short = steps_s < np.median(steps_s)
    bonuses = np.where(is_short, SHORT_STEP_BONUS * soc_steps.mean(), 0.0)
    running_total = np.cumsum(soc_steps + bonuses)
    marks = np.linspace(0, running_total[-1], count, endpoint=False)
    return np.unique(np.searchsorted(running_total, marks))
