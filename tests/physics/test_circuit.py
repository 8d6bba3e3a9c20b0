"""Cells from PyBaMM's equivalent circuits, against PyBaMM's own Thevenin model."""

import json
from pathlib import Path

import numpy as np
import pytest

import optcharge as oc
from optcharge.files.errors import InputWarning
from optcharge.physics.circuit import reference
from optcharge.physics.circuit.reading import OCV, R0, THERMAL_KEYS, circuit_in_json
from optcharge.physics.circuit.sampling import sampled
from optcharge.physics.circuit.trees import OPERAND_COUNTS, UNWRITTEN, symbol_of

pybamm = pytest.importorskip("pybamm")

# An invented cell, with the keys that PyBOP's files have.
PLAIN = {
    "chemistry": "ecm",
    "Initial SoC": 0.5,
    "Cell capacity [A.h]": 3,
    "Nominal cell capacity [A.h]": 2.5,
    "Upper voltage cut-off [V]": 4.2,
    "Lower voltage cut-off [V]": 2.5,
    "Cell thermal mass [J/K]": 45,
    "Cell-jig heat transfer coefficient [W/K]": 0.5,
    "Jig thermal mass [J/K]": 20,
    "Jig-air heat transfer coefficient [W/K]": 0.1,
    OCV: {"x": [0, 0.1234, 0.6, 1], "y": [3.0, 3.5, 3.8, 4.19]},
    R0: 0.02,
    "R1 [Ohm]": 0.01,
    "C1 [F]": 500,
    "R2 [Ohm]": 0.015,
    "C2 [F]": 6000,
    "Element-1 initial overpotential [V]": 0,
    "Element-2 initial overpotential [V]": 0,
    "Entropic change [V/K]": 2e-4,
}


@pytest.fixture
def few_charges(monkeypatch):
    monkeypatch.setattr(reference, "CHARGES", 4)


def plain_ocv(soc):
    return pybamm.Interpolant(*map(np.array, PLAIN[OCV].values()), soc)


def plain_values(**changes):
    return pybamm.ParameterValues(PLAIN | {OCV: plain_ocv} | changes)


def saved(tmp_path, data):
    path = tmp_path / "circuit.json"
    path.write_text(json.dumps({key: value for key, value in data.items() if value is not None}))
    return path


def assert_kept_on_pybamm(cell, values, pairs, ambient_degc, max_degc):
    """The optimal charge keeps both limits on PyBaMM's plain model, and comes close to both."""
    charge = oc.Charge(soc_start=0.1, soc_end=0.95, ambient_degc=ambient_degc)
    limits = oc.Limits(max_temperature_degc=max_degc)
    profile = oc.solve(oc.Problem(cell=cell, charge=charge, limits=limits), baseline=False).profile
    time_s = profile.time_s + 1e-6 * np.arange(len(profile.time_s))
    run = {
        "Current function [A]": pybamm.Interpolant(time_s, -profile.current_a, pybamm.t),
        "Initial SoC": 0.1,
        "Initial temperature [K]": ambient_degc + 273.15,
        "Ambient temperature [K]": ambient_degc + 273.15,
        "Upper voltage cut-off [V]": 5,
    }
    values.update(run)
    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": pairs})
    solver = pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-8)
    found = pybamm.Simulation(model, parameter_values=values, solver=solver).solve(time_s)
    assert found["SoC"].entries[-1] == pytest.approx(0.95, abs=1e-3)
    assert 4.195 < found["Voltage [V]"].entries.max() < 4.201
    assert max_degc - 1.5 < found["Cell temperature [degC]"].entries.max() < max_degc + 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("ambient_degc", "max_degc"), [(5, 14), (30, 35)])
def test_the_example_by_name(ambient_degc, max_degc):
    cell = oc.derive("ECM_Example")
    assert (cell.capacity_ah, cell.limits.max_current_a) == (100, 200)
    assert_kept_on_pybamm(cell, pybamm.ParameterValues("ECM_Example"), 1, ambient_degc, max_degc)


def test_a_resistance_that_differs_for_charge_is_taken_on_that_side(tmp_path, few_charges):
    def r0_ohm(degc, current_a, soc):
        in_the_cold = pybamm.exp(pybamm.Parameter("E [K]") * (1 / (degc + 273.15) - 1 / 298.15))
        return (0.01 + 0.02 * (current_a < 0)) * in_the_cold

    values = plain_values(**{R0: r0_ohm, "E [K]": 2000})
    values.to_json(str(tmp_path / "circuit.json"))
    cell = oc.derive(tmp_path / "circuit.json")
    table = cell.r0_ohm
    assert np.interp(25, table.temperature_degc, table.values) == pytest.approx(0.03, rel=0.003)
    assert any("charging side" in note for note in cell.evidence.notes)
    assert_kept_on_pybamm(cell, values, 2, ambient_degc=20, max_degc=28)


def test_pybops_plain_numbers_carry_over_exactly(run, tmp_path, few_charges):
    path = saved(tmp_path, PLAIN | {"Colour": "red"})
    outcome = run("derive", path, "--out", "cell.toml", "--cooling-w-per-m2k", 5)
    assert outcome.exit_code == 0
    assert "--cooling-w-per-m2k: has no effect" in outcome.stderr
    assert "isn't used: 'Colour'" in outcome.stderr
    cell = oc.load_cell("cell.toml")
    assert cell.ocv_v == oc.Parameter(soc=PLAIN[OCV]["x"], values=PLAIN[OCV]["y"])
    assert cell.rc == (oc.RcPair(r_ohm=0.01, c_f=500), oc.RcPair(r_ohm=0.015, c_f=6000))
    assert cell.limits == oc.Limits(max_current_a=5, max_voltage_v=4.2)
    assert cell.thermal == oc.Thermal(
        heat_capacity_j_per_k=45,
        core_resistance_k_per_w=2,
        surface_heat_capacity_j_per_k=20,
        resistance_k_per_w=10,
    )
    # PyBaMM's heat leads ours by at most the energy that the capacitors hold.
    stored_j = sum(c_f * (5 * r_ohm) ** 2 / 2 for r_ohm, c_f in ((0.01, 500), (0.015, 6000)))
    assert 0.2 * stored_j / 45 < cell.safety_margins.temperature_k < stored_j / 45

    Path("profile.csv").write_text("time_s,current_a\n0,3\n360,3\n")
    for command in (
        ["verify", "--profile", "profile.csv"],
        ["solve", "--feedback"],
        ["table", "--feedback"],
    ):
        refusal = run(*command, "--cell", "cell.toml", "--soc", 0.1, 0.2)
        assert (refusal.exit_code, "DFN" in refusal.stderr) == (2, True)


def test_with_no_rc_element_the_two_models_are_the_same(tmp_path, few_charges):
    none = dict.fromkeys(["R1 [Ohm]", "C1 [F]", "R2 [Ohm]", "C2 [F]"])
    cell = oc.derive(saved(tmp_path, PLAIN | none), max_current_a=9)
    assert (cell.rc, cell.assumed) == ((), None)
    assert "within 0.0 mV and 0.00 K" in cell.evidence.notes[0]


def test_what_a_file_goes_without_is_said_and_recorded(tmp_path, few_charges):
    lacking = dict.fromkeys([*THERMAL_KEYS, "Entropic change [V/K]"]) | {OCV: "default"}
    with pytest.warns(InputWarning) as warned:
        cell = oc.derive(saved(tmp_path, PLAIN | lacking))
    assert (len(warned), cell.thermal) == (2, None)
    for words in ("ECM_Example", "entropic", "constant temperature"):
        assert words in cell.assumed


def node(kind, *children, **fields):
    """As PyBaMM 25 writes one."""
    return {"type": kind, "children": list(children), **fields}


def function(body, inputs=("T", "I", "soc")):
    return node("ExpressionFunctionParameter", body, func_args=list(inputs))


def table_over(name, x, y):
    return function(node("Interpolant", node("Parameter", name=name), x=[x], y=y))


def test_a_table_with_no_charging_side_gets_a_warning():
    circuit = circuit_in_json(json.dumps(PLAIN | {R0: table_over("I", [0, 10], [0.02, 0.01])}))
    with pytest.warns(InputWarning, match="extrapolated to -5 A"):
        assert sampled(circuit, 5).values[R0][0, 0] == pytest.approx(0.025)


X = np.linspace(0, 1, 5)
FORMS = {
    "data": ("curve", ([X], X**2)),
    "cubic": lambda soc: pybamm.Interpolant(X, X**3, soc, interpolator="cubic"),
    "pchip": lambda soc: pybamm.Interpolant(X, X**3, soc, interpolator="pchip"),
    "two axes": lambda soc: pybamm.Interpolant([X, X[:3]], np.outer(X, X[:3]), [soc, soc / 3]),
    "a long sum": lambda soc: sum(pybamm.tanh(term * soc) for term in range(1, 60)),
    "a call": lambda soc: pybamm.FunctionParameter("other", {"x": 2 * soc}) * pybamm.constants.R,
    **{
        kind: lambda soc, kind=kind: getattr(pybamm, kind)(
            *[soc, pybamm.Scalar(0.3)][: OPERAND_COUNTS[kind]]
        )
        for kind in OPERAND_COUNTS
    },
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_saved_function_has_the_values_that_pybamm_gives_it(form):
    given = form if isinstance(form, tuple) else lambda soc: form(soc)
    values = plain_values(**{OCV: given, "other": lambda x: x**2})
    text = json.dumps(values.to_json())
    soc = pybamm.StateVector(slice(0, 1))
    theirs = values.process_symbol(pybamm.FunctionParameter(OCV, {"SoC": soc}))
    ours = symbol_of(pybamm, json.loads(text), OCV, [soc])
    for point in np.array([[0.1], [0.3], [0.83]]):
        assert ours.evaluate(y=point) == pytest.approx(theirs.evaluate(y=point), rel=1e-12)


def twice(name):
    return node("Addition", *[node("Parameter", name=name)] * 2)


def doubling(levels):
    """A few lines that refer to each other, and would be a vast tree if written out."""
    return {R0: twice("0"), str(levels): 1} | {str(n): twice(str(n + 1)) for n in range(levels)}


def nested_calls(levels):
    body = node("Parameter", name="soc")
    for _ in range(levels):
        body = node("FunctionParameter", body, name="double")
    return {R0: function(body), "double": function(twice("x"), ["x"])}


BAD = {
    "a class": ({R0: {"$type": "os.system", "children": ["exit 42"]}}, R0, "'system'"),
    "code": ({R0: "__import__('os')"}, R0, "plain number"),
    "a cycle": ({R0: node("Parameter", name=R0)}, R0, "refers to itself"),
    "a vast tree": (doubling(30), R0, "over 2000 operations"),
    "vast calls": (nested_calls(40), R0, "over 2000 operations"),
    "an unknown name": ({R0: node("Parameter", name="R")}, R0, "isn't in the file"),
    "an open input": ({R0: node("InputParameter", name=R0)}, R0, "fitted value"),
    "too few inputs": ({R0: function(1, ["soc"])}, R0, "3 inputs"),
    "no operands": ({R0: node("Exp")}, R0, "wrong children"),
    "a tower": ({R0: node("Power", 9, node("Power", 9, 99))}, R0, "but is inf|evaluated"),
    "zero": ({R0: node("Division", 1, 0)}, R0, "but is inf|evaluated"),
    "a negative": ({"R2 [Ohm]": -0.01}, "R2 [Ohm]", "but is -0.01"),
    "kelvin": ({R0: table_over("T", [273, 323], [2, 1])}, R0, "°C"),
    "a formula in kelvin": (
        {R0: function(node("Exp", node("Division", 3000, node("Parameter", name="T"))))},
        R0,
        "not kelvin",
    ),
    "percent": ({OCV: {"x": [0, 100], "y": [3, 4]}}, OCV, "from 0 to 1"),
    "a short table": ({OCV: {"x": [0, 0.5, 1], "y": [3, 4]}}, OCV, "for each breakpoint"),
    "a ragged table": ({OCV: {"x": [0, 1], "y": [[3], 4]}}, OCV, "plain number"),
    "a falling table": ({OCV: {"x": [1, 0], "y": [4, 3]}}, OCV, "sort it"),
    "a long table": ({OCV: {"x": [0] * 60_000, "y": []}}, f"{OCV}.x", "thin it out"),
    "no curve": ({OCV: None}, OCV, "table over SOC"),
    "an exported curve": ({OCV: UNWRITTEN}, OCV, "table over SOC"),
    "an exported function": ({R0: UNWRITTEN}, R0, "to_json"),
    "half a pair": ({"C2 [F]": None}, "C2 [F]", "is missing"),
    "a misspelling": ({R0: None, "R0 [ohm]": 1}, "R0 [ohm]", r"did you mean 'R0 \[Ohm\]'"),
    "many pairs": ({"R11 [Ohm]": 1}, "", "at most 10"),
    "half the thermal values": ({THERMAL_KEYS[2]: None}, THERMAL_KEYS[2], "is missing"),
    "no cooling": ({THERMAL_KEYS[3]: 0}, THERMAL_KEYS[3], "1e-6"),
    "diffusion": ({"Diffusion time constant [s]": 500}, "Diffusion time constant [s]", "RC"),
}


@pytest.mark.parametrize(("changes", "key", "words"), BAD.values(), ids=BAD)
def test_a_bad_circuit_is_refused_with_its_key(tmp_path, changes, key, words):
    path = saved(tmp_path, PLAIN | changes)
    with pytest.raises(oc.InputError, match=words) as refusal:
        oc.derive(path)
    assert (refusal.value.file, refusal.value.key) == (str(path), key)
