"""The interface behind every cell model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import model_validator

from optcharge.cells.evidence import Evidence, Physics
from optcharge.cells.fade import Fade
from optcharge.cells.limits import Limits
from optcharge.cells.lookups import ZERO_DEGC_K
from optcharge.cells.parameter import check_joint_size
from optcharge.cells.safety_margins import SafetyMargins
from optcharge.cells.scaling import resistances, scaled
from optcharge.cells.signals import Signals
from optcharge.cells.thermal import Thermal
from optcharge.files.errors import InputError
from optcharge.files.spec import Positive, Spec
from optcharge.files.writing import write_settings
from optcharge.numerics.arrays import Expression


@dataclass(frozen=True, kw_only=True)
class Equations:
    """What a cell model says about one instant.

    `rates` has the time derivative of each of the model's states. `outputs` must have `voltage_v` and
    `loss_w`, and may add `heat_w` (the loss if not), `polarization_v` and any signal of its own.
    """

    rates: Mapping[str, Expression]
    outputs: Mapping[str, Expression]


class Cell(Spec, ABC):
    """A cell. A model subclasses this with its parameters as fields; SOC and temperature come for free."""

    model: ClassVar[str]  # The `model` key of its files.

    name: str = "unnamed cell"
    capacity_ah: Positive
    source: str | None = None
    assumed: str | None = None
    thermal: Thermal | None = None
    limits: Limits = Limits()
    safety_margins: SafetyMargins = SafetyMargins()
    fade: Fade | None = None
    evidence: Evidence | None = None
    physics: Physics | None = None

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        check_joint_size(self)
        return self

    def relaxed_states(self, soc: float, temperature_degc: float) -> dict[str, float]:
        """The model's states by name, each with its value after a long rest."""
        return {}

    @abstractmethod
    def equations(self, s: Signals) -> Equations:
        """The model, in terms of `s.soc`, `s.current_a`, `s.temperature_degc` and its states."""

    def aged(self, resistance_scale: float = 1.0, capacity_scale: float = 1.0) -> Self:
        """The cell with its capacity scaled, and every parameter in ohms. Its limits stay the same in amperes."""
        for key, scale in (
            ("resistance_scale", resistance_scale),
            ("capacity_scale", capacity_scale),
        ):
            if not (isinstance(scale, int | float) and 0 < scale < 1e6):
                raise InputError(f"must be a factor above zero, not {scale!r:.40}", key)
        if resistance_scale != 1 and not resistances(self):
            raise InputError(
                "this model has no parameter that ends in _ohm; name its resistances so",
                "resistance_scale",
            )
        cell = scaled(self, dict.fromkeys(resistances(self), float(resistance_scale)))
        limits = (
            self.limits.replace(max_c_rate=self.limits.max_c_rate / capacity_scale)
            if self.limits.max_c_rate
            else self.limits
        )
        return cell.replace(capacity_ah=self.capacity_ah * capacity_scale, limits=limits)

    def save(self, path: str | Path) -> None:
        """Write the cell's file: JSON if its name says so, or else TOML."""
        write_settings(
            Path(path),
            {key: value for key, value in self.to_data().items() if value not in ({}, [])},
        )

    def to_data(self) -> dict[str, Any]:
        # A subclass doesn't inherit its parent's name, or a saved result would run again on other equations.
        return {"model": vars(type(self)).get("model", type(self).__name__), **super().to_data()}


def entropic_heat_w(s: Signals, entropic_v_per_k: Expression) -> Expression:
    """The reversible heat of charging."""
    return s.current_a * (s.temperature_degc + ZERO_DEGC_K) * entropic_v_per_k
