"""PyBaMM's DFN with a lumped temperature, on a charger that can hold the voltage and the anode's potential."""

import functools
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from optcharge.cells.evidence import Physics
from optcharge.cells.lookups import ZERO_DEGC_K
from optcharge.files.errors import InputError
from optcharge.numerics.arrays import Array
from optcharge.physics.parameters import import_pybamm, parameter_values
from optcharge.simulation.cvodes import ReplayError

ANODE = "Negative electrode surface potential difference at separator interface [V]"
OUTPUTS = (
    "Current [A]",
    "Discharge capacity [A.h]",
    "Voltage [V]",
    ANODE,
    "Volume-averaged cell temperature [C]",
    "Total heating [W]",
)
UNHELD_V = 10.0
# Driven too hard, the DFN's integrator can crawl on without end, deaf to Ctrl-C.
GIVE_UP = {"num_steps_no_progress": 2000, "t_no_progress": 1.0}


class Rows(NamedTuple):
    time_s: Array
    current_a: Array
    soc: Array
    voltage_v: Array
    anode_potential_v: Array
    temperature_degc: Array
    heat_w: Array

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> "Rows":
        return cls(*np.hstack([np.array(part) for part in parts]))


@functools.lru_cache(2)
def _built(
    parameter_set: str | None, bpx: str | None, cooling_w_per_m2k: float, heat_of_mixing: bool
) -> "Dfn":
    physics = Physics(parameter_set=parameter_set, bpx=bpx, cooling_w_per_m2k=cooling_w_per_m2k)
    values = parameter_values(physics)
    try:
        with warnings.catch_warnings(action="ignore"):
            return Dfn(values, cooling_w_per_m2k, heat_of_mixing)
    except (
        Exception
    ) as error:  # PyBaMM raises many kinds, most often for a parameter that is missing.
        reason = str(error).strip("\"'").split(". ")[0][:200]
        raise InputError(
            f"can't be run as a DFN of two plain electrodes with a lumped temperature: {reason}"
        ) from None


def dfn_of(physics: Physics) -> "Dfn":
    """It is built once, and everything that differs between charges is an input."""
    return _built(
        physics.parameter_set, physics.bpx, physics.cooling_w_per_m2k, physics.heat_of_mixing
    )


class Dfn:
    """SOC runs between the parameter set's voltage limits."""

    def __init__(self, values: Any, cooling_w_per_m2k: float, heat_of_mixing: bool) -> None:
        pybamm = self._pybamm = import_pybamm()
        param, given = pybamm.LithiumIonParameters(), pybamm.InputParameter
        x0, x100, y100, y0 = map(float, pybamm.lithium_ion.get_min_max_stoichiometries(values))
        self._values, self._param, self._ranges = values, param, ((x0, x100), (y0, y100))
        self.capacity_ah = float(values.evaluate(param.n.Q_init)) * (x100 - x0)
        self.nominal_ah = float(values["Nominal cell capacity [A.h]"])
        self.max_voltage_v = float(values["Upper voltage cut-off [V]"])
        self.resistance_k_per_w = 1 / (cooling_w_per_m2k * values["Cell cooling surface area [m2]"])
        per_m3 = values.evaluate(param.rho_c_p_eff(pybamm.Scalar(298.15)))
        self.heat_capacity_j_per_k = float(per_m3 * values["Cell volume [m3]"])

        def either(first: Any, second: Any) -> Any:
            """Zero where the larger of the two is, but smooth (Fischer and Burmeister)."""
            return (first + second + pybamm.sqrt(first**2 + second**2 + 1e-6)) / 2

        def control(variables: Any) -> Any:
            over = (
                -variables["Current [A]"]
                - given("set_a")
                - given("ramp") * (pybamm.t - given("since_s"))
            ) / self.capacity_ah
            held = either(
                10 * (variables["Voltage [V]"] - given("max_v")),
                30 * (given("min_anode_v") - variables[ANODE]),
            )
            return either(over, held)

        # PyBaMM's default for the heat of mixing differs between releases, and a cell's DFN must stay the same.
        options = {
            "thermal": "lumped",
            "heat of mixing": str(heat_of_mixing).lower(),
            "operating mode": control,
        }
        model = pybamm.lithium_ion.DFN(options)
        gained = -model.variables["Discharge capacity [A.h]"] / self.capacity_ah
        model.events = [pybamm.Event("full", given("soc_end") - given("soc_start") - gained)]
        changes = {
            "Total heat transfer coefficient [W.m-2.K-1]": cooling_w_per_m2k,
            "Ambient temperature [K]": given("ambient_k"),
            "Initial temperature [K]": given("start_k"),
        }
        for side, (empty, full) in zip(("negative", "positive"), self._ranges, strict=True):
            filling = empty + (full - empty) * given("soc_start")
            changes[f"Initial concentration in {side} electrode [mol.m-3]"] = (
                filling * values[f"Maximum concentration in {side} electrode [mol.m-3]"]
            )
        (values := values.copy()).update(changes)
        self._solver = pybamm.IDAKLUSolver(
            rtol=1e-5, atol=1e-7, options={"silence_sundials_errors": True} | GIVE_UP
        )
        simulation = pybamm.Simulation(model, parameter_values=values, solver=self._solver)
        simulation.build()
        self._model = simulation.built_model

    def rested_v(self, soc: Array) -> tuple[Array, Array]:
        """The open-circuit voltage and the anode's potential at 25 °C."""
        pybamm, sides = self._pybamm, (self._param.n.prim, self._param.p.prim)
        anode_v, cathode_v = (
            np.ravel(
                self._values.evaluate(
                    side.U(pybamm.Vector(empty + (full - empty) * soc), pybamm.Scalar(298.15))
                )
            )
            for side, (empty, full) in zip(sides, self._ranges, strict=True)
        )
        return cathode_v - anode_v, anode_v

    def start(
        self, soc: float, ambient_degc: float, start_degc: float | None = None, soc_end: float = 2.0
    ) -> "Charge":
        degc = {
            "ambient_k": ambient_degc,
            "start_k": ambient_degc if start_degc is None else start_degc,
        }
        return Charge(
            self,
            {key: value + ZERO_DEGC_K for key, value in degc.items()}
            | {"soc_start": soc, "soc_end": soc_end},
        )

    def step(self, before: Any, times_s: Array, inputs: dict[str, float]) -> tuple[Any, Rows]:
        try:
            with warnings.catch_warnings(action="ignore"):
                after = self._solver.step(
                    before, self._model, times_s[-1], inputs=inputs, save=False, t_interp=times_s
                )
        except self._pybamm.SolverError as error:
            raise ReplayError(
                f"the DFN can't be solved after {inputs['since_s']:.6g} s ({error!s:.80})"
            ) from None
        out_a, out_ah, *others = (after[name].entries for name in OUTPUTS)
        return after, Rows(
            after.t, -out_a, inputs["soc_start"] - out_ah / self.capacity_ah, *others
        )


class Charge:
    """One charge of the DFN, a stretch at a time. Copy it to try a stretch out."""

    def __init__(self, dfn: Dfn, inputs: dict[str, float]) -> None:
        self._dfn, self._inputs, self._solution = dfn, inputs, None
        self.time_s, self.is_full = 0.0, False

    def advance(
        self,
        times_s: Array,
        set_a: float,
        end_a: float | None = None,
        max_v: float | None = None,
        min_anode_v: float = -UNHELD_V,
    ) -> Rows:
        """The rows at these times from now, of which the first is zero. The set current runs straight to `end_a`."""
        ramp = 0.0 if end_a is None else (end_a - set_a) / times_s[-1]
        control = {
            "set_a": set_a,
            "ramp": ramp,
            "since_s": self.time_s,
            "max_v": max_v or UNHELD_V,
            "min_anode_v": min_anode_v,
        }
        self._solution, rows = self._dfn.step(self._solution, times_s, self._inputs | control)
        self.time_s, self.is_full = rows.time_s[-1], self._solution.termination != "final time"
        return rows
