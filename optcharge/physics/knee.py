"""Finds the knee of a flat cathode such as LFP, and fits how far its surface leads its bulk.

At the knee a thousandth of SOC is worth tens of millivolts. So errors there are measured along the
SOC: between the model's surface, and the one at which it would give the DFN's voltage.
"""

from typing import Any, NamedTuple

import numpy as np

from optcharge.cells.electrodes import REFERENCE_K
from optcharge.cells.knee import Knee
from optcharge.cells.lookups import GAS_CONSTANT_J_PER_MOL_K, ZERO_DEGC_K
from optcharge.numerics.arrays import Array
from optcharge.physics.dfn import Dfn

# A cathode has a knee if it is this many times as steep when full as on its plateau.
KNEE_STEEPNESS = 30
PLATEAU_SOC = (0.4, 0.8)
FULL_SOC = (0.999, 1.0)
SCALE_V = 0.2  # The rise is straight from about here up, which keeps Newton's method in range.
ON_KNEE_V = 0.03  # Below this rise, the voltage says little of where the surface is.
FIRST_WIDTH_SOC = 0.005
BREAKPOINT_WIDTHS = (-7, -5, -4, -3, -2.4, -1.8, -1.3, -0.8, -0.4, 0, 0.4, 0.8, 1.3)

# The first guess is a sphere's slowest mode, then one for the next few, then the rest.
SPHERE_GAINS = (2 / 3, 1.5)
SPHERE_DECAYS = (20.19, 90.0)
SPHERE_FEEDTHROUGH = 0.017
PULL_TO_SPHERE = 1e-3  # Settles whatever the charges leave open.
ENERGY_UNIT_J_PER_MOL = 2e4
COLD_K = 278.15  # The diffusivity's activation energy is read between here and 25 °C.


class Rise(NamedTuple):
    """A knee's rise in voltage over the surface SOC, as `Knee` defines it."""

    corner_soc: Any
    width_soc: Any
    scale_v: Any

    @classmethod
    def of(cls, knee: Knee, soc: Array) -> "Rise":
        """Return a derived knee's rise, at each of some SOCs of the bulk."""
        parameters = (knee.corner_soc, knee.width_soc, knee.scale_v)
        return cls(*(np.interp(soc, value.soc or [0], value.grid[0]) for value in parameters))

    def voltage_v(self, surface_soc: Array) -> Array:
        """Return the rise at each surface SOC."""
        return self.scale_v * np.logaddexp(0, (surface_soc - self.corner_soc) / self.width_soc)

    def breakpoints_soc(self) -> Array:
        """Return SOCs below 1 that are close enough for a table to follow the rise."""
        soc = self.corner_soc + self.width_soc * np.array(BREAKPOINT_WIDTHS)
        return soc[(soc > 0) & (soc < 1)]

    def slope_v(self, surface_soc: Array) -> Array:
        """Return the rise's slope at each surface SOC, in volts per unit of SOC."""
        from scipy.special import expit  # SciPy is slow to import.

        straightness = expit((surface_soc - self.corner_soc) / self.width_soc)
        return self.scale_v / self.width_soc * straightness

    def surface_soc(self, rise_v: Array) -> Array:
        """Return the surface SOC that gives each rise, which must be above zero."""
        scaled = rise_v / self.scale_v
        return self.corner_soc + self.width_soc * (scaled + np.log(-np.expm1(-scaled)))


def has_knee(dfn: Dfn) -> bool:
    """Return whether the cathode's potential is flat, and then rises steeply as the cell fills."""

    def slope_v(ends_soc: tuple[float, float]) -> float:
        return float(np.ptp(_cathode_v(dfn, np.array(ends_soc))) / np.ptp(ends_soc))

    rise_v = np.ptp(_cathode_v(dfn, np.array([PLATEAU_SOC[1], 1.0])))
    return bool(rise_v > ON_KNEE_V and slope_v(FULL_SOC) > KNEE_STEEPNESS * slope_v(PLATEAU_SOC))


def fitted_rise(dfn: Dfn) -> Rise:
    """Return the rise that, on top of a straight line, best matches the cathode at rest."""
    from scipy.optimize import least_squares  # SciPy is slow to import.

    soc = 1 - np.geomspace(
        1 - PLATEAU_SOC[0], 1e-5, 300
    )  # The top, where a charge ends, counts most.
    cathode_v = _cathode_v(dfn, soc)

    def residuals(vector: Array) -> Array:
        corner_soc, log_width, offset_v, slope_v = vector
        rise = Rise(corner_soc, np.exp(log_width), SCALE_V)
        return offset_v + slope_v * soc + rise.voltage_v(soc) - cathode_v

    first_guess = [1, np.log(FIRST_WIDTH_SOC), cathode_v.min(), 0]
    corner_soc, log_width, *_ = least_squares(residuals, first_guess, x_scale="jac").x
    return Rise(corner_soc, np.exp(log_width), SCALE_V)


def _cathode_v(dfn: Dfn, soc: Array) -> Array:
    rested = dfn.rested_v(soc)
    return rested.ocv_v + rested.anode_v


class History(NamedTuple):
    """What drives the lead, at every row of some charges."""

    steps_s: Array  # From the row before. It is very long at the start of a charge.
    mean_soc_per_s: Array  # Over that step.
    soc_per_s: Array
    temperature_degc: Array


class Lead(NamedTuple):
    """The constants of the surface's lead, as `Knee` defines them."""

    diffusion_s: float  # At 25 °C.
    energy_j_per_mol: float
    feedthrough: float
    gains: Array
    decays: Array

    @classmethod
    def of_sphere(cls, dfn: Dfn) -> "Lead":
        """Return the lead of one of the parameter set's cathode particles."""
        diffusion_s = dfn.cathode_diffusion_s(REFERENCE_K)
        slowing = dfn.cathode_diffusion_s(COLD_K) / diffusion_s
        energy = GAS_CONSTANT_J_PER_MOL_K * np.log(slowing) / (1 / COLD_K - 1 / REFERENCE_K)
        gains = np.array(SPHERE_GAINS)
        return cls(diffusion_s, energy, SPHERE_FEEDTHROUGH, gains, np.array(SPHERE_DECAYS))

    def soc(self, history: History) -> Array:
        """Return how far the surface SOC is ahead of the bulk's, at each row."""
        from optcharge.fitting.regressors import lagged  # It imports numba.

        coldness_per_k = 1 / (history.temperature_degc + ZERO_DEGC_K) - 1 / REFERENCE_K
        exponent = self.energy_j_per_mol / GAS_CONSTANT_J_PER_MOL_K * coldness_per_k
        diffusion_s = self.diffusion_s * np.exp(exponent)
        mean_diffusion_s = (diffusion_s + np.roll(diffusion_s, 1)) / 2
        # With time counted in diffusion times, each mode is a lag of constant length.
        steps = history.steps_s / mean_diffusion_s
        drive = (history.mean_soc_per_s * mean_diffusion_s)[:, None]
        lead_soc = self.feedthrough * diffusion_s * history.soc_per_s
        for gain, decay in zip(self.gains, self.decays, strict=True):
            lead_soc += gain / decay * lagged(steps, drive, 1 / decay)[:, 0]
        return lead_soc

    def fitted(
        self, history: History, rows: np.ndarray, wanted_soc: Array, weights: Array
    ) -> "Lead":
        """Return the constants near these whose lead best matches the one that is wanted.

        Args:
            history: The charges.
            rows: The indices of the rows to match.
            wanted_soc: The lead at each of them.
            weights: What multiplies the error at each.
        """

        from scipy.optimize import least_squares  # SciPy is slow to import.

        def residuals(changes: Array) -> Array:
            errors_soc = self._changed(changes).soc(history)[rows] - wanted_soc
            return np.append(weights * errors_soc, PULL_TO_SPHERE * changes)

        no_changes = np.zeros(2 + 2 * len(self.gains))
        return self._changed(least_squares(residuals, no_changes, ftol=1e-4, max_nfev=20).x)

    def _changed(self, changes: Array) -> "Lead":
        """The energy takes a step, and each of the rest is multiplied by exp(its change)."""
        gain_factors, decay_factors = np.split(np.exp(changes[2:]), 2)
        return self._replace(
            energy_j_per_mol=self.energy_j_per_mol + ENERGY_UNIT_J_PER_MOL * changes[0],
            feedthrough=self.feedthrough * np.exp(changes[1]),
            gains=self.gains * gain_factors,
            decays=self.decays * decay_factors,
        )


def knee_fields(rise: Rise, lead: Lead) -> dict[str, Any]:
    """Return the fields of a `Knee`."""
    modes = zip(lead.gains, lead.decays, strict=True)
    return {
        **rise._asdict(),
        "diffusion_s": {
            "values": lead.diffusion_s,
            "activation_energy_j_per_mol": lead.energy_j_per_mol,
        },
        "feedthrough": lead.feedthrough,
        "modes": [{"gain": gain, "decay": decay} for gain, decay in modes],
    }
