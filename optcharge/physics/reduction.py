"""Fits the circuits of an `Electrodes` cell to charges of the DFN.

The method is variable projection. Given a few constants (the lags, and each electrode's slowness
and activation energies), an overpotential is linear in its tables over SOC. So a nonlinear search
moves only those constants, and at each of its steps the tables come from linear least squares.

The anode is fitted to its own potential, and the cathode to what is then left of the voltage.
A cell whose cathode has a knee needs more than circuits, and `surface_reduction` fits that.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from optcharge.numerics.arrays import Array
from optcharge.physics.dfn import Dfn, Rows
from optcharge.physics.knee import has_knee
from optcharge.physics.regression import (
    NEAR_ANODE_V,
    NEAR_VOLTAGE_V,
    ElectrodeConstants,
    ElectrodeFit,
    Regression,
    limit_weights,
)
from optcharge.physics.surface_reduction import fields_with_surfaces

# The SOC breakpoints of the fitted tables, and of the potentials at rest.
KNOTS = np.unique([0, 0.03, *np.linspace(0.05, 1, 20)]).round(2)
OCV_SOC = np.unique([0.004, 0.01, 0.017, 0.035, *np.linspace(0, 1, 41)]).round(3)

WEIGHT_ELSEWHERE = 0.01  # Of a row that is far from a limit.
VOLTAGE_WEIGHT = 0.5  # Of the voltage's residuals, beside the anode's.
LAG_COUNT = 2


class _Constants(NamedTuple):
    """All that the search moves."""

    lags_s: Array
    anode: ElectrodeConstants
    cathode: ElectrodeConstants


def _packed(lags_s: Sequence[float], slowness: float, energies: Sequence[float]) -> list[float]:
    """The search's vector, with the same values for both electrodes."""
    log_lags = [np.log(lag_s) for lag_s in lags_s]
    electrode = [np.log(slowness), *energies]
    return [*log_lags, *electrode, *electrode]


def _unpacked(vector: Array) -> _Constants:
    anode, cathode = np.split(vector[LAG_COUNT:], 2)
    return _Constants(
        lags_s=np.exp(vector[:LAG_COUNT]),
        anode=ElectrodeConstants(log_slowness=anode[0], energies=anode[1:]),
        cathode=ElectrodeConstants(log_slowness=cathode[0], energies=cathode[1:]),
    )


FIRST_GUESS = _packed(lags_s=(25, 250), slowness=0.5, energies=(1.5, 0.3, 0, 0))
LOWER_BOUNDS = _packed(lags_s=(2, 30), slowness=0.02, energies=(0, -1, -1, -1))
UPPER_BOUNDS = _packed(lags_s=(200, 5000), slowness=50, energies=(5, 4, 4, 4))


def reduced_fields(dfn: Dfn, charges: Sequence[Rows]) -> dict[str, Any]:
    """Return the fields of an `Electrodes` cell that aren't read straight off the parameter set."""
    return fields_with_surfaces(dfn, charges) if has_knee(dfn) else _circuit_fields(dfn, charges)


def _circuit_fields(dfn: Dfn, charges: Sequence[Rows]) -> dict[str, Any]:
    regression = Regression(charges, dfn.capacity_ah, KNOTS)
    rows = regression.rows
    rested = dfn.rested_v(OCV_SOC)
    anode_target_v = np.interp(rows.soc, OCV_SOC, rested.anode_v) - rows.anode_potential_v
    cell_target_v = rows.voltage_v - np.interp(rows.soc, OCV_SOC, rested.ocv_v)
    anode_weights = limit_weights(rows.anode_potential_v / NEAR_ANODE_V, WEIGHT_ELSEWHERE)
    below_limit_v = dfn.max_voltage_v - rows.voltage_v
    voltage_weights = limit_weights(below_limit_v / NEAR_VOLTAGE_V, WEIGHT_ELSEWHERE)

    def fit_electrodes(constants: _Constants) -> tuple[ElectrodeFit, ElectrodeFit]:
        c_rates = regression.c_rates(constants.lags_s)
        anode = regression.fit_electrode(constants.anode, c_rates, anode_target_v, anode_weights)
        left_v = cell_target_v - anode.overpotential_v
        return anode, regression.fit_electrode(constants.cathode, c_rates, left_v, voltage_weights)

    def residuals(vector: Array) -> Array:
        anode, cathode = fit_electrodes(_unpacked(vector))
        return np.append(anode.residuals, VOLTAGE_WEIGHT * cathode.residuals)

    bounds = (LOWER_BOUNDS, UPPER_BOUNDS)
    search = least_squares(residuals, FIRST_GUESS, bounds=bounds, ftol=1e-3, max_nfev=25)
    constants = _unpacked(search.x)
    anode, cathode = fit_electrodes(constants)
    instantaneous_v = anode.instantaneous_v + cathode.instantaneous_v
    no_energies = np.zeros(LAG_COUNT)
    c_rates = regression.c_rates(constants.lags_s)
    heat = regression.fit_heat(c_rates, no_energies, instantaneous_v, anode_weights)
    return {
        "ocv_v": {"soc": OCV_SOC, "values": rested.ocv_v},
        "anode_ocv_v": {"soc": OCV_SOC, "values": rested.anode_v},
        "lags_s": constants.lags_s,
        "anode": regression.electrode_fields(constants.anode, anode),
        "cathode": regression.electrode_fields(constants.cathode, cathode),
        **regression.heat_fields(no_energies, heat),
    }
