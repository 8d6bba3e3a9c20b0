"""What a cell was fitted to, how well, and so how far it can be trusted."""

from pydantic import Field, StrictBool

from optcharge.files.spec import Number, Positive, Spec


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


class Physics(Spec):
    """The DFN that a cell was derived from: a PyBaMM parameter set, or the text of a BPX file.

    `errors` are against it, on charges that the cell wasn't fitted to.
    """

    parameter_set: str | None = None
    bpx: str | None = Field(default=None, repr=False)
    cooling_w_per_m2k: Positive
    heat_of_mixing: StrictBool = False
    errors: dict[str, Number] = Field(default_factory=dict)
