"""Problems and cells that several test files use."""

import json
from pathlib import Path

import casadi as ca

import optcharge as oc

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "problems" / "reference"
FAULTS = ROOT / "tests" / "faults"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())


def case(name):
    return oc.load_problem(REFERENCE / f"{name}.toml")


def problem(
    cell="nmc-5ah", soc=(0.1, 0.8), ambient_degc=25, start_degc=None, objective=None, **limits
):
    charge = oc.Charge(
        soc_start=soc[0], soc_end=soc[1], ambient_degc=ambient_degc, start_degc=start_degc
    )
    return oc.Problem(cell=cell, charge=charge, limits=limits, objective=objective or {"time_s": 1})


def resistor(**changes):
    """2 Ah, 50 mΩ, and an OCV that is a straight line from 3 to 4 V."""
    values = {"capacity_ah": 2, "ocv_v": {"soc": [0, 1], "values": [3, 4]}, "r0_ohm": 0.05}
    return oc.Thevenin(**values | changes)


class DiffusionCell(oc.Cell):
    """A user's own model, with invented values.

    It has Butler-Volmer kinetics, and a surface that leads the bulk.
    """

    model = "test-diffusion"

    exchange_a: float = 2.0

    def relaxed_states(self, soc, temperature_degc):
        return {"surface_soc": soc}

    def equations(self, s):
        overpotential_v = 0.05 * ca.asinh(s.current_a / self.exchange_a) + 0.02 * s.current_a
        rate = s.current_a / (2400 * self.capacity_ah) + (s.soc - s.surface_soc) / 100
        outputs = {
            "voltage_v": 3.3 + 0.8 * s.surface_soc + overpotential_v,
            "loss_w": overpotential_v * s.current_a,
            "anode_potential_v": 0.25 - 0.15 * s.surface_soc - overpotential_v * 0.7,
        }
        return oc.Equations(rates={"surface_soc": rate}, outputs=outputs)


def diffusion_cell():
    thermal = oc.Thermal(heat_capacity_j_per_k=50, resistance_k_per_w=8)
    return DiffusionCell(
        capacity_ah=3, thermal=thermal, limits=oc.Limits(max_c_rate=3, max_voltage_v=4.2)
    )
