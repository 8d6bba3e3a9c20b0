"""Solves for a circuit's tables, which is the linear half of the fit.

Given the time constants, the exchange current, the activation energies and each log's starting SOC,
the voltage is linear in every table. The tables are found by non-negative least squares, which
keeps the resistances positive and the OCV rising. A penalty on roughness (Tikhonov regularisation)
keeps them smooth where the logs say little.

The unknowns are all in volts. In order, they are:
- the OCV's first value, and its rise from each knot to the next;
- the drop across r0, then across each RC pair, at a typical current and at each knot;
- the Butler-Volmer overpotential, if there is one, likewise;
- the hysteresis at each knot.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import nnls

from optcharge.fitting.circuit import Circuit, Kinetics, NonlinearParameters
from optcharge.fitting.coverage import has_two_charging_rates
from optcharge.fitting.regressors import HYSTERESIS, regressors
from optcharge.fitting.sampling import discharge_factor_for, sample
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

SAMPLES = 12_000
ROUGH_SAMPLES = 3000  # For a fit that only places logs, or tries something out.
EXTRA_SAMPLES = 50  # For each log, so that none has too few.

NEAR_ENDS = np.array([0.004, 0.01, 0.017, 0.035])  # The OCV bends most there.
OCV_SOC = np.unique([*np.linspace(0, 1, 41), *NEAR_ENDS, *1 - NEAR_ENDS]).round(3)
RESISTANCE_SOC = np.array([0, 0.04, *np.linspace(0.1, 0.9, 9), 0.95, 1]).round(2)
LEAST_END_WIDTH_SOC = 0.003  # A knot any nearer to the end of a table is dropped.

# The penalty weights on roughness, beside the root mean square of the error in volts.
OCV_BENDING_WEIGHT = 0.004
RESISTANCE_CHANGE_WEIGHT = 0.05
HYSTERESIS_CHANGE_WEIGHT = 0.02
HYSTERESIS_SIZE_SHARE = 0.1  # Of the weight on its changes.
# With the discharges left aside, little holds it down, and it would take the OCV's knee at empty.
UNSEEN_HYSTERESIS_SIZE_SHARE = 2.0
RIDGE = 1e-12  # Keeps the normal equations positive definite.
ITERATIONS_PER_UNKNOWN = 50

LEAST_OCV_SLOPE_V = 0.002  # Per unit of SOC.
# Of a resistance's median. Near zero, a pair's loss of v²/R would be absurd.
LEAST_RESISTANCE_SHARE = 0.25
LEAST_MEDIAN_SHARE = 0.01  # Of the mean of all the resistances.
LEAST_TAFEL_V = 0.005
LEAST_OUTLIER_V = 0.003


class LinearFit:
    """The least-squares problem for the tables, on a fixed sample of the logs' rows.

    Args:
        traces: The logs.
        soc_starts: About where each starts, which sets the range of the tables.
        sample_count: About how many rows to fit, of all the logs together.
        is_anchored: Whether SOC 1 is known to be full. Until it is, only differences in SOC mean
            anything.
    """

    def __init__(
        self, traces: Sequence[Trace], soc_starts: Array, sample_count: int, is_anchored: bool
    ) -> None:
        self._traces = traces
        self._is_of_charges = is_anchored and has_two_charging_rates(traces)
        started = list(zip(traces, soc_starts, strict=True))
        lowest_soc = min(start + trace.gained_soc.min() for trace, start in started)
        highest_soc = max(start + trace.gained_soc.max() for trace, start in started)
        count = sample_count // len(traces) + EXTRA_SAMPLES
        if is_anchored:
            self._ocv_soc = _cut_to(OCV_SOC, lowest_soc, highest_soc)
            self._resistance_soc = _cut_to(RESISTANCE_SOC, lowest_soc, highest_soc)
            discharge_factor = discharge_factor_for(traces)
            samples = [sample(trace, count, discharge_factor, start) for trace, start in started]
        else:
            self._ocv_soc = lowest_soc + (highest_soc - lowest_soc) * OCV_SOC
            self._resistance_soc = lowest_soc + (highest_soc - lowest_soc) * RESISTANCE_SOC
            samples = [sample(trace, count) for trace in traces]

        self._rows = [chosen.rows for chosen in samples]
        self._weights = np.concatenate([chosen.weights for chosen in samples])
        self._weights /= self._weights.sum()
        sampled = list(zip(traces, self._rows, strict=True))
        self._voltage_v = np.concatenate([trace.log.voltage_v[rows] for trace, rows in sampled])
        current_a = np.concatenate([trace.log.current_a[rows] for trace, rows in sampled])
        self._current_a = current_a
        self._degc = np.concatenate([trace.temperature_degc[rows] for trace, rows in sampled])
        self._typical_a = float(np.sqrt(self._weights @ current_a**2)) or 1.0

        # `reweight` sets these two.
        self._robust_weights = np.ones(len(current_a))
        self._least_ohm = np.zeros(1)

    def solve(self, nonlinear: NonlinearParameters) -> Circuit:
        """Return the circuit that fits best with these nonlinear parameters."""
        resistance_count = 1 + len(nonlinear.taus_s)
        design = self._design_matrix(nonlinear)
        roughness = self._roughness_matrix(resistance_count + bool(nonlinear.kinetics))
        lower_v = self._lower_bounds_v(nonlinear)
        row_scale = np.sqrt(self._weights * self._robust_weights)
        unknowns_v = _bounded_least_squares(
            design * row_scale[:, None], row_scale * self._voltage_v, roughness, lower_v
        )

        errors_v = design @ unknowns_v - self._voltage_v
        ocv_count = len(self._ocv_soc)
        tables_v = unknowns_v[ocv_count:].reshape(-1, len(self._resistance_soc))
        tafel_v = np.zeros(0)
        if nonlinear.kinetics:
            tafel_v = tables_v[resistance_count] / self._typical_per_tafel_volt(nonlinear.kinetics)
        return Circuit(
            nonlinear,
            ocv_soc=self._ocv_soc,
            ocv_v=unknowns_v[:ocv_count].cumsum(),
            resistance_soc=self._resistance_soc,
            resistances_ohm=tables_v[:resistance_count] / self._typical_a,
            tafel_v=tafel_v,
            errors_v=errors_v,
            residuals=np.append(row_scale * errors_v, roughness @ unknowns_v),
        )

    def reweight(self, circuit: Circuit) -> None:
        """Make later solutions robust, in the light of a first one.

        Rows that the model can't follow come to count for less, as in one round of iteratively
        reweighted least squares. And no resistance may fall far below its median.
        """
        outlier_v = max(LEAST_OUTLIER_V, 2 * np.median(abs(circuit.errors_v)))
        self._robust_weights = 1 / np.sqrt(1 + (circuit.errors_v / outlier_v) ** 2)
        medians_ohm = np.median(circuit.resistances_ohm, axis=1)
        least_median_ohm = LEAST_MEDIAN_SHARE * circuit.resistances_ohm.mean()
        self._least_ohm = LEAST_RESISTANCE_SHARE * np.maximum(medians_ohm, least_median_ohm)

    def _design_matrix(self, nonlinear: NonlinearParameters) -> Array:
        """Return what a unit of each unknown adds to the voltage, with a row for each sample."""
        responses_by_log = []
        soc_by_log = []
        for trace, rows, start in zip(self._traces, self._rows, nonlinear.soc_starts, strict=True):
            responses_by_log.append(
                regressors(
                    trace.inputs,
                    rows,
                    start,
                    self._resistance_soc,
                    nonlinear.taus_s,
                    nonlinear.energies_j_per_mol,
                    nonlinear.hysteresis_soc,
                )
            )
            soc_by_log.append(start + trace.gained_soc[rows])
        responses = np.concatenate(responses_by_log)
        responses[:, :HYSTERESIS] /= self._typical_a
        soc = np.concatenate(soc_by_log)
        if nonlinear.kinetics:
            kinetic = self._kinetic_responses(nonlinear.kinetics, soc)
            responses = np.insert(responses, HYSTERESIS, kinetic, axis=1)

        first_ocv = np.ones((len(soc), 1))
        widths_past_knot = (soc[:, None] - self._ocv_soc[:-1]) / np.diff(self._ocv_soc)
        ocv_rises = widths_past_knot.clip(0, 1)
        return np.hstack([first_ocv, ocv_rises, responses.reshape(len(soc), -1)])

    def _kinetic_responses(self, kinetics: Kinetics, soc: Array) -> Array:
        """Return what a volt of typical overpotential at each knot adds to each sample."""
        knots = self._resistance_soc
        shares = np.column_stack([np.interp(soc, knots, unit) for unit in np.eye(len(knots))])
        per_tafel_volt = kinetics.per_tafel_volt(self._current_a, self._degc)
        return shares * per_tafel_volt[:, None] / self._typical_per_tafel_volt(kinetics)

    def _typical_per_tafel_volt(self, kinetics: Kinetics) -> float:
        return float(np.arcsinh(self._typical_a / (2 * kinetics.exchange_a)))

    def _roughness_matrix(self, drop_count: int) -> Array:
        """Return the matrix that takes the unknowns to the weighted penalties on roughness."""
        first_ocv = np.zeros((0, 1))  # It has no penalty.
        widths = np.diff(self._ocv_soc)
        slope_changes = np.diff(np.diag(1 / widths), axis=0)
        bending = slope_changes * np.minimum(widths[1:], widths[:-1])[:, None]

        sizes = np.eye(len(self._resistance_soc))
        changes = np.diff(sizes, axis=0)
        drops = [RESISTANCE_CHANGE_WEIGHT * changes] * drop_count
        size_share = UNSEEN_HYSTERESIS_SIZE_SHARE if self._is_of_charges else HYSTERESIS_SIZE_SHARE
        hysteresis = HYSTERESIS_CHANGE_WEIGHT * np.vstack([changes, size_share * sizes])
        return block_diag(first_ocv, OCV_BENDING_WEIGHT * bending, *drops, hysteresis)

    def _lower_bounds_v(self, nonlinear: NonlinearParameters) -> Array:
        """Return the least value of each unknown."""
        knot_count = len(self._resistance_soc)
        first_ocv_v = np.zeros(1)
        ocv_rises_v = LEAST_OCV_SLOPE_V * np.diff(self._ocv_soc)
        drops_v = np.resize(self._least_ohm * self._typical_a, 1 + len(nonlinear.taus_s))
        if nonlinear.kinetics:
            least_kinetic_v = LEAST_TAFEL_V * self._typical_per_tafel_volt(nonlinear.kinetics)
            drops_v = np.append(drops_v, least_kinetic_v)
        hysteresis_v = np.zeros(knot_count)
        return np.concatenate([first_ocv_v, ocv_rises_v, drops_v.repeat(knot_count), hysteresis_v])


def _bounded_least_squares(matrix: Array, target: Array, penalty: Array, lower: Array) -> Array:
    """Return the x ≥ lower that minimises |matrix x − target|² + |penalty x|².

    The Cholesky factor of the normal equations poses the same problem with only as many rows as
    unknowns, so the non-negative solver's time doesn't grow with the samples.
    """
    normal = matrix.T @ matrix + penalty.T @ penalty + RIDGE * np.eye(len(lower))
    factor = np.linalg.cholesky(normal)
    reduced_target = solve_triangular(factor, matrix.T @ target - normal @ lower, lower=True)
    above_lower, _ = nnls(factor.T, reduced_target, maxiter=ITERATIONS_PER_UNKNOWN * len(lower))
    return lower + above_lower


def _cut_to(knots: Array, lowest_soc: float, highest_soc: float) -> Array:
    """Return the knots in this range and in 0 to 1, with one at each end, rounded outward."""
    low = max(lowest_soc, 0)
    high = min(highest_soc, 1)
    is_inside = (knots > low + LEAST_END_WIDTH_SOC) & (knots < high - LEAST_END_WIDTH_SOC)
    first = np.floor(low * 1e4) / 1e4
    last = np.ceil(high * 1e4) / 1e4
    return np.concatenate([[first], knots[is_inside], [last]])
