"""A Python module that runs the table in PyBaMM, as the feedback law that it is."""

from pathlib import Path
from string import Template
from typing import Any

from optcharge.files.errors import InputError
from optcharge.tables.exports.notes import cautions, cell_name, conditions
from optcharge.tables.firmware import PER_AMPERE, PER_KELVIN, PER_SOC, PER_VOLT
from optcharge.tables.table import Table, firmware_in

LONGEST_PERIOD_S = (
    5  # PyBaMM applies the table at every instant, which is near enough for a short period.
)


def check(problem: dict[str, Any]) -> None:
    settings = problem.get("table", {})
    follows = settings.get("index", "present") == "present" and "thermal" in problem.get("cell", {})
    if follows and settings.get("hysteresis_k"):
        raise InputError(
            'a PyBaMM experiment can\'t express it; set it to 0, or index = "start"',
            "table.hysteresis_k",
        )
    if settings.get("period_s", 1) > LONGEST_PERIOD_S:
        raise InputError(
            f"a PyBaMM experiment can't express more than {LONGEST_PERIOD_S} s; lower it",
            "table.period_s",
        )


def module_text(table: Table) -> str:
    """PyBaMM simulates one cell, so the values are one cell's."""
    problem, cell = table.inputs["problem"], firmware_in(table)
    check(problem)
    per_unit = PER_VOLT if cell.switches_on_voltage else PER_SOC
    bands = [
        f"    ({[current / PER_AMPERE for current in currents]}, {[switch / per_unit for switch in switches]}),"
        for currents, switches in zip(cell.currents, cell.switches, strict=True)
    ]
    return Template(Path(__file__).with_name("table_pybamm.py.in").read_text("ascii")).substitute(
        conditions="\n".join(f"- {line}" for line in conditions(table)),
        cautions="\n".join(cautions(table)),
        name=ascii(cell_name(table)),
        capacity_ah=float(problem["cell"]["capacity_ah"]),
        soc_start=table.envelope.soc_start,
        soc_low=table.soc_low,
        soc_high=table.soc_high,
        max_voltage_v=cell.max_voltage and cell.max_voltage / PER_VOLT,
        follows=cell.follows_temperature and "thermal" in problem["cell"],
        by_voltage=cell.switches_on_voltage,
        edges=[edge / PER_KELVIN for edge in cell.edges],
        bands="\n".join(bands),
        longest_s=round(20 * max(at.time_s for at in table.times)),
    )
