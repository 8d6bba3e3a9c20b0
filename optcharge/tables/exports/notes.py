"""What every export says of the table that it holds."""

from itertools import pairwise

import numpy as np

from optcharge.cells.safety_margins import NO_MARGINS
from optcharge.files.errors import InputError
from optcharge.problem.bounds import RELATIVE_TOLERANCE
from optcharge.problem.problem import Problem
from optcharge.tables.design.ceiling import RowCeiling
from optcharge.tables.firmware import PER_AMPERE, PER_KELVIN, PER_SOC, PER_VOLT
from optcharge.tables.table import Table, firmware_in

UNSAFE_ROWS = "a row of this table passes its ceiling or its temperature limit. Design it again."


def cell_name(table: Table) -> str:
    return str(table.inputs.get("problem", {}).get("cell", {}).get("name", "unnamed cell"))


def conditions(table: Table) -> list[str]:
    """The envelope, as lines made of our own words and numbers alone."""
    envelope = table.envelope
    lines = {
        "ambient at plug-in {:g} to {:g} degC, with the cell relaxed and at that temperature": envelope.ambient_degc,
        "any SOC from {:g} up": (envelope.soc_start,),
        "resistance {:g} to {:g} and capacity {:g} to {:g} times the model's": (
            *envelope.resistance_scale,
            *envelope.capacity_scale,
        ),
        "SOC read to within {:g}, and the surface temperature to within {:g} K": (
            envelope.soc_error,
            envelope.sensor_error_k,
        ),
        "a new current every {:g} s": (table.period_s,),
    }
    stated = [text.format(*figures) for text, figures in lines.items()]
    margins = [
        f"{key} {margin:g}"
        for key, margin in table.safety_margins.items()
        if key in NO_MARGINS and margin
    ]
    return [*stated, f"safety margins of {', '.join(margins)}"] if margins else stated


def cautions(table: Table) -> list[str]:
    """What whoever runs the table must know, as lines made of our own words and numbers alone."""
    lines = [
        "WARNING: nothing outside that envelope was verified, such as a cell that is plugged in",
        "warmer than its surroundings. Keep the BMS's own cut-offs.",
    ]
    if has_unsafe_rows(table):
        lines.append(f"WARNING: {UNSAFE_ROWS}")
    return lines


def has_unsafe_rows(table: Table) -> bool:
    """Whether a row passes the ceiling or the temperature limit. Only an older saved table can."""
    try:
        problem = problem_of(table)
    except InputError:
        return False  # Its cell model is a user's own, and isn't defined here.
    ceiling = RowCeiling(problem, table.envelope)
    firmware = firmware_in(table)
    per_unit = PER_VOLT if firmware.switches_on_voltage else PER_SOC
    bands_degc = pairwise(edge / PER_KELVIN for edge in firmware.edges)
    for band_degc, currents, switches in zip(
        bands_degc, firmware.currents, firmware.switches, strict=True
    ):
        allowed_a = ceiling.stages_a(band_degc, np.array([switches]) / per_unit)[0]
        if band_degc[1] > ceiling.cut_off_degc:
            allowed_a[:] = 0
        if (np.array(currents) / PER_AMPERE > allowed_a * (1 + RELATIVE_TOLERANCE)).any():
            return True
    return False


def problem_of(table: Table) -> Problem:
    """The problem that a table was designed for, less the user's own code, which a file can't hold."""
    return Problem(
        **table.inputs["problem"] | {"constraints": (), "costs": (), "objective": {"time_s": 1}}
    )
