"""What a cell was fitted to, how well, and so how far it can be trusted."""

from optcharge.files.spec import Number, Spec


class Errors(Spec):
    """Each is weighted by time. Charging rows are those at SOC 0.1 to 0.9."""

    voltage_rmse_mv: Number
    charging_voltage_rmse_mv: Number | None = None
    temperature_rmse_k: Number | None = None


class Source(Errors):
    name: str
    rows: int
    soc_start: Number


class Evidence(Spec):
    """The ranges are those that the data covered, and the current's is while charging."""

    soc: tuple[Number, Number]
    current_a: tuple[Number, Number]
    temperature_degc: tuple[Number, Number]
    notes: tuple[str, ...] = ()
    sources: tuple[Source, ...] = ()
