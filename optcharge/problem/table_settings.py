"""The `[table]` section of a problem: what the firmware can do, and what the table must tolerate."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from optcharge.files.errors import InputError
from optcharge.files.spec import (
    RISING,
    Celsius,
    NonNegative,
    Period,
    Positive,
    Spec,
    as_number,
    whole,
)

MOST_STAGES, MOST_BANDS = 20, 30


def _scale(value: Any) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    is_pair = isinstance(value, list | tuple)
    scales = tuple(map(as_number, value if is_pair else [value]))
    if is_pair and (len(scales) != 2 or scales[0] > scales[1]):
        raise InputError("must be one factor, or a range as [low, high]")
    if not 0.1 <= scales[0] <= scales[-1] <= 10:
        raise InputError(
            "must be a factor from 0.1 to 10; write 30% more as 1.3, and 20% less as 0.8"
        )
    return scales if is_pair else scales[0]


def _pair(value: Any) -> Any:
    if value is not None and not (isinstance(value, list | tuple) and len(value) == 2):
        raise InputError("must be a range, as [low, high]")
    return value


class TableSettings(Spec):
    """Only `design_table` reads these. One scale stands for the range from 1 to it."""

    temperature_edges_degc: Annotated[tuple[Celsius, ...], RISING] | None = None
    ambient_degc: Annotated[tuple[Celsius, Celsius] | None, BeforeValidator(_pair)] = None
    stages: Annotated[int, whole(1, MOST_STAGES)] | None = None
    index: Literal["present", "start"] = "present"
    switch_on: Literal["soc", "voltage"] = "soc"
    current_step_a: Positive | None = None
    period_s: Period = 1.0
    hysteresis_k: NonNegative = 0.0
    resistance_scale: Annotated[Any, PlainValidator(_scale)] = None
    capacity_scale: Annotated[Any, PlainValidator(_scale)] = None
    soc_error: NonNegative = 0.0
    sensor_error_k: NonNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            self.temperature_edges_degc
            and not 1 < len(self.temperature_edges_degc) <= MOST_BANDS + 1
        ):
            reason = f"needs from 2 to {MOST_BANDS + 1} edges, with a band between each two"
            raise InputError(reason, "temperature_edges_degc")
        if self.ambient_degc and self.ambient_degc[0] > self.ambient_degc[1]:
            raise InputError("must be [low, high]; swap the two", "ambient_degc")
        if self.soc_error >= 0.5:
            raise InputError(
                "must be below 0.5, as SOC runs from 0 to 1; write 2% as 0.02", "soc_error"
            )
        return self
