"""Turns a log into a profile with its SOC and temperature, for a controller to train on."""

from optcharge.cells.cell import Cell
from optcharge.files.errors import InputError
from optcharge.fitting.logs.log import Log
from optcharge.fitting.validation import validate
from optcharge.simulation.profile import Profile


def charge_profile(log: Log, cell: Cell) -> Profile:
    """Return the log's current, SOC and temperature over time.

    Where the log has no SOC, it is counted from the start that suits the cell best.

    Raises:
        InputError: If the log has no temperature.
    """
    if log.temperature_degc is None:
        raise InputError(
            "has no temperature to learn from; name its column with --columns temperature=N",
            file=log.name,
        )
    soc = validate(cell, log).soc if log.soc is None else log.soc
    return Profile(log.time_s, log.current_a, soc=soc, temperature_degc=log.temperature_degc)
