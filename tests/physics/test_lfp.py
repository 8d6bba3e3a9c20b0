"""Cells whose potentials are taken at their particles' surfaces, as an LFP cell's must be."""

from pathlib import Path

import numpy as np
import pytest
from examples import problem
from scipy.integrate import quad
from scipy.optimize import brentq

import optcharge as oc
from optcharge.cells.evidence import Physics
from optcharge.physics.dfn import dfn_of
from optcharge.physics.fit_quality import poor_fit_notes, with_errors_heeded
from optcharge.physics.knee import Lead, fitted_rise, has_knee
from optcharge.report.physics_report import print_derived

LFP_FILE = "data/bpx/lfp_18650_cell_BPX.json"
CIRCUIT = {"kinetic_v": 0.03, "slowness_per_a": 0.5, "r0_ohm": 0.005, "lag_ohm": [0.004]}
KNEE = {
    "corner_soc": 0.9975,
    "width_soc": 0.002,
    "scale_v": 0.2,
    "diffusion_s": {"values": 4000, "activation_energy_j_per_mol": 80000},
    "feedthrough": 0.017,
    "modes": [{"gain": 0.71, "decay": 21}, {"gain": 1.5, "decay": 93}],
}
ANODE_SURFACE = {
    "lead_s": [200],
    "soc": [0, 0.3, 0.6, 1.1],
    "fall_v": [0.6, 0.05, 0.15, 0],
    "stoichiometry": [0.01, 0.8],
}


def invented_cell(**changes):
    fields = {
        "capacity_ah": 2,
        "ocv_v": {"soc": [0, 1], "values": [3.25, 3.35]},
        "anode_ocv_v": {"soc": [0, 0.3, 1], "values": [0.23, 0.13, 0.08]},
        "lags_s": [30],
        "anode": CIRCUIT,
        "cathode": CIRCUIT,
        "lag_heat_ohm": [0.004],
        "limits": {"max_current_a": 4, "max_voltage_v": 3.65, "min_anode_potential_v": 0},
        "lags_energy_j_per_mol": 15000,
        "anode_surface": ANODE_SURFACE,
        "knee": KNEE,
    }
    return oc.Electrodes(**fields | changes)


def steady_charge(cell, current_a, time_s, ambient_degc=25):
    posed = problem(cell, (0.2, 0.9), ambient_degc=ambient_degc)
    return oc.simulate(posed, oc.Profile([0, time_s], [current_a] * 2)).profile


@pytest.mark.parametrize("ambient_degc", [10, 25])
def test_the_surface_leads_as_a_spheres_does(ambient_degc):
    """The series is that of constant flux into a sphere, whose roots solve tan(x) = x."""
    profile = steady_charge(invented_cell(), 1, 3000, ambient_degc)
    diffusion_s = 4000 * np.exp(80000 / 8.314462 * (1 / (ambient_degc + 273.15) - 1 / 298.15))
    brackets = [(n * np.pi, (n + 0.5) * np.pi - 1e-9) for n in range(1, 60)]
    roots = np.array([brentq(lambda x: np.tan(x) - x, *ends) for ends in brackets])
    is_late = profile.time_s > 0.03 * diffusion_s  # Two modes can't follow the first moments.
    decayed = np.exp(-np.outer(profile.time_s[is_late] / diffusion_s, roots**2)) @ roots**-2
    lead_soc = diffusion_s / 7200 * (1 / 15 - 2 / 3 * decayed)
    assert (profile.surface_soc - profile.soc)[is_late] == pytest.approx(lead_soc, rel=0.03)


def test_the_anode_is_taken_at_its_surface():
    profile = steady_charge(invented_cell(), 2, 900)
    soc = 0.2 + 900 / 3600
    surface_soc = soc + 200 / 3600
    fallen_v, _ = quad(np.interp, soc, surface_soc, (ANODE_SURFACE["soc"], ANODE_SURFACE["fall_v"]))
    filled = 0.01 + 0.79 * surface_soc
    kinetic_v = 0.03 * np.arcsinh(0.5 / np.sqrt(filled * (1 - filled)))
    rested_v = np.interp(soc, [0.3, 1], [0.13, 0.08])
    expected_v = rested_v - fallen_v - kinetic_v - 2 * 0.009
    assert profile.anode_potential_v[-1] == pytest.approx(expected_v, abs=1e-6)


def test_a_surface_far_past_the_knee_does_not_overflow():
    profile = steady_charge(invented_cell(), 4, 1000, ambient_degc=-30)
    assert profile.surface_soc.max() > 10
    assert np.isfinite(profile.voltage_v).all()


def test_the_new_sections_are_saved_and_read(tmp_path):
    cell = invented_cell()
    cell.save(tmp_path / "cell.toml")
    assert oc.load_cell(tmp_path / "cell.toml") == cell


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"anode_surface": ANODE_SURFACE | {"lead_s": [1, 2]}}, "anode_surface.lead_s"),
        ({"anode_surface": ANODE_SURFACE | {"fall_v": [1]}}, "anode_surface.fall_v"),
        ({"anode_surface": ANODE_SURFACE | {"stoichiometry": [0.8, 0.1]}}, "stoichiometry"),
        ({"knee": KNEE | {"width_soc": 0}}, "knee.width_soc"),
        ({"knee": KNEE | {"lead_margin": -0.1}}, "knee.lead_margin"),
    ],
)
def test_a_bad_section_names_its_key(changes, key):
    with pytest.raises(oc.InputError, match=key):
        invented_cell(**changes)


@pytest.mark.parametrize(
    "solver",
    [
        "cccv",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("pyomo", "dp", "ga", "staged", "nmpc")
        ),
    ],
)
def test_every_solver_holds_the_voltage_on_a_knee(solver):
    posed = problem(invented_cell(), (0.6, 0.95), ambient_degc=15)
    best = oc.solve(posed, baseline=False)
    result = oc.solve(posed, solver, baseline=False)
    assert (best.status, result.ok) == ("optimal", True)
    assert result.max_voltage_v == pytest.approx(3.65, abs=1e-3)
    assert 0.995 < result.time_s / best.time_s < 1.15


def test_a_poor_fit_is_said_and_a_good_one_is_not(capsys):
    good = oc.load_cell("lg-m50")
    assert with_errors_heeded(good) == good
    errors = good.physics.errors | {"voltage_rmse_mv": 43.0}
    poor = with_errors_heeded(good.replace(physics=good.physics.replace(errors=errors)))
    (note,) = poor.evidence.notes
    assert "poor match" in note
    assert "43 mV in the voltage" in note
    print_derived(poor)
    assert note in capsys.readouterr().out


def test_a_knees_voltage_is_judged_by_its_lead():
    errors = {"voltage_rmse_mv": 43, "voltage_off_knee_rmse_mv": 3, "lead_rmse_percent": 1}
    assert poor_fit_notes(errors) == ()
    assert "9.0%" in poor_fit_notes(errors | {"lead_rmse_percent": 9})[0]


@pytest.mark.slow
def test_feedback_meets_a_deadline_that_only_the_dfn_can():
    cell = oc.load_cell("lg-m50")
    lowered_v = np.array(cell.anode_ocv_v.values) - 0.01
    pessimist = cell.replace(anode_ocv_v=cell.anode_ocv_v.replace(values=lowered_v))
    charge = dfn_of(cell.physics).start(0.3, 25, soc_end=0.4)
    fastest_s = charge.advance(np.linspace(0, 1e3, 9), 10, max_v=4.2, min_anode_v=0).time_s[-1]
    posed = problem(pessimist, (0.3, 0.4), max_time_s=1.02 * fastest_s)
    assert oc.solve(posed).status == "infeasible"
    assert oc.solve(posed, feedback=True).status == "feasible"


def test_feedback_says_infeasible_only_past_the_cells_errors():
    full = problem("lg-m50", (0.8, 0.95))
    near = oc.solve(full.replace(limits={"max_voltage_v": 4.1}), feedback=True)
    far = oc.solve(full.replace(limits={"max_voltage_v": 3.95}), feedback=True)
    assert (near.status, far.status) == ("failed", "infeasible")
    assert "may still be able" in near.message


@pytest.mark.filterwarnings("ignore")
def test_the_knee_is_read_from_the_parameter_set(shared):
    assert not has_knee(dfn_of(oc.load_cell("lg-m50").physics))
    dfn = dfn_of(Physics(bpx=(shared / LFP_FILE).read_text("utf-8"), cooling_w_per_m2k=10))
    assert has_knee(dfn)
    # The file's radius, diffusivity and activation energy, and the steep term of its potential.
    lead = Lead.of_sphere(dfn)
    assert (lead.diffusion_s, lead.energy_j_per_mol) == pytest.approx((5e-7**2 / 6.873e-17, 8e4))
    rise_v = np.array([0.15, 0.2, 0.3])
    stoichiometry = np.log(3.54866018e14 / rise_v) / 395.729493
    soc = (0.95038 - stoichiometry) / (0.95038 - 0.0875)
    assert fitted_rise(dfn).surface_soc(rise_v) == pytest.approx(soc, abs=3e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_derived_lfp_cell_is_near_its_dfn(run, shared):
    assert run("derive", shared / LFP_FILE, "--out", "cell.toml").exit_code == 0
    cell = oc.load_cell(Path("cell.toml"))
    assert cell.evidence.notes == ()
    # A cold top-up is too short for two modes to follow. It may be slow, but must be safe.
    top_up = problem(cell, (0.95, 0.97), ambient_degc=5)
    assert oc.verify(top_up, oc.solve(top_up, baseline=False)).ok

    charges = [(10, 0.1, 0.95), (5, 0, 0.3), (5, 0.9, 0.97), (20, 0.5, 0.97), (35, 0.85, 0.97)]
    for ambient_degc, *window in charges:
        charge = dfn_of(cell.physics).start(window[0], ambient_degc, soc_end=window[1])
        fastest = charge.advance(np.linspace(0, 2e4, 9), 4, max_v=3.65, min_anode_v=0)
        posed = problem(cell, window, ambient_degc=ambient_degc)
        result = oc.solve(posed, baseline=False)
        anode_v, voltage_v = (margin.margin for margin in oc.verify(posed, result).margins)
        assert anode_v > -0.002
        assert voltage_v > -0.005
        assert result.time_s < 1.06 * fastest.time_s[-1]
    corrected = oc.solve(posed, feedback=True)
    assert corrected.status == "feasible"
    assert corrected.time_s < 1.01 * fastest.time_s[-1]


def test_a_result_repeats_that_its_cell_is_a_poor_match():
    cell = oc.load_cell("lg-m50")
    errors = cell.physics.errors | {"anode_near_zero_rmse_mv": 9.0}
    poor = with_errors_heeded(cell.replace(physics=cell.physics.replace(errors=errors)))
    charge = oc.Charge(soc_start=0.2, soc_end=0.3)
    for each, is_warned in ((cell, False), (poor, True)):
        result = oc.solve(oc.Problem(cell=each, charge=charge), baseline=False)
        assert ("poor match" in " ".join(result.warnings)) == is_warned
