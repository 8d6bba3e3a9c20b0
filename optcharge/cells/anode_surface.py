"""The surface of an anode's particles, which fills ahead of their bulk and sets the potential."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import casadi as ca
import numpy as np
from pydantic import model_validator

from optcharge.cells.parameter import MOST_LAGS, NonNegativeParameter
from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.files.spec import RISING, Number, Soc, Spec, at_most
from optcharge.numerics.arrays import Expression

MOST_BREAKPOINTS = 100  # Each is written into the graph.
STOICHIOMETRY_RANGE = (1e-3, 0.98)  # Keeps the exchange current above zero.


class SurfaceEffects(NamedTuple):
    """What the surface's lead does to the anode."""

    overpotential_v: Expression
    slowness_factor: Expression


class AnodeSurface(Spec):
    """The `[anode_surface]` section of an `Electrodes` cell.

    With the cell's lagged currents i_k, and x the stoichiometry at the surface SOC:

        surface SOC   = SOC + Σ lead_s_k·i_k / (3600·capacity_ah)
        overpotential = the integral of `fall_v` from the SOC to the surface SOC
        the anode's slowness is multiplied by 0.5 / √(x·(1 − x))

    Every field is required.

    Attributes:
        lead_s: For each of the cell's lags, how many seconds of its current the surface is ahead
            by. Each may be a number or a `Parameter`.
        soc: The rising breakpoints of `fall_v`, at most 100. They may go past 0 and 1.
        fall_v: How steeply the anode's potential falls at each, in volts per unit of SOC. It is
            linear between them, and held outside.
        stoichiometry: The share of the anode that lithium fills at SOC 0 and at SOC 1.

    Raises:
        InputError: If a field is missing or out of range, or `fall_v` doesn't match `soc`.
    """

    lead_s: Annotated[tuple[NonNegativeParameter, ...], at_most(MOST_LAGS)]
    soc: Annotated[tuple[Number, ...], RISING, at_most(MOST_BREAKPOINTS)]
    fall_v: Annotated[tuple[Number, ...], at_most(MOST_BREAKPOINTS)]
    stoichiometry: Annotated[tuple[Soc, Soc], RISING]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.soc) < 2:
            raise InputError("needs at least two breakpoints", "soc")
        if len(self.fall_v) != len(self.soc):
            counts = f"{len(self.soc)}, not {len(self.fall_v)}"
            raise InputError(f"needs one value for each soc breakpoint: {counts}", "fall_v")
        return self

    def effects(self, s: Signals, lagged_soc_per_s: Sequence[Expression]) -> SurfaceEffects:
        """Write the equations that the class's docstring states.

        Args:
            s: The cell's signals.
            lagged_soc_per_s: The current through each of the cell's lags, as a rate of SOC.

        Returns:
            The overpotential in volts, and the factor on the anode's slowness.
        """
        pairs = zip(self.lead_s, lagged_soc_per_s, strict=True)
        surface_soc = s.soc + sum(s.lookup(lead_s) * rate for lead_s, rate in pairs)
        empty, full = self.stoichiometry
        lowest, highest = STOICHIOMETRY_RANGE
        filled = ca.fmin(ca.fmax(empty + (full - empty) * surface_soc, lowest), highest)
        return SurfaceEffects(
            overpotential_v=self._fallen_v(surface_soc) - self._fallen_v(s.soc),
            slowness_factor=0.5 / ca.sqrt(filled * (1 - filled)),
        )

    def _fallen_v(self, soc: Expression) -> Expression:
        """The integral of `fall_v` up to an SOC: parabolas that join with no corner."""
        widths = np.diff(self.soc)
        curvatures = np.diff(self.fall_v) / widths
        past = soc - ca.SX(self.soc[:-1])
        inside = ca.fmin(ca.fmax(past, 0), ca.SX(widths))
        return self.fall_v[0] * soc + ca.dot(ca.SX(curvatures), inside * (past - inside / 2))
