"""How far a fitted cell can be trusted: its kinetics, its ambient, its margins and its notes."""

import functools
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from examples import problem
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy_reference import evaluate, integrate, judged

import optcharge as oc
from optcharge.fitting.cross_validation import Underestimate, underestimate
from optcharge.fitting.margins import margins_for
from optcharge.fitting.notes import LogNote, said_once
from optcharge.fitting.trace import Trace

# Invented, and about the size of an 18650.
KINETIC = oc.Thevenin(
    capacity_ah=2.5,
    ocv_v={"soc": [0, 0.1, 0.3, 0.6, 0.9, 1], "values": [3.0, 3.45, 3.62, 3.8, 4.08, 4.2]},
    r0_ohm=0.012,
    rc=[{"r_ohm": {"values": 0.008, "activation_energy_j_per_mol": 20_000}, "tau_s": 60}],
    charge_transfer={
        "r_ohm": {"values": 0.025, "activation_energy_j_per_mol": 60_000},
        "tafel_v": 0.05,
    },
    thermal={"heat_capacity_j_per_k": 50, "resistance_k_per_w": 10},
)
HEADER = "time_s,current_a,voltage_v,temperature_degc"
VTC5A_OPTIONS = ("--capacity-ah", 2.57, "--units", "time=h")


@functools.cache
def simulated(steps, soc_start, ambient_degc, start_degc=None, cell=KINETIC):
    """Time, current, voltage, temperature and SOC every 5 s, from SciPy."""
    known = problem(cell, ambient_degc=ambient_degc)
    degc = ambient_degc if start_degc is None else start_degc
    state = [soc_start, degc, degc, 0, 0]
    rows = []
    began_s = 0
    for length_s, amps in steps:
        path = solve_ivp(
            lambda t, y, a=amps: evaluate(known, y, a)[0],
            (0, length_s),
            state,
            "LSODA",
            np.linspace(0, length_s, int(length_s // 5) + 1),
            rtol=1e-7,
            atol=1e-9,
        )
        for time_s, y in zip(path.t, path.y.T, strict=True):
            rows.append((began_s + time_s, amps, evaluate(known, y, amps)[1][0], y[1], y[0]))
        state = path.y[:, -1]
        began_s += length_s
    return np.array(rows)


def written(path, rows, header=HEADER):
    np.savetxt(path, rows[:, : header.count(",") + 1], delimiter=",", header=header, comments="")
    return path


def charge(c_rate, ambient_degc):
    steps = ((30, 0), (0.75 * 3600 / c_rate, 2.5 * c_rate), (600, 0))
    return simulated(steps, 0.1, ambient_degc)


@pytest.fixture(scope="module")
def refitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("charges")
    tests = ((1, 10), (1, 30), (2, 20), (4, 10), (4, 30))
    files = [written(folder / f"{rate}C-{degc}.csv", charge(rate, degc)) for rate, degc in tests]
    return oc.fit(files, 2.5, soc_start=0.1, limits={"max_voltage_v": 4.2, "max_current_a": 10})


def test_known_kinetics_are_recovered_and_predict_another_rate(refitted, tmp_path):
    kinetics = refitted.charge_transfer
    assert np.median(kinetics.tafel_v.values) == pytest.approx(0.05, rel=0.1)
    assert np.median(kinetics.r_ohm.values) == pytest.approx(0.025, rel=0.1)
    assert kinetics.r_ohm.activation_energy_j_per_mol == pytest.approx(60_000, rel=0.1)
    assert np.median(refitted.r0_ohm.values) == pytest.approx(0.012, rel=0.1)
    errors = oc.validate(refitted, written(tmp_path / "unseen.csv", charge(3, 15))).errors
    assert errors.voltage_rmse_mv < 2
    assert errors.temperature_rmse_k < 0.1


def test_an_exact_model_gets_small_measured_margins(refitted):
    assert all(source.left_out_peak_k is not None for source in refitted.evidence.sources)
    assert 0 < refitted.safety_margins.temperature_k <= 0.5
    assert "temperature_k" not in " ".join(refitted.evidence.notes)


@pytest.mark.parametrize("solver", ["ipopt", "pyomo", "dp", "ga", "staged", "cccv", "nmpc"])
def test_every_solver_takes_the_kinetics_and_scipy_agrees(solver):
    posed = problem(KINETIC, (0.3, 0.7), 20, max_current_a=10, max_voltage_v=4.1)
    result = oc.solve(posed, solver, baseline=False)
    assert result.ok
    assert result.max_voltage_v == pytest.approx(4.1, abs=5e-3)
    _, broken_limits = judged(posed, result.profile)
    assert broken_limits == []
    on_scipy = integrate(posed, result.profile.time_s, result.profile.current_a)
    assert result.loss_j == pytest.approx(on_scipy.loss_j[-1], rel=1e-3)


def test_ageing_scales_the_kinetics_as_a_resistance():
    assert KINETIC.aged(resistance_scale=2).charge_transfer.r_ohm.values == 0.05


def test_a_cell_that_runs_hotter_in_one_log_widens_the_margin(tmp_path):
    insulated = KINETIC.replace(thermal={"heat_capacity_j_per_k": 50, "resistance_k_per_w": 14})
    hot_rows = simulated(((30, 0), (900, 7.5), (600, 0)), 0.1, 20, cell=insulated)
    files = [written(tmp_path / f"{rate}.csv", charge(rate, 20)) for rate in (1, 2, 4)]
    cell = oc.fit([*files, written(tmp_path / "hot.csv", hot_rows)], 2.5, soc_start=0.1, rc_pairs=1)
    true_excess_k = hot_rows[:, 3].max() - charge(3, 20)[:, 3].max()
    assert true_excess_k > 1.5
    assert cell.evidence.sources[-1].left_out_peak_k == pytest.approx(true_excess_k, abs=0.3)
    assert cell.safety_margins.temperature_k >= true_excess_k


def test_too_few_logs_get_the_stated_default_and_limits_let_solve_run_next(run):
    limits = ("--max-voltage-v", 4.2, "--max-c-rate", 4, "--max-temperature-degc", 35)
    files = [written(f"{rate}.csv", charge(rate, 20)) for rate in (1, 3)]
    fitted = run(
        "fit", *files, "--capacity-ah", 2.5, "--soc-start", 0.1, *limits, "--out", "c.toml"
    )
    notes = " ".join(fitted.stderr.split())
    assert "safety_margins.temperature_k, so it is an assumed default of 3" in notes
    assert notes.count("first temperature") == 1
    saved = tomllib.loads(Path("c.toml").read_text("utf-8"))
    assert saved["safety_margins"] == {"voltage_v": 0.02, "temperature_k": 3}
    assert Path("c.png").exists()

    window = ("--cell", "c.toml", "--soc", 0.2, 0.7, "--json", "--no-plot")
    result = run("solve", *window).data
    assert result["max_temperature_degc"] == pytest.approx(32, abs=0.05)
    warnings = " ".join(result["warnings"])
    assert "only at the cell's surface" in warnings
    assert "current_a runs from" in warnings

    overridden = problem("c.toml", (0.2, 0.7)).replace(safety_margins={"temperature_k": 1})
    assert oc.solve(overridden).max_temperature_degc == pytest.approx(34, abs=0.05)


def test_a_problem_that_raises_the_cells_voltage_limit_is_warned_of():
    raised, lowered = (oc.solve(problem(max_voltage_v=volts)).warnings for volts in (4.3, 4.1))
    assert "raises max_voltage_v from the cell's 4.2 V to 4.3 V" in " ".join(raised)
    assert "raises" not in " ".join(lowered)


WARM_START = ((30, 0), (600, 5), (4000, 0))


@pytest.mark.parametrize(
    ("steps", "has_column", "given_degc", "words"),
    [
        (WARM_START, False, None, "long rests"),
        (WARM_START[:2], True, None, "own column"),
        (WARM_START[:2], False, 20, "given"),
    ],
)
def test_a_warm_start_is_not_taken_for_the_ambient(tmp_path, steps, has_column, given_degc, words):
    rows = simulated(steps, 0.2, 20, start_degc=26).copy()
    rows[:, 4] = 20
    header = f"{HEADER},Chamber Temperature (C)" if has_column else HEADER
    found = oc.validate(KINETIC, written(tmp_path / "a.csv", rows, header), ambient_degc=given_degc)
    assert words in found.ambient
    assert found.errors.temperature_rmse_k < 0.1


def test_with_nothing_else_the_first_temperature_is_the_ambient_and_that_is_said(run):
    KINETIC.save("cell.toml")
    written("a.csv", simulated(WARM_START[:2], 0.2, 20, start_degc=26))
    guessed = run("validate", "cell.toml", "a.csv", "--no-plot", "--json")
    told = run("validate", "cell.toml", "a.csv", "--no-plot", "--json", "--ambient-degc", 20)
    assert "--ambient-degc" in guessed.data["ambient"]
    assert guessed.data["temperature_rmse_k"] > 1 > 10 * told.data["temperature_rmse_k"]


@pytest.mark.parametrize("heading", ["Ah", "SOC (%)"])
def test_a_pulse_test_with_unlogged_discharges_predicts_a_charge(tmp_path, heading):
    pulses = ((10, 0), (10, -2.5), (200, 0), (10, -10), (200, 0))
    levels = []
    for number, soc in enumerate(np.arange(0.95, 0.1, -0.1)):
        rows = simulated(pulses, soc, 25).copy()
        rows[:, 0] += 5000 * number
        rows[:, 4] = 2.5 * (rows[:, 4] - 0.95) if heading == "Ah" else 100 * rows[:, 4]
        levels.append(rows)
    files = [
        written(tmp_path / "pulses.csv", np.vstack(levels), f"{HEADER},{heading}"),
        written(tmp_path / "slow.csv", simulated(((60, 0), (70_000, 0.125)), 0.027, 25)[::6]),
    ]
    unseen = written(tmp_path / "unseen.csv", charge(1, 25))
    assert oc.validate(oc.fit(files, 2.5), unseen).errors.charging_voltage_rmse_mv < 30


@given(st.lists(st.floats(-10, 10), min_size=3, max_size=12), st.floats(-10, 10))
def test_a_margin_covers_every_error_that_was_seen(left_out_k, fitted_k):
    left_out = [Underestimate(peak_k=error) for error in left_out_k]
    margin_k = margins_for(left_out, [Underestimate(peak_k=fitted_k)]).values["temperature_k"]
    assert margin_k >= max(*left_out_k, fitted_k, 0.1) - 1e-6


@pytest.mark.parametrize("count", [3, 12])
def test_a_margin_covers_nineteen_in_twenty_further_errors(count):
    errors_k = np.random.default_rng(0).normal(1, 1, (600, count + 1))
    is_covered = [
        margins_for([Underestimate(peak_k=e) for e in seen], []).values["temperature_k"] >= further
        for *seen, further in errors_k
    ]
    assert 0.93 < np.mean(is_covered) < 0.99


def test_each_note_is_said_once():
    notes = [LogNote(name, "T1 has no unit.") for name in "abc"]
    notes += [LogNote("a", "3 rows were dropped."), LogNote("c", "19 rows were dropped.")]
    notes += [LogNote("b", "T2 has no unit.")]
    assert said_once(notes, 3) == [
        "All 3 logs: T1 has no unit.",
        "a: 3 rows were dropped. Likewise, with other figures: c.",
        "b: T2 has no unit.",
    ]


def last_charge(log):
    """The log from a minute before its last charge, when the cell has long been at rest."""
    is_charging = log.current_a > 1
    began_s = log.time_s[np.flatnonzero(is_charging[1:] & ~is_charging[:-1])[-1]]
    rows = log.time_s >= began_s - 60
    columns = ("time_s", "current_a", "voltage_v", "temperature_degc")
    cut = {name: getattr(log, name)[rows] for name in columns}
    return replace(log, **cut | {"time_s": cut["time_s"] - cut["time_s"][0]}, flow=None)


def test_real_fast_charges_at_a_rate_that_was_left_out(run, shared):
    folder = shared / "data/vtc5a"
    files = sorted([*folder.glob("*_[15]C_20deg.mat"), *folder.glob("*_[15]C_[35]*deg.mat")])
    fitted = run("fit", *files, *VTC5A_OPTIONS, "--out", "cell.toml", "--no-plot")
    assert "poorly" not in fitted.stderr
    assert fitted.stderr.count("long rests") == 1
    cell = oc.load_cell("cell.toml")
    assert min(cell.r0_ohm.values) > 0.005

    source = cell.evidence.sources[0]
    again = oc.validate(cell, oc.read_logs(files[0], units="time=h"))
    assert again.soc[0] == pytest.approx(source.soc_start, abs=1e-4)
    assert again.errors.voltage_rmse_mv == pytest.approx(source.voltage_rmse_mv, rel=1e-3)

    for name in ("3C_5deg", "3C_20deg", "3C_35deg"):
        (log,) = oc.read_logs(folder / f"US18650VTC5A_{name}.mat", units="time=h")
        found = oc.validate(cell, last_charge(log))
        assert found.errors.charging_voltage_rmse_mv < 15
        allowed_degc = found.temperature_degc.max() + cell.safety_margins.temperature_k
        assert found.log.temperature_degc.max() <= allowed_degc
    assert cell.safety_margins.temperature_k <= 4


@pytest.mark.slow
def test_the_manual_takes_the_real_logs_to_a_table(run, shared):
    page = (Path(__file__).parents[2] / "docs/real-cell.md").read_text("utf-8")
    Path("vtc5a").symlink_to(shared / "data/vtc5a")
    Path("bms.toml").write_text(page.split("```text\n")[1].split("```")[0])
    commands = [line[2:].split() for line in page.splitlines() if line.startswith("$ optcharge")]
    assert [command[1] for command in commands] == ["inspect", "fit", "solve", "table"]
    for _, *words in commands:
        expanded = [each for word in words for each in sorted(Path().glob(word)) or [word]]
        assert run(*expanded).exit_code == 0


def test_a_fast_charge_in_the_cold_does_not_vouch_for_one_in_the_warm(tmp_path):
    tests = ((4, -10), (1, 20), (1, 45))
    files = [written(tmp_path / f"{rate}-{degc}.csv", charge(rate, degc)) for rate, degc in tests]
    cell = oc.fit(files, 2.5, soc_start=0.1, rc_pairs=1)
    for ambient_degc, current_a, is_warned in ((30, 10, True), (0, 10, False), (30, 2.5, False)):
        posed = problem(cell, (0.2, 0.4), ambient_degc, max_current_a=current_a)
        assert ("no log of this cell held" in " ".join(oc.solve(posed).warnings)) == is_warned


def test_a_pulse_or_a_log_with_no_temperature_vouches_for_no_current(tmp_path):
    pulse = simulated(((30, 0), (10, 10), (300, 0)), 0.5, 20)
    files = [
        written(tmp_path / "slow.csv", charge(1, 20)),
        written(tmp_path / "pulse.csv", pulse),
        written(tmp_path / "fast.csv", charge(4, 20), "time_s,current_a,voltage_v"),
    ]
    cell = oc.fit(files, 2.5, soc_start=[0.1, 0.5, 0.1], rc_pairs=1)
    assert [source.held_current_a for source in cell.evidence.sources] == [2.5, None, None]


def test_repeats_of_one_charge_are_no_test_of_the_fit(tmp_path):
    cell = oc.fit([written(tmp_path / "a.csv", charge(2, 20))] * 3, 2.5, soc_start=0.1, rc_pairs=1)
    assert cell.safety_margins.to_data() == {"voltage_v": 0.02, "temperature_k": 3}


def test_a_hot_spell_does_not_hide_the_error_on_a_later_charge(tmp_path):
    rows = simulated(((4000, 0), (600, 7.5)), 0.1, 10, start_degc=45)
    (log,) = oc.read_logs(written(tmp_path / "a.csv", rows))
    too_cool = KINETIC.replace(thermal={"heat_capacity_j_per_k": 100, "resistance_k_per_w": 5})
    assert underestimate(too_cool, Trace.of(log, 2.5, None), 0.1, 4.2).peak_k > 5


def test_too_few_errors_still_raise_the_default():
    margins = margins_for([Underestimate(8, 60), Underestimate(9, 70)], [Underestimate(1, 1)])
    assert margins.values == {"voltage_v": 0.07, "temperature_k": 9}


def test_an_ambient_that_the_log_contradicts_is_said(tmp_path):
    found = oc.validate(KINETIC, written(tmp_path / "a.csv", charge(2, 25)), ambient_degc=23)
    assert "+2.0 K from it" in found.ambient


def test_a_limit_in_millivolts_is_refused(tmp_path):
    with pytest.raises(oc.InputError, match="in volts"):
        oc.fit([written(tmp_path / "a.csv", charge(2, 25))], 2.5, limits={"max_voltage_v": 4200})
