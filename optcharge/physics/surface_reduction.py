"""Fits an `Electrodes` cell whose potentials are taken at its particles' surfaces.

This is for a cathode with a knee, such as LFP. There are three steps, each by variable projection
as in `reduction`:

1. The anode: its circuit, the lags, and how far its surface leads.
2. The cathode's circuit, with the knee taken off the voltage as one of the parameter set's
   particles would give it. The knee's lead is then fitted to what the circuits leave.
3. The heat. It must be close, since a tenth of a kelvin may change the lead by a hundredth.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from optcharge.cells.anode_surface import STOICHIOMETRY_RANGE
from optcharge.cells.lookups import ZERO_DEGC_K
from optcharge.numerics.arrays import Array
from optcharge.physics.dfn import Dfn, Rows
from optcharge.physics.knee import ON_KNEE_V, History, Lead, fitted_rise, knee_fields
from optcharge.physics.regression import (
    ENERGY_UNIT_J_PER_MOL,
    NEAR_ANODE_V,
    NEAR_VOLTAGE_V,
    SAMPLES,
    ElectrodeConstants,
    ElectrodeFit,
    Regression,
    activation,
    limit_weights,
)

# The SOC breakpoints of the fitted tables, and of the potentials at rest.
KNOTS = np.unique(
    [0, 0.008, 0.016, 0.03, 0.075, 0.125, 0.175, 0.975, *np.linspace(0.05, 1, 20)]
).round(3)
LOW_SOC = np.geomspace(0.002, 0.087, 22)  # The anode's potential bends most here.
OCV_SOC = np.unique(np.round([*LOW_SOC, *np.linspace(0, 1, 41)], 3))
RESTED_DEGC = (-50.0, 100.0)  # The DFN's potentials at rest are linear in temperature.
# The breakpoints of the anode's slope, as stoichiometries. It is steepest when nearly empty.
FALL_STOICHIOMETRY = (
    *(0, 0.004, 0.008, 0.013, 0.02, 0.03, 0.042, 0.06, 0.09, 0.13, 0.17),
    *(0.25, 0.35, 0.45, 0.55, 0.66, 0.85, 0.93, 0.98),
)

SEARCH_SAMPLES = 5000  # The constants are found on fewer rows than the tables.
ANODE_WEIGHT_ELSEWHERE = 0.003
VOLTAGE_WEIGHT_ELSEWHERE = 0.2  # Few rows are near the voltage's limit and yet off the knee.
HIGHEST_ANODE_V = 0.25  # A nearly empty anode's errors are large and harmless, and are left out.
HEAT_WEIGHT = 3  # Of the heat's errors, beside the roughness of its tables.
SLOWEST_C_RATE = 0.1  # A slower row counts no more for the heat.

# A limit is broken in a moment, however little charge goes in, and least squares would allow that.
# So the first seconds of a charge count for more, and so do errors on the unsafe side.
EARLY_S = 15.0
EARLY_WEIGHT = 2
SAFETY_ROUNDS = 2
TOLERATED_V = 0.001
NEAR_PLATING_V = 0.012
LEAD_SAFETY_ROUNDS = 3
TOLERATED_DOUBTS = 0.5  # A lead may fall short by this many times its doubt.

# How well the surface SOC and the circuits' voltage are known, which decides what a row can tell.
LEAD_DOUBT = 0.01  # As a share of the lead.
SURFACE_DOUBT_SOC = 2e-4
CIRCUIT_DOUBT_V = 0.003
FURTHEST_FROM_SPHERE = 0.3  # As a share of the lead. A rise further off isn't the knee's.
LEAD_ROUNDS = 2


class _Range(NamedTuple):
    """Where the search for one constant starts, and its bounds."""

    first: float
    low: float
    high: float


def _log_range(first: float, low: float, high: float) -> _Range:
    return _Range(*np.log([first, low, high]))


ENERGY = _Range(1, -1, 5)
# The slowness, and then the energies of the kinetics, of r0 and of each lag.
ELECTRODE_RANGES = (_log_range(1, 0.02, 50), _Range(2, 0, 5), ENERGY, ENERGY, ENERGY)
LAG_RANGES = (_log_range(15, 2, 200), _log_range(160, 30, 5000))
LEAD_RANGES = (_log_range(80, 0.1, 5000),) * len(LAG_RANGES)
ANODE_RANGES = (*LAG_RANGES, *LEAD_RANGES, ENERGY, ENERGY, *ELECTRODE_RANGES)


class _AnodeConstants(NamedTuple):
    """What the first step's search moves. Energies are in ENERGY_UNIT_J_PER_MOL."""

    lags_s: Array
    leads_s: Array
    lags_energy: float
    leads_energy: float
    circuit: ElectrodeConstants

    @classmethod
    def of(cls, vector: Array) -> "_AnodeConstants":
        count = len(LAG_RANGES)
        log_lags, log_leads, energies, circuit = np.split(vector, np.cumsum([count, count, 2]))
        lags_energy, leads_energy = energies
        lags_s = np.exp(log_lags)
        return cls(lags_s, np.exp(log_leads), lags_energy, leads_energy, _circuit(circuit))


def _circuit(vector: Array) -> ElectrodeConstants:
    return ElectrodeConstants(log_slowness=vector[0], energies=vector[1:])


def fields_with_surfaces(dfn: Dfn, charges: Sequence[Rows]) -> dict[str, Any]:
    """Return the fitted fields of an `Electrodes` cell with an `anode_surface` and a `knee`."""
    rough = _SurfaceRegression(dfn, charges, SEARCH_SAMPLES)
    full = _SurfaceRegression(dfn, charges, SAMPLES)

    def anode_residuals(vector: Array) -> Array:
        return rough.fit_anode(_AnodeConstants.of(vector)).residuals

    constants = _AnodeConstants.of(_searched(anode_residuals, ANODE_RANGES))
    rough_anode = rough.fit_anode(constants)
    rough_c_rates = rough.c_rates(constants.lags_s, constants.lags_energy)
    anode = full.fit_anode(constants)
    for _ in range(SAFETY_ROUNDS):
        full.weigh_unsafe_rows(anode)
        anode = full.fit_anode(constants)
    c_rates = full.c_rates(constants.lags_s, constants.lags_energy)

    lead = Lead.of_sphere(dfn)
    rough_lead_soc = rough.lead_soc(lead)

    def cathode_residuals(vector: Array) -> Array:
        fit = rough.fit_cathode(_circuit(vector), rough_c_rates, rough_anode, rough_lead_soc)
        return fit.residuals

    circuit = _circuit(_searched(cathode_residuals, ELECTRODE_RANGES))
    cathode = full.fit_cathode(circuit, c_rates, anode, full.lead_soc(lead))
    for _ in range(LEAD_ROUNDS):
        lead = full.fit_lead(lead, anode.overpotential_v + cathode.overpotential_v)
        cathode = full.fit_cathode(circuit, c_rates, anode, full.lead_soc(lead))

    instantaneous_v = anode.instantaneous_v + cathode.instantaneous_v
    return {
        "ocv_v": full.ocv_v,
        "anode_ocv_v": full.anode_ocv_v,
        "lags_s": constants.lags_s,
        "lags_energy_j_per_mol": ENERGY_UNIT_J_PER_MOL * constants.lags_energy,
        "anode": full.electrode_fields(constants.circuit, anode),
        "cathode": full.electrode_fields(circuit, cathode),
        "anode_surface": full.anode_surface_fields(constants),
        "knee": knee_fields(full.rise, lead),
        **_heat_fields(full, c_rates, instantaneous_v),
    }


def _heat_fields(regression: Regression, c_rates: Array, instantaneous_v: Array) -> dict[str, Any]:
    """The heat's tables, with an activation energy for each lag."""
    # A slow row stands for a long time, and a cold one has a long lead for an error to change.
    importance = np.exp(regression.exponent) / c_rates[:, 0].clip(SLOWEST_C_RATE)
    importance *= _is_fitted(regression.rows)
    weights = HEAT_WEIGHT * np.sqrt(importance / importance.sum())

    def residuals(energies: Array) -> Array:
        return regression.fit_heat(c_rates, energies, instantaneous_v, weights).residuals

    energies = _searched(residuals, [ENERGY] * len(LAG_RANGES))
    fit = regression.fit_heat(c_rates, energies, instantaneous_v, weights)
    return regression.heat_fields(energies, fit)


def _is_fitted(rows: Rows) -> np.ndarray:
    """Whether each row counts. On an anode that never comes near plating, such as LTO, all do."""
    is_low = rows.anode_potential_v < HIGHEST_ANODE_V
    return is_low if is_low.mean() > 0.5 else np.ones_like(is_low)


def _searched(residuals: Callable[[Array], Array], ranges: Sequence[_Range]) -> Array:
    """The constants within their ranges that make the residuals least."""
    first, low, high = np.array(ranges, dtype=float).T
    return least_squares(residuals, first, bounds=(low, high), ftol=1e-3, max_nfev=25).x


class _SurfaceRegression(Regression):
    """A `Regression` that also knows the potentials at the particles' surfaces."""

    def __init__(self, dfn: Dfn, charges: Sequence[Rows], count: int) -> None:
        super().__init__(charges, dfn.capacity_ah, KNOTS, count)
        rows = self.rows
        self.rise = fitted_rise(dfn)
        ocv_soc = np.union1d(OCV_SOC, self.rise.breakpoints_soc().round(4))
        self.ocv_v = _rested_table(dfn, ocv_soc, "ocv_v")
        self.anode_ocv_v = _rested_table(dfn, OCV_SOC, "anode_v")
        self._stoichiometry = dfn.anode_stoichiometry
        self._fall = _fitted_fall(dfn)

        self._anode_overpotential_v = _looked_up(self.anode_ocv_v, rows) - rows.anode_potential_v
        self._fallen_at_rest_v = self._fall.fallen_v(rows.soc)
        cell_overpotential_v = rows.voltage_v - _looked_up(self.ocv_v, rows)
        # What the circuits and the rise at the surface add up to.
        self._above_plateau_v = cell_overpotential_v + self.rise.voltage_v(rows.soc)

        is_fitted = _is_fitted(rows)
        from_plating = rows.anode_potential_v / NEAR_ANODE_V
        self._anode_weights = is_fitted * limit_weights(from_plating, ANODE_WEIGHT_ELSEWHERE)
        self._anode_weights *= np.where(rows.time_s < EARLY_S, EARLY_WEIGHT, 1)
        from_limit = (dfn.max_voltage_v - rows.voltage_v) / NEAR_VOLTAGE_V
        self._voltage_weights = is_fitted * limit_weights(from_limit, VOLTAGE_WEIGHT_ELSEWHERE)

        capacity_as = 3600 * dfn.capacity_ah
        self._history = History(
            steps_s=self.steps_s,
            mean_soc_per_s=self.mean_a / capacity_as,
            soc_per_s=self.every_row.current_a / capacity_as,
            temperature_degc=self.every_row.temperature_degc,
        )

    def fit_anode(self, constants: _AnodeConstants) -> ElectrodeFit:
        """The anode's circuit. The fit's overpotential has the surface's part too."""
        c_rates = self.c_rates(constants.lags_s, constants.lags_energy)
        slowing = np.exp(self.exponent * constants.leads_energy)
        surface_soc = self.rows.soc + c_rates[:, 1:] @ constants.leads_s * slowing / 3600
        empty, full = self._stoichiometry
        filled = np.clip(empty + (full - empty) * surface_soc, *STOICHIOMETRY_RANGE)
        slowness_factor = 0.5 / np.sqrt(filled * (1 - filled))

        surface_v = self._fall.fallen_v(surface_soc) - self._fallen_at_rest_v
        target_v = self._anode_overpotential_v - surface_v
        fit = self.fit_electrode(
            constants.circuit, c_rates, target_v, self._anode_weights, slowness_factor
        )
        return fit._replace(overpotential_v=fit.overpotential_v + surface_v)

    def weigh_unsafe_rows(self, anode: ElectrodeFit) -> None:
        """Up to double the weight of rows near plating whose anode is lower than this fit says."""
        unsafe_v = self._anode_overpotential_v - anode.overpotential_v
        is_near = abs(self.rows.anode_potential_v) < NEAR_PLATING_V
        self._anode_weights *= np.where(is_near, (unsafe_v / TOLERATED_V).clip(1, 2), 1)

    def anode_surface_fields(self, constants: _AnodeConstants) -> dict[str, Any]:
        energy = activation(constants.leads_energy)
        return {
            "lead_s": [{"values": lead_s} | energy for lead_s in constants.leads_s],
            "soc": self._fall.soc,
            "fall_v": self._fall.slopes_v,
            "stoichiometry": self._stoichiometry,
        }

    def lead_soc(self, lead: Lead) -> Array:
        return lead.soc(self._history)[self.sampled]

    def fit_cathode(
        self, constants: ElectrodeConstants, c_rates: Array, anode: ElectrodeFit, lead_soc: Array
    ) -> ElectrodeFit:
        """The cathode's circuit. A row counts for less where the knee is steep."""
        surface_soc = self.rows.soc + lead_soc
        target_v = self._above_plateau_v - anode.overpotential_v - self.rise.voltage_v(surface_soc)
        doubt_soc = LEAD_DOUBT * lead_soc + SURFACE_DOUBT_SOC
        doubt_v = doubt_soc * self.rise.slope_v(surface_soc + doubt_soc)
        weights = self._voltage_weights / np.hypot(1, doubt_v / CIRCUIT_DOUBT_V)
        return self.fit_electrode(constants, c_rates, target_v, weights)

    def fit_lead(self, lead: Lead, circuits_v: Array) -> Lead:
        """The lead that puts the surface where the knee gives what the circuits leave."""
        rise_v = self._above_plateau_v - circuits_v
        surface_soc = self.rise.surface_soc(rise_v.clip(ON_KNEE_V))
        wanted_soc = surface_soc - self.rows.soc
        from_circuits_soc = CIRCUIT_DOUBT_V / self.rise.slope_v(surface_soc)
        doubt_soc = LEAD_DOUBT * abs(wanted_soc) + SURFACE_DOUBT_SOC + from_circuits_soc

        change_soc = abs(wanted_soc - self.lead_soc(lead))
        is_plausible = change_soc < FURTHEST_FROM_SPHERE / LEAD_DOUBT * doubt_soc
        on_knee = np.flatnonzero((rise_v > ON_KNEE_V) & is_plausible)
        weights = LEAD_DOUBT / doubt_soc[on_knee] / np.sqrt(len(on_knee))
        rows = self.sampled[on_knee]
        for _ in range(LEAD_SAFETY_ROUNDS):
            lead = lead.fitted(self._history, rows, wanted_soc[on_knee], weights)
            shortfall = ((wanted_soc - self.lead_soc(lead)) / doubt_soc)[on_knee]
            weights = weights * (shortfall / TOLERATED_DOUBTS).clip(1, 2)
        return lead.fitted(self._history, rows, wanted_soc[on_knee], weights)


class _Fall(NamedTuple):
    """How steeply the anode's potential falls, as `AnodeSurface` defines it."""

    soc: Array
    slopes_v: Array

    def fallen_v(self, soc: Array) -> Array:
        widths = np.diff(self.soc)
        past = soc[:, None] - self.soc[:-1]
        inside = past.clip(0, widths)
        curvatures = np.diff(self.slopes_v) / widths
        return self.slopes_v[0] * soc + inside * (past - inside / 2) @ curvatures


def _fitted_fall(dfn: Dfn) -> _Fall:
    """The slopes whose integral best matches the anode's potential at rest."""
    empty, full = dfn.anode_stoichiometry
    breakpoints = ((np.array(FALL_STOICHIOMETRY) - empty) / (full - empty)).round(4)
    places = np.linspace(0, len(breakpoints) - 1, 20 * len(breakpoints))
    soc = np.interp(places, np.arange(len(breakpoints)), breakpoints)
    soc = soc[soc >= 0]
    # Breakpoints below an empty cell's have no data, but for the last of them.
    breakpoints = breakpoints[np.searchsorted(breakpoints, 0, side="right") - 1 :]
    columns = [_Fall(breakpoints, unit).fallen_v(soc) for unit in np.eye(len(breakpoints))]
    design = np.column_stack(columns)
    fallen_v = -dfn.rested_v(soc).anode_v
    slopes_v, _ = nnls(design - design.mean(axis=0), fallen_v - fallen_v.mean(), maxiter=9999)
    return _Fall(breakpoints, slopes_v)


def _rested_table(dfn: Dfn, soc: Array, potential: str) -> dict[str, Any]:
    """The fields of a `Parameter` for one of the DFN's potentials at rest."""
    rested = [dfn.rested_v(soc, degc + ZERO_DEGC_K) for degc in RESTED_DEGC]
    values = [getattr(potentials, potential) for potentials in rested]
    return {"soc": soc, "temperature_degc": RESTED_DEGC, "values": values}


def _looked_up(table: dict[str, Any], rows: Rows) -> Array:
    """A table from `_rested_table`, at each row."""
    cold_v, hot_v = (np.interp(rows.soc, table["soc"], values) for values in table["values"])
    return cold_v + (hot_v - cold_v) * np.interp(rows.temperature_degc, RESTED_DEGC, [0, 1])
