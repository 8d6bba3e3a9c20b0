"""The regression for a cell whose cathode has a knee.

The knee is taken off the voltage first, as one of the parameter set's particles would give it.
Once the circuits are known, the surface's lead is fitted to what they leave.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from optcharge.cells.lookups import ZERO_DEGC_K
from optcharge.fitting.regressors import lagged
from optcharge.numerics.arrays import Array
from optcharge.physics.dfn import Dfn, Rows
from optcharge.physics.knee import ON_KNEE_V, History, Lead, fitted_rise, knee_fields
from optcharge.physics.regression import (
    KNOTS,
    NEAR_VOLTAGE_V,
    OCV_SOC,
    CellFit,
    Constants,
    HeatFit,
    Regression,
    limit_weights,
)

FINE_KNOTS = np.union1d(KNOTS, [0.015, 0.075, 0.125, 0.175, 0.225, 0.275, 0.975])
FINE_OCV_SOC = np.union1d(OCV_SOC, [0.042, 0.062, 0.087])
RESTED_DEGC = (-50.0, 100.0)  # The DFN's potentials at rest are linear in temperature.
WEIGHT_ELSEWHERE = 0.2  # Few rows are near the voltage's limit and yet off the knee.

# How well the surface SOC and the circuits' voltage are known, which decides what a row can tell.
LEAD_DOUBT = 0.01  # As a share of the lead.
SURFACE_DOUBT_SOC = 2e-4
CIRCUIT_DOUBT_V = 0.003
LEAD_ROUNDS = 2
HEAT_ENERGY_BOUNDS = (-2, 5)


class _KneeRows(NamedTuple):
    """The samples on the knee, and the lead at which the model gives the DFN's voltage in each."""

    indices: np.ndarray  # Among all the charges' rows.
    lead_soc: Array
    doubt_soc: Array


class KneeRegression(Regression):
    """A `Regression` whose circuits are fitted to the voltage less the knee's part of it."""

    knots = FINE_KNOTS

    def __init__(self, dfn: Dfn, charges: Sequence[Rows]) -> None:
        self._rise = fitted_rise(dfn)
        super().__init__(dfn, charges)
        rows = self._rows
        every_row = Rows.joined(charges)
        capacity_as = 3600 * dfn.capacity_ah
        self._history = History(
            steps_s=self._steps_s,
            mean_soc_per_s=self._mean_a[:, 0] / capacity_as,
            soc_per_s=every_row.current_a / capacity_as,
            temperature_degc=every_row.temperature_degc,
        )
        # What the circuits and the rise at the surface add up to.
        self._above_plateau_v = self._cell_overpotential_v + self._rise.voltage_v(rows.soc)
        below_limit_v = dfn.max_voltage_v - rows.voltage_v
        self._nearness = limit_weights(below_limit_v / NEAR_VOLTAGE_V, WEIGHT_ELSEWHERE)
        # The lead depends strongly on the temperature, so the heat matters all through a charge.
        self._heat_weights = limit_weights(np.zeros_like(rows.soc))
        self._take_off_knee(Lead.of_sphere(dfn))

    def fit_cell(self, constants: Constants) -> CellFit:
        """Return the fits of both electrodes, of the heat and of the knee."""
        for _ in range(LEAD_ROUNDS):
            on_knee = self._knee_rows(constants)
            weights = LEAD_DOUBT / on_knee.doubt_soc / np.sqrt(len(on_knee.indices))
            lead = self._lead.fitted(self._history, on_knee.indices, on_knee.lead_soc, weights)
            self._take_off_knee(lead)
        anode, cathode = self.fit_electrodes(constants)
        heat = self._best_heat(constants.lags_s, anode.instantaneous_v + cathode.instantaneous_v)
        return CellFit(anode, cathode, heat, knee_fields(self._rise, self._lead, 0.0))

    def _rested_fields(self, dfn: Dfn) -> dict[str, Any]:
        ocv_soc = np.union1d(OCV_SOC, self._rise.breakpoints_soc().round(4))
        temperatures_k = [degc + ZERO_DEGC_K for degc in RESTED_DEGC]
        ocv_v = [dfn.rested_v(ocv_soc, kelvin).ocv_v for kelvin in temperatures_k]
        anode_v = [dfn.rested_v(FINE_OCV_SOC, kelvin).anode_v for kelvin in temperatures_k]
        axis = {"temperature_degc": RESTED_DEGC}
        return {
            "ocv_v": {"soc": ocv_soc, **axis, "values": ocv_v},
            "anode_ocv_v": {"soc": FINE_OCV_SOC, **axis, "values": anode_v},
        }

    def _take_off_knee(self, lead: Lead) -> None:
        """Leave the circuits the rest of the voltage, and trust it less where the knee is steep."""
        self._lead = lead
        lead_soc = lead.soc(self._history)[self._sampled]
        surface_soc = self._rows.soc + lead_soc
        self._cell_overpotential_v = self._above_plateau_v - self._rise.voltage_v(surface_soc)
        doubt_soc = LEAD_DOUBT * lead_soc + SURFACE_DOUBT_SOC
        doubt_v = doubt_soc * self._rise.slope_v(surface_soc + doubt_soc)
        self._voltage_weights = self._nearness / np.hypot(1, doubt_v / CIRCUIT_DOUBT_V)

    def _knee_rows(self, constants: Constants) -> _KneeRows:
        anode, cathode = self.fit_electrodes(constants)
        rise_v = self._above_plateau_v - anode.overpotential_v - cathode.overpotential_v
        is_on_knee = rise_v > ON_KNEE_V
        surface_soc = self._rise.surface_soc(rise_v[is_on_knee])
        lead_soc = surface_soc - self._rows.soc[is_on_knee]
        from_circuits_soc = CIRCUIT_DOUBT_V / self._rise.slope_v(surface_soc)
        doubt_soc = LEAD_DOUBT * abs(lead_soc) + SURFACE_DOUBT_SOC + from_circuits_soc
        return _KneeRows(self._sampled[is_on_knee], lead_soc, doubt_soc)

    def _best_heat(self, lags_s: Array, instantaneous_v: Array) -> HeatFit:
        """The heat's fit, with an activation energy for each lag."""

        def residuals(energies: Array) -> Array:
            return self._fit_heat(lags_s, instantaneous_v, energies).residuals

        first_guess = np.ones_like(lags_s)
        search = least_squares(residuals, first_guess, bounds=HEAT_ENERGY_BOUNDS, max_nfev=10)
        return self._fit_heat(lags_s, instantaneous_v, search.x)
