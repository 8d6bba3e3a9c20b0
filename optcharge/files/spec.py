"""The base of every value that can come from a file: immutable, checked, with clear errors."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from optcharge.files.errors import InputError, suggestion

# Between a charger's decisions. A run is simulated one period at a time.
SHORTEST_PERIOD_S = 0.01
LONGEST_PERIOD_S = 1_000_000

LARGEST_NUMBER = 1e100  # Anything larger counts as infinite.

_REASONS = {
    "missing": "is missing; add it",
    "model_type": "must be a section of keys",
    "dict_type": "must be a section of keys",
    "tuple_type": "must be a list: [a, b, ...] for values, or [[double brackets]] for sections",
    "string_type": "must be text, in quotes",
}


class Spec(BaseModel):
    """An immutable value that is built from keywords, which are the keys of its file.

    Raises:
        InputError: If a value is bad, missing or unknown. The error names its full key.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True
    )

    def __init__(self, /, **data: Any) -> None:
        try:
            super().__init__(**data)
        except ValidationError as failure:
            # A misspelt key also makes the right one missing, and the spelling is the better clue.
            errors = failure.errors()
            unknown_keys = [error for error in errors if error["type"] == "extra_forbidden"]
            first = unknown_keys[0] if unknown_keys else errors[0]
            raise _explained(first, type(self).model_fields) from None

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some fields changed.

        Args:
            **changes: The new value of each field that is to change.

        Returns:
            The copy, which is checked as a new value is.

        Raises:
            InputError: If a field is unknown, or its new value is bad.
        """
        fields = dict(self) | changes
        return type(self)(**fields)

    def to_data(self) -> dict[str, Any]:
        """Return the value as plain data, laid out as in its file, less any field that is None."""
        return self.model_dump(mode="json", exclude_none=True, fallback=repr)


def _explained(error: ErrorDetails, known_keys: Iterable[str]) -> InputError:
    """One of Pydantic's errors, in our own words."""
    steps = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]]
    key = "".join(steps).lstrip(".")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        if cause.file:
            return cause
        full_key = ".".join(part for part in (key, cause.key) if part)
        return InputError(cause.reason, full_key)
    if error["type"] == "extra_forbidden":
        return InputError(f"unknown key; {suggestion(key, known_keys)}", key)
    reason = _REASONS.get(error["type"], error["msg"].replace("Input should", "must"))
    return InputError(reason, key)


def as_number(value: Any) -> float:
    """Return `value` as a finite float. Text and booleans are refused rather than converted."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"must be a plain number, without quotes or a unit, not {value!r:.40}")
    number = value if isinstance(value, int) else float(value)  # A huge int has no float.
    if not -LARGEST_NUMBER < number < LARGEST_NUMBER:
        raise InputError(f"must be a finite number, not {value!s:.40}")
    return float(value)


def _rule(holds: Callable[[float], bool], requirement: str) -> AfterValidator:
    """A validator that says "must be <requirement>" of a value for which `holds` is false."""

    def check(value: float) -> float:
        if not holds(value):
            raise InputError(f"must be {requirement}, not {value:g}")
        return value

    return AfterValidator(check)


def _soc(value: float) -> float:
    if not 0 <= value <= 1:
        fix = f"; write {value:g}% as {value / 100:g}" if 1 < value <= 100 else ""
        raise InputError(f"SOC runs from 0 to 1, so it can't be {value:g}{fix}")
    return value


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if not values:
        raise InputError("is empty; list the breakpoints")
    for before, after in pairwise(values):
        if after <= before:
            reason = f"must rise, but {after:g} follows {before:g}; sort it and remove repeats"
            raise InputError(reason)
    return values


def check_whole(value: Any, lowest: int, highest: float = math.inf, key: str = "") -> int:
    """Return `value` as an int, or raise InputError unless it is a whole number in this range."""
    is_whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not (is_whole and lowest <= value <= highest):
        span = f"of at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
        raise InputError(f"must be a whole number {span}, not {value!r:.40}", key)
    return int(value)


def whole(lowest: int, highest: float = math.inf) -> BeforeValidator:
    """Return the annotation that keeps an int field in this range."""
    return BeforeValidator(lambda value: check_whole(value, lowest, highest))


def at_most(count: int) -> BeforeValidator:
    """Return the annotation that caps a list's length. Entries are counted before they are read."""

    def check(values: Any) -> Any:
        is_array = isinstance(values, np.ndarray) and values.ndim > 0
        is_list = is_array or isinstance(values, list | tuple)
        if is_list and len(values) > count:
            raise InputError(f"has {len(values):,} entries; thin it out to at most {count:,}")
        return values

    return BeforeValidator(check)


# The types of fields. Each checks its own range.
Number = Annotated[float, BeforeValidator(as_number)]
Positive = Annotated[Number, _rule(lambda value: value > 0, "above zero")]
NonNegative = Annotated[Number, _rule(lambda value: value >= 0, "zero or more")]
Fraction = Annotated[Number, _rule(lambda value: 0 <= value <= 1, "from 0 to 1")]
Celsius = Annotated[
    Number, _rule(lambda value: -100 <= value <= 200, "in °C (not kelvin), from -100 to 200")
]
Soc = Annotated[Number, AfterValidator(_soc)]
Period = Annotated[
    Positive,
    _rule(
        lambda value: SHORTEST_PERIOD_S <= value <= LONGEST_PERIOD_S,
        f"from {SHORTEST_PERIOD_S:g} to {LONGEST_PERIOD_S:,} s",
    ),
]
RISING = AfterValidator(_rising)  # Annotates a list of breakpoints.
