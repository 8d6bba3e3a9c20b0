"""What a user may say of a log, to settle what the log itself doesn't."""

from typing import Any, Literal

from pydantic import Field, field_validator

from optcharge.files.errors import InputError, suggestion
from optcharge.files.spec import Spec
from optcharge.fitting.logs.units import OPTIONAL, REQUIRED, UNITS

QUANTITIES = (*REQUIRED, *OPTIONAL)


class Layout(Spec):
    """How a log is laid out.

    Attributes:
        columns: Each quantity's heading, or its position from 1. It may be given as text, such as
            "time=2,current=9". An optional quantity may be "none", to leave it out.
        units: Each quantity's unit, which may be given as text too.
        charge_sign: The sign that a charging current has in the file.
        decimal: The decimal mark.
        part: The sheets or structs to read. One may be given as plain text.
    """

    columns: dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    charge_sign: Literal["positive", "negative"] | None = None
    decimal: Literal["point", "comma"] | None = None
    part: tuple[str, ...] = ()

    def has_positions(self, quantities: tuple[str, ...]) -> bool:
        """Return whether all of these quantities' columns are given by number."""
        return all(self.columns.get(quantity, "").isdigit() for quantity in quantities)

    @field_validator("columns", "units", mode="before")
    @classmethod
    def _by_quantity(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = _parse_pairs(given)
        if not isinstance(given, dict):
            return given or {}
        for key in given:
            if key not in QUANTITIES:
                raise InputError(f"'{key}' is no quantity; {suggestion(key, QUANTITIES)}")
        return {key: str(value) for key, value in given.items()}

    @field_validator("units")
    @classmethod
    def _known_units(cls, units: dict[str, str]) -> dict[str, str]:
        return {quantity: _unit_name(quantity, text) for quantity, text in units.items()}

    @field_validator("part", mode="before")
    @classmethod
    def _names(cls, given: Any) -> Any:
        if given is None:
            return ()
        return (given,) if isinstance(given, str) else given


def _parse_pairs(text: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in filter(str.strip, text.split(",")):
        key, _, value = map(str.strip, pair.partition("="))
        if not value:
            examples = "time=2,current=9 or time=min"
            raise InputError(f"must be pairs of a quantity and a value, such as {examples}")
        first = pairs.setdefault(key.lower(), value)
        if first != value:
            raise InputError(f"gives {key} twice, as {first} and as {value}; keep one")
    return pairs


def _unit_name(quantity: str, text: str) -> str:
    spelling = text.lower().replace("µ", "u").replace("μ", "u").lstrip("°")
    if spelling not in UNITS[quantity]:
        names = dict.fromkeys(unit.name for unit in UNITS[quantity].values())
        raise InputError(f"'{spelling}' is no unit of {quantity}; use one of {', '.join(names)}")
    return UNITS[quantity][spelling].name
