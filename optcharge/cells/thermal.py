"""Lumped thermal models: one node, or a core and a surface."""

from typing import Self

from pydantic import model_validator

from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.files.spec import Positive, Spec
from optcharge.numerics.arrays import Expression


class Thermal(Spec):
    """One node. With both optional values, heat flows from the core through a surface to the ambient."""

    heat_capacity_j_per_k: Positive
    resistance_k_per_w: Positive
    surface_heat_capacity_j_per_k: Positive | None = None
    core_resistance_k_per_w: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        pair = ("surface_heat_capacity_j_per_k", "core_resistance_k_per_w")
        for given, other in (pair, pair[::-1]):
            if getattr(self, given) and not getattr(self, other):
                raise InputError(f"is missing; add it, or remove {given} for a single node", other)
        return self

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the temperatures that this model tracks."""
        surface = ("surface_temperature_degc",) if self.core_resistance_k_per_w is not None else ()
        return ("temperature_degc", *surface)

    def rates(self, s: Signals) -> dict[str, Expression]:
        """The time derivative of each temperature."""
        to_ambient_w = (s.surface_temperature_degc - s.ambient_degc) / self.resistance_k_per_w
        if self.core_resistance_k_per_w is None:
            return {"temperature_degc": (s.heat_w - to_ambient_w) / self.heat_capacity_j_per_k}
        to_surface_w = (
            s.temperature_degc - s.surface_temperature_degc
        ) / self.core_resistance_k_per_w
        return {
            "temperature_degc": (s.heat_w - to_surface_w) / self.heat_capacity_j_per_k,
            "surface_temperature_degc": (to_surface_w - to_ambient_w)
            / self.surface_heat_capacity_j_per_k,
        }
