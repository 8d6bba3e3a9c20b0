"""A protocol for aurora-unicycler, which converts it for Neware cyclers, and for BioLogic's up to 1 A.

A cycler's steps end on time or voltage, and know neither SOC nor temperature. So a protocol is one band's stages, for
a charge from `soc_start` at one ambient, with their lengths taken from the model.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from optcharge.files.errors import InputError, NotInstalledError
from optcharge.files.spec import as_number
from optcharge.simulation.profile import Profile
from optcharge.tables.case import charge
from optcharge.tables.design.envelope import Envelope, as_case
from optcharge.tables.exports.notes import cell_name, problem_of
from optcharge.tables.firmware import PER_AMPERE, PER_VOLT, Charger, Firmware
from optcharge.tables.table import Table, firmware_in

# The cycler aborts this far above what the protocol asks for.
ABORT_V, ABORT_CURRENT, ABORT_CHARGE = 0.02, 1.02, 1.01


def check(problem: dict[str, Any]) -> None:
    if problem.get("table", {}).get("index", "present") == "present" and "thermal" in problem.get(
        "cell", {}
    ):
        raise InputError(
            "a cycler's protocol can't follow the temperature; set it to \"start\"", "table.index"
        )
    _unicycler()


def check_ambient(envelope: Envelope, ambient_degc: float) -> None:
    if not envelope.ambient_degc[0] <= ambient_degc <= envelope.ambient_degc[1]:
        span = "from {:g} to {:g} °C".format(*envelope.ambient_degc)
        reason = f"a cycler's protocol is for one ambient {span}, not {ambient_degc:g}; choose it with --ambient-degc"
        raise InputError(reason, "ambient_degc")


def _unicycler() -> Any:
    try:
        import aurora_unicycler
    except ImportError:
        raise NotInstalledError(
            'needs aurora-unicycler: pip install "optcharge[cycler]"', "export"
        ) from None
    return aurora_unicycler


def protocol_text(table: Table, ambient_degc: float | None) -> str:
    check(table.inputs["problem"])
    problem = problem_of(table)
    ambient_degc = problem.charge.ambient_degc if ambient_degc is None else as_number(ambient_degc)
    check_ambient(table.envelope, ambient_degc)
    cell = firmware_in(table)
    case, times_s = as_case(table.envelope.nominal(ambient_degc)), [at.time_s for at in table.times]
    charged = charge(problem, cell, table.period_s, case, min(times_s), max(times_s))
    if not (charged.result.ok and charged.profile):
        raise InputError(
            f"the charge at this ambient fails: {charged.result.message}", "ambient_degc"
        )
    (charger := Charger(cell))(ambient_degc, case.soc_start, 0.0)
    steps = list(_steps(table, cell, charger.band or 0, charged.profile))
    capacity_mah = 1000 * problem.cell.capacity_ah * table.parallel
    charge_mah = (
        ((charged.result.soc_end or 0) - case.soc_start) * capacity_mah * case.capacity_scale
    )
    name = "".join(
        c if c.isascii() and (c.isalnum() or c in " .,()+-_") else "_" for c in cell_name(table)
    )[:60]
    # The format has no field for a remark, so the name says what was verified.
    envelope = "{:g} to {:g} degC".format(*table.envelope.ambient_degc)
    verified = f"for {ambient_degc:g} degC from SOC {case.soc_start:g} only, of a table verified at {envelope}"
    protocol = _unicycler().CyclingProtocol.from_dict(
        {
            # Cyclers' own formats take the name as it is, so it is kept to plain characters.
            "sample": {"name": f"optcharge {name} ({verified})", "capacity_mAh": capacity_mah},
            "record": {"time_s": table.period_s},
            "safety": {
                "max_voltage_V": table.max_voltage_v
                and round(table.max_voltage_v + ABORT_V * table.series, 3),
                "max_current_mA": round(
                    ABORT_CURRENT * 1000 * charged.profile.set_a.max() * table.parallel, 3
                ),
                "max_capacity_mAh": round(ABORT_CHARGE * charge_mah, 3),
            },
            "method": steps,
        }
    )
    return str(protocol.to_json()) + "\n"


def _steps(table: Table, cell: Firmware, band: int, profile: Profile) -> Iterator[dict[str, Any]]:
    """A constant current for each stage that is reached, and a constant voltage where the charger came to hold it."""
    currents = cell.currents[band]
    for set_a, group in groupby(range(len(profile.time_s)), profile.set_a.__getitem__):
        rows, stage = list(group), currents.index(round(set_a * PER_AMPERE))
        time_s, is_held = profile.time_s[rows], profile.current_a[rows] < set_a * (1 - 1e-6)
        first_held = int(is_held.argmax()) if is_held.any() else len(rows)
        if not is_held[first_held:].all():
            reason = "the cell warms until its constant voltage would pass the stage's current, which a protocol can't cap"
            raise InputError(f"{reason}; export for a warmer ambient", "ambient_degc")
        held_s = time_s[-1] - time_s[max(first_held - 1, 0)]
        switch = cell.switches[band][stage:] if cell.switches_on_voltage else ()
        ends_on_voltage = bool(held_s or (switch and rows[-1] < len(profile.time_s) - 1))
        yield {
            "step": "constant_current",
            "current_mA": currents[stage] * table.parallel / 1000,
            # Where the voltage should end a step, the time only guards it.
            "until_time_s": _tenths(
                np.ptp(time_s) * (1.5 if ends_on_voltage and not held_s else 1)
            ),
            "until_voltage_V": switch[0] * table.series / PER_VOLT
            if switch and not held_s
            else table.max_voltage_v,
        }
        if held_s >= 0.1:
            yield {
                "step": "constant_voltage",
                "voltage_V": table.max_voltage_v,
                "until_time_s": _tenths(held_s),
            }
        currents = (-1,) * (stage + 1) + currents[stage + 1 :]


def _tenths(time_s: float) -> float:
    return max(math.floor(time_s * 10 + 1e-6) / 10, 0.001)
