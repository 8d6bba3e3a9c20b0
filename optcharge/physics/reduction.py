"""Fits the circuits of an `Electrodes` cell to charges of the DFN.

The method is variable projection. Given a few constants (the lags, and each electrode's slowness
and activation energies), an overpotential is linear in its tables over SOC. So a nonlinear search
moves only those constants, and at each of its steps the tables come from linear least squares.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from optcharge.cells.electrodes import REFERENCE_K
from optcharge.numerics.arrays import Array
from optcharge.physics.dfn import Dfn, Rows
from optcharge.physics.knee import has_knee
from optcharge.physics.knee_regression import KneeRegression
from optcharge.physics.regression import (
    ENERGY_UNIT_J_PER_MOL,
    Constants,
    ElectrodeConstants,
    Regression,
)

VOLTAGE_WEIGHT = 0.5  # Of the voltage's residuals, beside the anode's.
LEAST_KINETIC_V = 1e-4  # The voltage must rise with the current.
LAG_COUNT = 2


def _packed(lags_s: Sequence[float], slowness: float, energies: Sequence[float]) -> list[float]:
    """The search's vector, with the same values for both electrodes."""
    log_lags = [np.log(lag_s) for lag_s in lags_s]
    electrode = [np.log(slowness), *energies]
    return [*log_lags, *electrode, *electrode]


def _unpacked(vector: Array) -> Constants:
    anode, cathode = np.split(vector[LAG_COUNT:], 2)
    return Constants(
        lags_s=np.exp(vector[:LAG_COUNT]),
        anode=ElectrodeConstants(log_slowness=anode[0], energies=anode[1:]),
        cathode=ElectrodeConstants(log_slowness=cathode[0], energies=cathode[1:]),
    )


FIRST_GUESS = _packed(lags_s=(25, 250), slowness=0.5, energies=(1.5, 0.3, 0, 0))
LOWER_BOUNDS = _packed(lags_s=(2, 30), slowness=0.02, energies=(0, -1, -1, -1))
UPPER_BOUNDS = _packed(lags_s=(200, 5000), slowness=50, energies=(5, 4, 4, 4))


def reduced_fields(dfn: Dfn, charges: Sequence[Rows]) -> dict[str, Any]:
    """Return the fields of an `Electrodes` cell that aren't read straight off the parameter set."""
    regression = KneeRegression(dfn, charges) if has_knee(dfn) else Regression(dfn, charges)

    def residuals(vector: Array) -> Array:
        anode, cathode = regression.fit_electrodes(_unpacked(vector))
        return np.append(anode.residuals, VOLTAGE_WEIGHT * cathode.residuals)

    bounds = (LOWER_BOUNDS, UPPER_BOUNDS)
    search = least_squares(residuals, FIRST_GUESS, bounds=bounds, ftol=1e-3, max_nfev=25)
    constants = _unpacked(search.x)
    fit = regression.fit_cell(constants)

    knots = regression.knots
    capacity_ah = dfn.capacity_ah
    *lag_heat_tables, entropic_table = fit.heat.tables
    lag_heat_ohm = [
        {"soc": knots, "values": table / capacity_ah} | (_activation(energy) if energy else {})
        for table, energy in zip(lag_heat_tables, fit.heat.energies, strict=True)
    ]
    return {
        **regression.rested_fields,
        "lags_s": constants.lags_s,
        "anode": _electrode_fields(constants.anode, knots, fit.anode.tables, capacity_ah),
        "cathode": _electrode_fields(constants.cathode, knots, fit.cathode.tables, capacity_ah),
        "lag_heat_ohm": lag_heat_ohm,
        "entropic_v_per_k": {"soc": knots, "values": entropic_table / REFERENCE_K},
        **({"knee": fit.knee} if fit.knee else {}),
    }


def _electrode_fields(
    constants: ElectrodeConstants, knots: Array, tables: Array, capacity_ah: float
) -> dict[str, Any]:
    """The fields of an `Electrode`, which are per ampere where the fit is per C."""
    kinetic_table, *resistance_tables = tables
    kinetic_energy, *resistance_energies = constants.energies
    r0_ohm, *lag_ohm = [
        {"soc": knots, "values": table / capacity_ah} | _activation(energy)
        for table, energy in zip(resistance_tables, resistance_energies, strict=True)
    ]
    slowness_per_a = np.exp(constants.log_slowness) / capacity_ah
    return {
        "kinetic_v": {"soc": knots, "values": kinetic_table.clip(LEAST_KINETIC_V)},
        "slowness_per_a": {"values": slowness_per_a} | _activation(kinetic_energy),
        "r0_ohm": r0_ohm,
        "lag_ohm": lag_ohm,
    }


def _activation(energy: float) -> dict[str, Any]:
    return {"activation_energy_j_per_mol": ENERGY_UNIT_J_PER_MOL * energy}
