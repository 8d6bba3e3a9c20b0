"""Valid BPX files of each kind either give the right DFN, or are told exactly why not."""

import json
from pathlib import Path

import numpy as np
import pytest

import optcharge as oc
from optcharge.cells.evidence import Physics
from optcharge.files.errors import InputWarning
from optcharge.physics.bpx_file import COOLING_KEY, ENTROPIC_KEY, NEEDED_CELL_KEYS
from optcharge.physics.degradation import LOSS_KEYS, read_degradation
from optcharge.physics.dfn import dfn_of
from optcharge.physics.origin import origin_of_bpx, origin_of_set
from optcharge.physics.parameters import parameter_values

ANODE = "Negative electrode"
OF_THE_ELECTRODE = ("Thickness [m]", "Porosity", "Transport efficiency", "Conductivity [S.m-1]")


@pytest.fixture
def old(shared):
    return json.loads((shared / "data/bpx/nmc_pouch_cell_BPX.json").read_text("utf-8"))


@pytest.fixture
def new(old):
    from bpx import convert_v0_to_v1

    return convert_v0_to_v1(old)


@pytest.fixture(params=["old", "new"])
def either(request):
    return request.getfixturevalue(request.param)


def origin(data, cooling=None, max_a=None):
    return origin_of_bpx(json.dumps(data), cooling, max_a)


def losses(*values):
    return dict(zip(LOSS_KEYS, values, strict=True))


def make_blend(data, *names):
    anode = data["Parameterisation"][ANODE]
    material = {key: anode.pop(key) for key in list(anode) if key not in OF_THE_ELECTRODE}
    anode["Particle"] = dict.fromkeys(names, material)


def test_the_cooling_is_the_flags_then_the_files_then_assumed(new):
    assumed = origin(new)
    assert assumed.physics.cooling_w_per_m2k == 10
    assert assumed.assumed == "Cooling of 10 W/m²K. The current limit."

    new["State"]["Thermal environment"][COOLING_KEY] = 35
    stated = origin(new)
    assert (stated.physics.cooling_w_per_m2k, stated.assumed) == (35, "The current limit.")
    assert "35 W/m²K is the file's" in stated.source

    with pytest.warns(InputWarning, match="Heat transfer.*isn't used"):
        given = origin(new, cooling=10, max_a=5)
    assert (given.physics.cooling_w_per_m2k, given.assumed) == (10, None)
    assert "in place of the file's heat transfer coefficient, 35" in given.source
    assert origin_of_set("Chen2020", 30, None).assumed == "The current limit."


def test_a_file_with_no_cooling_at_all_needs_the_flag(new):
    new["State"]["Thermal environment"][COOLING_KEY] = 0
    with pytest.raises(oc.InputError, match=r"Heat transfer.*--cooling-w-per-m2k"):
        origin(new)
    with pytest.warns(InputWarning):
        assert origin(new, cooling=0.01).physics.cooling_w_per_m2k == 0.01


def test_losses_are_fractions_unless_one_cannot_be():
    assert read_degradation(losses(0.05, 0.1, 0)) == (0.05, 0.1, 0)
    assert read_degradation(losses(5, {"Graphite": 10}, 0.5)) == (0.05, 0.1, 0.005)
    assert read_degradation(losses(0, 0, 0)) is None
    for bad, words in [(losses(-1, 0, 0), "LLI: must be"), ({"LLI": 0.1}, "electrode: is missing")]:
        with pytest.raises(oc.InputError, match=words):
            read_degradation(bad)


@pytest.mark.filterwarnings("ignore")
def test_the_aged_dfn_is_what_pybamm_makes_of_those_losses(new):
    import pybamm

    fresh = pybamm.ParameterValues.create_from_bpx_obj(json.loads(json.dumps(new)))
    symbols = pybamm.LithiumIonParameters()
    aged = {
        "Q_Li": 0.9 * fresh.evaluate(symbols.Q_Li_particles_init),
        "Q_n": 0.92 * fresh.evaluate(symbols.n.Q_init),
        "Q_p": 0.95 * fresh.evaluate(symbols.p.Q_init),
    }
    health = pybamm.lithium_ion.ElectrodeSOHSolver(fresh).solve(aged)

    new["State"]["Degradation"] = losses(0.1, 0.08, 0.05)
    found = origin(new)
    assert "lost 10% of its lithium, 8% of its anode and 5% of its cathode" in found.source
    dfn = dfn_of(found.physics)
    assert dfn.capacity_ah == pytest.approx(health["Capacity [A.h]"], rel=1e-5)

    # A charge of PyBaMM's plain DFN, from the stoichiometries that its own solver found.
    for side, letter, kept in (("negative", "x", 0.92), ("positive", "y", 0.95)):
        start = 0.8 * health[f"{letter}_0"] + 0.2 * health[f"{letter}_100"]
        most = fresh[f"Maximum concentration in {side} electrode [mol.m-3]"]
        fresh[f"Initial concentration in {side} electrode [mol.m-3]"] = start * most
        fresh[f"{side.title()} electrode active material volume fraction"] *= kept
    fresh.update({"Current function [A]": -20, "Total heat transfer coefficient [W.m-2.K-1]": 10})
    model = pybamm.lithium_ion.DFN({"thermal": "lumped", "heat of mixing": "false"})
    times_s = np.linspace(0, 900, 10)
    theirs = pybamm.Simulation(model, parameter_values=fresh).solve([0, 900], t_interp=times_s)
    ours = dfn.start(0.2, 25).advance(times_s, 20)
    assert ours.voltage_v == pytest.approx(theirs["Voltage [V]"].entries, abs=5e-4)


def test_a_cell_file_from_before_degradation_was_read_keeps_its_new_cell(new):
    unaged = parameter_values(Physics(bpx=json.dumps(new), cooling_w_per_m2k=10))
    new["State"]["Degradation"] = losses(0.1, 0.08, 0.05)
    new["State"]["Thermal environment"][COOLING_KEY] = 35
    with pytest.warns(InputWarning, match="Degradation: isn't used"):
        kept = parameter_values(Physics(bpx=json.dumps(new), cooling_w_per_m2k=10))
    for key in (
        "Negative electrode active material volume fraction",
        "Initial concentration in negative electrode [mol.m-3]",
    ):
        assert kept[key] == unaged[key]


@pytest.mark.slow
def test_losses_that_overfill_the_anode_or_leave_no_cell_are_said(new):
    new["State"]["Degradation"] = losses(0, 0.5, 0)
    with pytest.warns(InputWarning, match="anode fills before"):
        parameter_values(origin(new).physics)
    new["State"]["Degradation"] = losses(0.95, 0, 0)
    with pytest.raises(oc.InputError, match=r"State\.Degradation: .*can't span"):
        parameter_values(origin(new).physics)


@pytest.mark.parametrize("name", NEEDED_CELL_KEYS)
def test_a_missing_cell_value_is_named(run, either, name):
    del either["Parameterisation"]["Cell"][name]
    Path("cell.json").write_text(json.dumps(either))
    outcome = run("derive", "cell.json", "--out", "cell.toml", "--json")
    assert (outcome.exit_code, outcome.data["key"]) == (2, f"Parameterisation.Cell.{name}")
    assert "add it" in outcome.data["error"]


def test_a_blend_of_two_is_refused_by_name(either):
    make_blend(either, "Graphite", "Silicon")
    with pytest.raises(oc.InputError, match=r"electrode\.Particle: .*'Graphite', 'Silicon'.*keep"):
        origin(either)


def test_text_one_material_and_no_entropy_all_work_and_are_named_in_the_cell(either):
    make_blend(either, "Graphite")
    cathode = either["Parameterisation"]["Positive electrode"]
    del cathode[ENTROPIC_KEY]
    cathode["OCP (lithiation) [V]"] = cathode["OCP [V]"]
    either["Parameterisation"]["User-defined"] = {
        "description": "Fitted in 2024 (see the report).",
        "Source": "Smith (2020)",
        "Lab": {"Who": {"Names": ["Müller", "Li"], "description": "x", "Checked": True}},
        "Axes": {"x": "state of charge", "y": "volts"},
        "Contact resistance [Ohm]": 0.01,
        "Thermodynamic factor": 1.5,
        "Total heat transfer coefficient [W.m-2.K-1]": 22,
    }
    with pytest.warns(InputWarning) as warned:
        found = origin(either)
        values = parameter_values(found.physics)
    assert found.physics.cooling_w_per_m2k == 22
    assert values["Thermodynamic factor"] == 1.5
    assert values["Negative particle radius [m]"] == 4.12e-6
    assert "Thermodynamic" not in found.assumed
    for words in ("'Source'", "Lab.Who.Names", "Contact resistance", "Entropic", "lithiation"):
        assert words in found.assumed
        assert any(words in str(warning.message) for warning in warned)


@pytest.mark.slow
def test_an_aged_cell_derives_and_keeps_its_limits_on_its_dfn(run, new):
    new["State"]["Degradation"] = losses(10, 8, 5)
    new["State"]["Thermal environment"][COOLING_KEY] = 35
    Path("aged.json").write_text(json.dumps(new))
    assert run("derive", "aged.json", "--out", "cell.toml").exit_code == 0
    cell = oc.load_cell("cell.toml")
    assert cell.capacity_ah < 12.5
    area_m2 = new["Parameterisation"]["Cell"]["External surface area [m2]"]
    assert cell.thermal.resistance_k_per_w == pytest.approx(1 / (35 * area_m2), rel=1e-4)
    problem = oc.Problem(cell=cell, charge=oc.Charge(soc_start=0.1, soc_end=0.8, ambient_degc=10))
    margins = oc.verify(problem, oc.solve(problem, baseline=False)).margins
    assert min(margin.margin for margin in margins) > -0.005
