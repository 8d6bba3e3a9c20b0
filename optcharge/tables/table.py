"""A lookup table with its verification, as it is saved and loaded."""

import json
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from optcharge.cells.safety_margins import NO_MARGINS
from optcharge.files.cache import digest
from optcharge.files.errors import InputError
from optcharge.files.reading import read_saved
from optcharge.files.spec import Spec, check_whole
from optcharge.tables.case import Case
from optcharge.tables.design.envelope import Envelope
from optcharge.tables.firmware import PER_AMPERE, PER_KELVIN, PER_SOC, PER_VOLT, Charger, Firmware

TABLE_JSON = "table.json"
MOST_CELLS = 100_000


class Row(Spec):
    """One stage of one band. It has a range of SOC or of voltage, and a lower edge belongs to its row."""

    temperature_low_degc: float
    temperature_high_degc: float
    stage: int
    soc_low: float | None = None
    soc_high: float | None = None
    voltage_low_v: float | None = None
    voltage_high_v: float | None = None
    current_a: float

    @model_serializer(mode="wrap")
    def _one_range(self, serialize: Any) -> Any:
        return {key: value for key, value in serialize(self).items() if value is not None}


class WorstMargin(Spec):
    """A limit's closest approach over the envelope, in its own unit and negative past it, and where that is."""

    limit: str
    margin: float
    value: float
    bound: float
    tolerance: float
    time_s: float
    case: Case

    @property
    def is_broken(self) -> bool:
        return -self.margin > self.tolerance


class Timing(Spec):
    """A whole charge of the nominal cell at one ambient, by the replay."""

    ambient_degc: float
    time_s: float
    optimum_time_s: float
    one_stage_time_s: float | None
    objective: float
    optimum_objective: float


class Table(Spec):
    """Only a table that has passed its verification has rows. Currents and voltages are the pack's."""

    status: Literal["feasible", "infeasible", "failed"]
    message: str
    index: Literal["present", "start"]
    switch_on: Literal["soc", "voltage"]
    period_s: float
    hysteresis_k: float
    series: int = 1
    parallel: int = 1
    soc_low: float | None = None
    soc_high: float | None = None
    max_voltage_v: float | None = None
    rows: tuple[Row, ...] = ()
    envelope: Envelope
    margins: tuple[WorstMargin, ...] = ()
    safety_margins: dict[str, float] = Field(default_factory=NO_MARGINS.copy)
    cases_checked: int = 0
    cases_new: int = 0  # Those that the optimiser never ran.
    cases_replayed: int = 0
    times: tuple[Timing, ...] = ()
    above_optimum_percent: float | None = None
    below_one_stage_percent: float | None = None
    warnings: tuple[str, ...] = ()
    design_time_s: float = 0.0
    checksum: str | None = None
    inputs: dict[str, Any] = Field(default_factory=dict, repr=False)
    versions: dict[str, str] = Field(default_factory=dict, repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.ok or self.rows) and self.checksum != _checksum(self.to_data()):
            reason = "the table was changed after it was verified; design it again from its problem"
            raise InputError(reason, "checksum")
        return self

    @classmethod
    def sealed(cls, **fields: Any) -> Self:
        """For this package's own use: a table that has just been verified, with its checksum."""
        draft: dict[str, Any] = fields | {"status": "failed", "rows": ()}
        rows = [row.to_data() for row in fields.get("rows", ())]
        fields["checksum"] = _checksum(
            cls(**draft).to_data() | {"status": fields["status"], "rows": rows}
        )
        return cls(**fields)

    @property
    def ok(self) -> bool:
        """Whether the table has passed its verification."""
        return self.status == "feasible"

    def charger(self) -> Charger:
        """The lookup, for one charge. Call it every period as `charger(temperature_degc, soc, voltage_v)`."""
        return Charger(firmware_in(self).for_pack(self.series, self.parallel))

    def for_pack(self, series: int = 1, parallel: int = 1) -> Self:
        """The table for a pack of like cells that share the current evenly. Margins stay those of one cell."""
        counts = (
            check_whole(series, 1, MOST_CELLS, "series"),
            check_whole(parallel, 1, MOST_CELLS, "parallel"),
        )
        return (
            self.sealed(**dict(self) | fields_of(firmware_in(self), *counts)) if self.ok else self
        )

    def to_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def save(self, folder: str | Path) -> None:
        """Write `table.json` and, if the table has passed, `table.csv` and `table.h`."""
        from optcharge.tables.exports.saving import save_table

        save_table(self, Path(folder))


def _checksum(data: dict[str, Any]) -> str:
    """Of what firmware runs, and of what it was verified for. Saved tables need these lists to stay as they are."""
    keys = "status index switch_on period_s hysteresis_k series parallel soc_low soc_high max_voltage_v rows"
    envelope = (
        "ambient_degc soc_start soc_end resistance_scale capacity_scale soc_error sensor_error_k"
    )
    sealed = [
        [data[key] for key in keys.split()],
        [data["envelope"][key] for key in envelope.split()],
        [(margin["limit"], margin["bound"], margin["margin"]) for margin in data["margins"]],
        data["inputs"].get("problem"),
    ]
    return digest(json.loads(json.dumps(sealed), parse_int=float))  # Some tools write 15.0 as 15.


def load_table(path: str | Path) -> Table:
    """A saved table, from its `table.json` or the folder that holds it."""
    return read_saved(Table, path, TABLE_JSON)[0]


def fields_of(cell: Firmware, series: int = 1, parallel: int = 1) -> dict[str, Any]:
    """The fields of a table that hold one cell's firmware, scaled to a pack."""
    pack, rows = cell.for_pack(series, parallel), []
    ends = (0, pack.max_voltage or 0) if pack.switches_on_voltage else (pack.soc_low, pack.soc_high)
    keys, per_unit = (
        (("voltage_low_v", "voltage_high_v"), PER_VOLT)
        if pack.switches_on_voltage
        else (("soc_low", "soc_high"), PER_SOC)
    )
    for (low, high), currents, switches in zip(
        pairwise(pack.edges), pack.currents, pack.switches, strict=True
    ):
        band = {
            "temperature_low_degc": low / PER_KELVIN,
            "temperature_high_degc": high / PER_KELVIN,
        }
        for stage, (current, span) in enumerate(
            zip(currents, pairwise([ends[0], *switches, ends[1]]), strict=True), 1
        ):
            readings = {key: reading / per_unit for key, reading in zip(keys, span, strict=True)}
            rows.append(Row(**band, stage=stage, **readings, current_a=current / PER_AMPERE))
    return {
        "rows": tuple(rows),
        "series": series,
        "parallel": parallel,
        "soc_low": pack.soc_low / PER_SOC,
        "soc_high": pack.soc_high / PER_SOC,
        "max_voltage_v": pack.max_voltage and pack.max_voltage / PER_VOLT,
    }


def firmware_in(table: Table) -> Firmware:
    """The table of one cell."""
    if not table.ok:
        raise InputError(f"this table has no currents. {table.message}", "table")
    bands = [list(rows) for _, rows in groupby(table.rows, lambda row: row.temperature_low_degc)]
    edges_degc = [
        *(band[0].temperature_low_degc for band in bands),
        bands[-1][0].temperature_high_degc,
    ]

    def millivolts(voltage_v: Any) -> int:
        return round(voltage_v * PER_VOLT / table.series)

    def switch(row: Row) -> int:
        return (
            millivolts(row.voltage_low_v)
            if table.switch_on == "voltage"
            else round((row.soc_low or 0) * PER_SOC)
        )

    return Firmware(
        edges=tuple(round(edge * PER_KELVIN) for edge in edges_degc),
        currents=tuple(
            tuple(round(row.current_a * PER_AMPERE / table.parallel) for row in band)
            for band in bands
        ),
        switches=tuple(tuple(map(switch, band[1:])) for band in bands),
        soc_low=round((table.soc_low or 0) * PER_SOC),
        soc_high=round((table.soc_high or 0) * PER_SOC),
        max_voltage=millivolts(table.max_voltage_v) if table.max_voltage_v else None,
        hysteresis=round(table.hysteresis_k * PER_KELVIN),
        follows_temperature=table.index == "present",
        switches_on_voltage=table.switch_on == "voltage",
    )
