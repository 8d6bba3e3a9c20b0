"""What a cell was fitted to, how well, and so how far it can be trusted."""

from pydantic import Field, StrictBool

from optcharge.files.spec import Number, Positive, Spec


class Errors(Spec):
    """A model's root-mean-square errors on one log, with each row weighted by its time.

    Attributes:
        voltage_rmse_mv: The voltage's error over the whole log, in millivolts.
        charging_voltage_rmse_mv: The same while charging at SOC 0.1 to 0.9. It is None, the
            default, if the log has no such rows.
        temperature_rmse_k: The temperature's error, in kelvin. It is None, the default, if there
            was no temperature to compare.
    """

    voltage_rmse_mv: Number
    charging_voltage_rmse_mv: Number | None = None
    temperature_rmse_k: Number | None = None


class Source(Errors):
    """One log that a cell was fitted to, with the cell's `Errors` on it.

    Attributes:
        name: The log's name.
        rows: How many rows it has.
        soc_start: The SOC at its first row, from 0 to 1.
        ambient_degc: Its mean ambient, in °C. None by default.
        held_current_a: The highest charging current that it kept up, in amperes. It is None, the
            default, if there was none, or if the log doesn't show how that heats the cell.
        held_degc: The lowest and the highest temperature at that current, in °C. None by default.
        left_out_peak_k: How far its charges' peak temperature was above that of a cell fitted
            without it, in kelvin. It is None, the default, if that wasn't measured.
        left_out_voltage_mv: Likewise for the voltage near its limit, in millivolts.
    """

    name: str
    rows: int
    soc_start: Number
    ambient_degc: Number | None = None
    held_current_a: Number | None = None
    held_degc: tuple[Number, Number] | None = None
    left_out_peak_k: Number | None = None
    left_out_voltage_mv: Number | None = None


class Evidence(Spec):
    """The `[evidence]` section of a cell: the data that it was fitted to.

    Attributes:
        soc: The lowest and the highest SOC in the data.
        current_a: The lowest and the highest current while charging, in amperes.
        temperature_degc: The lowest and the highest temperature, in °C.
        notes: What else the fit had to say of the data. Empty by default.
        sources: The logs, each with the cell's errors on it. Empty by default.
    """

    soc: tuple[Number, Number]
    current_a: tuple[Number, Number]
    temperature_degc: tuple[Number, Number]
    notes: tuple[str, ...] = ()
    sources: tuple[Source, ...] = ()


class Physics(Spec):
    """The `[physics]` section of a cell: the Doyle-Fuller-Newman model (DFN) that it came from.

    Attributes:
        parameter_set: The name of a PyBaMM parameter set. None by default.
        bpx: The text of a BPX file, in place of `parameter_set`. None by default.
        cooling_w_per_m2k: The heat transfer coefficient to the ambient, in W/(m²·K). Required.
        heat_of_mixing: Whether the DFN counts the heat of mixing. False by default.
        degradation: Whether the DFN is aged by the `State.Degradation` of `bpx`. False by default.
        errors: The cell's errors against the DFN, on charges that it wasn't fitted to. Each key
            ends in its unit. Empty by default.
    """

    parameter_set: str | None = None
    bpx: str | None = Field(default=None, repr=False)
    cooling_w_per_m2k: Positive
    heat_of_mixing: StrictBool = False
    degradation: StrictBool = False
    errors: dict[str, Number] = Field(default_factory=dict)
