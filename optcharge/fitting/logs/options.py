"""What a user may say of a log, to settle what the log itself doesn't."""

from typing import Any, Literal

from pydantic import Field, field_validator

from optcharge.files.errors import InputError, suggestion
from optcharge.files.spec import Spec
from optcharge.fitting.logs.headings import OPTIONAL, REQUIRED, UNITS


class Layout(Spec):
    """`columns` has headings, or positions from 1. Both it and `units` may be text, such as "time=2,current=9"."""

    columns: dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    charge_sign: Literal["positive", "negative"] | None = None
    decimal: Literal["point", "comma"] | None = None
    part: str | None = None

    @field_validator("columns", "units", mode="before")
    @classmethod
    def _pairs(cls, given: Any) -> Any:
        if isinstance(given, str):
            pairs = [pair.partition("=") for pair in given.split(",") if pair.strip()]
            if not all(value.strip() for _, _, value in pairs):
                raise InputError("must be pairs of a quantity and a value, such as time=2,current=9 or time=min")
            given = {key.strip().lower(): value.strip() for key, _, value in pairs}
        if not isinstance(given, dict):
            return given or {}
        for key in set(given) - {*REQUIRED, *OPTIONAL}:
            raise InputError(f"'{key}' is no quantity; {suggestion(key, (*REQUIRED, *OPTIONAL))}")
        return {key: str(value) for key, value in given.items()}

    @field_validator("units")
    @classmethod
    def _known(cls, units: dict[str, str]) -> dict[str, str]:
        plain = {key: unit.lower().replace("µ", "u").replace("μ", "u").lstrip("°") for key, unit in units.items()}
        for key, unit in plain.items():
            if unit not in UNITS[key]:
                known = ", ".join(dict.fromkeys(name for name, _ in UNITS[key].values()))
                raise InputError(f"'{unit}' is no unit of {key}; use one of {known}")
        return {key: UNITS[key][unit][0] for key, unit in plain.items()}
