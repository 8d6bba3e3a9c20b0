"""The knee of a flat cathode such as LFP: a steep rise in voltage as its particles' surface fills.

The surface is ahead of the bulk while current flows, so a cold cell meets the knee long before it
is full.
"""

from typing import Annotated, NamedTuple

import casadi as ca

from optcharge.cells.parameter import (
    MOST_LAGS,
    ZERO,
    NonNegativeParameter,
    PositiveParameter,
)
from optcharge.cells.signals import Signals
from optcharge.files.spec import Positive, Spec, at_most
from optcharge.numerics.arrays import Expression


class DiffusionMode(Spec):
    """One first-order part of the surface's lead. Both fields are required, and have no unit.

    Attributes:
        gain: How fast it grows from rest, as a multiple of how fast the SOC does.
        decay: How fast it dies away, as a multiple of one over the knee's `diffusion_s`.
    """

    gain: Positive
    decay: Positive


class KneeEquations(NamedTuple):
    """What the knee adds to a cell's equations."""

    rates: dict[str, Expression]
    surface_soc: Expression
    overpotential_v: Expression


class Knee(Spec):
    """The `[knee]` section of an `Electrodes` cell.

    The states `lead1_soc`, `lead2_soc`, ... are the modes z_k. With r = dSOC/dt:

        dz_k/dt       = gain_k·r − decay_k·z_k / diffusion
        surface SOC   = SOC + (1 + lead_margin)·(feedthrough·diffusion·r + Σ z_k)
        rise(x)       = scale·ln(1 + exp((x − corner) / width))
        overpotential = rise(surface SOC) − rise(SOC)

    The cell's `ocv_v` has the rise at rest already. Each value but those of `modes` may be a number
    or a `Parameter`.

    Attributes:
        corner_soc: The surface SOC about which the rise turns from exponential to straight.
            Required.
        width_soc: The SOC over which the exponential part grows e-fold. Required.
        scale_v: What the straight part rises by over one width, in volts. Required.
        diffusion_s: The particles' radius squared over their diffusivity, in seconds. Required.
        feedthrough: Stands for the modes that are too fast to be states. Required.
        modes: The slower modes, each with a `gain` and a `decay`. Required.
        lead_margin: The share by which the lead is overstated, for safety. The default is 0.
    """

    corner_soc: PositiveParameter
    width_soc: PositiveParameter
    scale_v: PositiveParameter
    diffusion_s: PositiveParameter
    feedthrough: NonNegativeParameter
    modes: Annotated[tuple[DiffusionMode, ...], at_most(MOST_LAGS)]
    lead_margin: NonNegativeParameter = ZERO

    @property
    def states(self) -> list[str]:
        """The name of each mode's state."""
        return [f"lead{number}_soc" for number in range(1, len(self.modes) + 1)]

    def equations(self, s: Signals, capacity_ah: Expression) -> KneeEquations:
        """Write the equations that the class's docstring states.

        Args:
            s: The cell's signals.
            capacity_ah: The cell's capacity, in ampere-hours.

        Returns:
            The rate of each of `states`, the surface SOC, and the overpotential in volts.
        """
        soc_per_s = s.current_a / (3600 * capacity_ah)
        diffusion_s = s.lookup(self.diffusion_s)
        lead_soc = s.lookup(self.feedthrough) * diffusion_s * soc_per_s
        rates = {}
        for name, mode in zip(self.states, self.modes, strict=True):
            mode_soc = getattr(s, name)
            rates[name] = mode.gain * soc_per_s - mode.decay * mode_soc / diffusion_s
            lead_soc += mode_soc
        surface_soc = s.soc + (1 + s.lookup(self.lead_margin)) * lead_soc

        corner_soc = s.lookup(self.corner_soc)
        width_soc = s.lookup(self.width_soc)
        at_surface = _softplus((surface_soc - corner_soc) / width_soc)
        at_rest = _softplus((s.soc - corner_soc) / width_soc)
        return KneeEquations(rates, surface_soc, s.lookup(self.scale_v) * (at_surface - at_rest))


def _softplus(x: Expression) -> Expression:
    """ln(1 + exp(x)), written so that it can't overflow."""
    size = ca.fabs(x)
    return (x + size) / 2 + ca.log1p(ca.exp(-size))
