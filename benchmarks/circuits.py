"""Cells derived from PyBaMM equivalent circuits, and their optimal charges on PyBaMM's own model.

Run: python benchmarks/circuits.py. Each circuit is ECM_Example, or an invented variant of it.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import print_machine, print_table

import optcharge as oc
from optcharge.physics.parameters import import_pybamm

pybamm = import_pybamm()
EXAMPLE = pybamm.ParameterValues("ECM_Example")
ELEMENTS = ("R0 [Ohm]", "R1 [Ohm]", "C1 [F]")
MAX_DEGC = 40
# The ambient, the last SOC and the current limit of each problem. `derive`'s own limit is 200 A.
PROBLEMS = [(degc, soc, amps) for degc in (0, 20, 33) for soc, amps in ((0.95, 200), (0.9, 80))]


def at_one_current(key: str):
    return lambda degc, current, soc: EXAMPLE[key](degc, 0 * current - 200, soc)


def scaled(key: str, factor):
    return lambda degc, current, soc: EXAMPLE[key](degc, current, soc) * factor(current)


CIRCUITS = {
    "ECM_Example": {},
    "With no dependence on current": {key: at_one_current(key) for key in ELEMENTS},
    "R0 doubled for charging": {"R0 [Ohm]": scaled("R0 [Ohm]", lambda amps: 1 + (amps < 0))},
    "R1 halved at 2C": {"R1 [Ohm]": scaled("R1 [Ohm]", lambda amps: 1 / (1 + abs(amps) / 200))},
}


def peaks_on_pybamm(values, result: oc.Result, ambient_degc: float) -> tuple[float, float]:
    """The highest voltage and temperature under a result's current."""
    profile = result.profile
    time_s = profile.time_s + 1e-6 * np.arange(len(profile.time_s))  # A step needs some width.
    values = values.copy()
    values.update(
        {
            "Current function [A]": pybamm.Interpolant(time_s, -profile.current_a, pybamm.t),
            "Initial SoC": profile.soc[0],
            "Initial temperature [K]": ambient_degc + 273.15,
            "Ambient temperature [K]": ambient_degc + 273.15,
            "Upper voltage cut-off [V]": 5,
        }
    )
    model = pybamm.equivalent_circuit.Thevenin()
    solver = pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-8)
    solution = pybamm.Simulation(model, parameter_values=values, solver=solver).solve(time_s)
    return solution["Voltage [V]"].entries.max(), solution["Cell temperature [degC]"].entries.max()


def rows(folder: Path) -> Iterator[list[str]]:
    for name, changes in CIRCUITS.items():
        values = EXAMPLE.copy()
        values.update(changes)
        values.to_json(str(folder / "circuit.json"))
        cell = oc.derive(folder / "circuit.json")
        peaks = []
        for ambient_degc, soc_end, max_a in PROBLEMS:
            charge = oc.Charge(soc_start=0.1, soc_end=soc_end, ambient_degc=ambient_degc)
            limits = oc.Limits(max_current_a=max_a, max_temperature_degc=MAX_DEGC)
            result = oc.solve(oc.Problem(cell=cell, charge=charge, limits=limits), baseline=False)
            peaks.append(peaks_on_pybamm(values, result, ambient_degc))
        peak_v, peak_degc = np.max(peaks, axis=0)
        margins = cell.safety_margins
        yield [
            name,
            cell.evidence.notes[0].split("within ")[1].split(". ")[0],
            f"{1e3 * margins.voltage_v:.1f} mV and {margins.temperature_k:.2f} K",
            f"{1e3 * (4.2 - peak_v):+.1f} mV and {MAX_DEGC - peak_degc:+.2f} K",
        ]


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        header = ["Circuit", "Worst errors", "Safety margins", "Left on PyBaMM's model"]
        print_table(header, rows(Path(folder)))
