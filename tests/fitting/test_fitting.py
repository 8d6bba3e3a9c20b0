"""Cells from logs: a known cell from SciPy's simulation, and real ones on logs left out."""

import functools
from pathlib import Path

import numpy as np
import pytest
from examples import problem
from scipy.integrate import solve_ivp
from scipy_reference import evaluate

import optcharge as oc

KNOWN = oc.Thevenin(
    capacity_ah=3,
    ocv_v={"soc": [0, 0.1, 0.3, 0.6, 0.9, 1], "values": [3.0, 3.45, 3.62, 3.8, 4.08, 4.2]},
    r0_ohm={"soc": [0, 1], "values": [0.034, 0.026], "activation_energy_j_per_mol": 25_000},
    rc=[
        {"r_ohm": {"values": r, "activation_energy_j_per_mol": 30_000}, "tau_s": tau}
        for r, tau in ((0.012, 15), (0.02, 200))
    ],
    thermal={"heat_capacity_j_per_k": 60, "resistance_k_per_w": 9},
)
PULSES = ((60, 0), *((300, 3), (400, 0), (20, 6), (60, 0), (20, -6), (100, 0)) * 11, (1500, 0))
CHARGE = ((60, 0), (1200, 6), (1500, 0))
A123_DATASHEET = """
[limits]
max_current_a = 10
max_voltage_v = 3.6
"""
A123_PROBLEM = """
cell = "a123.toml"
charge = { soc_start = 0.2, soc_end = 0.8, ambient_degc = 26 }
limits = { max_temperature_degc = 28 }
safety_margins = { temperature_k = 0 }
table = { stages = 2, period_s = 5 }
"""


@functools.cache
def simulated(steps, soc_start, ambient_degc):
    """Time, current, voltage and temperature each second, with noise of 1 mV and 0.05 K."""
    known = problem(KNOWN, ambient_degc=ambient_degc)
    state = [soc_start, ambient_degc, ambient_degc, 0, 0, 0]
    rows = []
    began_s = 0
    for length_s, amps in steps:
        path = solve_ivp(
            lambda t, y, a=amps: evaluate(known, y, a)[0],
            (0, length_s),
            state,
            "LSODA",
            np.arange(length_s + 1),
            rtol=1e-8,
            atol=1e-10,
        )
        rows += [
            (began_s + t, amps, evaluate(known, y, amps)[1][0], y[1])
            for t, y in zip(path.t, path.y.T, strict=True)
        ]
        state, began_s = path.y[:, -1], began_s + length_s
    return np.array(rows) + np.random.default_rng(0).normal(size=(len(rows), 4)) * [
        0,
        0,
        1e-3,
        0.05,
    ]


def log_file(path, steps, soc_start, ambient_degc=25, columns=4):
    header = ",".join(["time_s", "current_a", "voltage_v", "temperature_degc"][:columns])
    np.savetxt(
        path,
        simulated(steps, soc_start, ambient_degc)[:, :columns],
        delimiter=",",
        header=header,
        comments="",
    )
    return path


def test_a_known_cell_is_recovered_and_predicts_another_log(run):
    files = [
        log_file("pulses.csv", PULSES, 1 - 11 / 12 - 1 / 90),
        log_file("cold.csv", CHARGE, 0.15, 5),
    ]
    assert run("fit", *files, "--capacity-ah", 3, "--out", "cell.toml").exit_code == 0
    cell, soc = oc.load_cell("cell.toml"), np.linspace(0.15, 0.9, 9)
    assert np.interp(soc, cell.r0_ohm.soc, cell.r0_ohm.values) == pytest.approx(
        0.034 - 0.008 * soc, rel=0.05
    )
    assert np.interp(soc, cell.ocv_v.soc, cell.ocv_v.values) == pytest.approx(
        np.interp(soc, KNOWN.ocv_v.soc, KNOWN.ocv_v.values), abs=3e-3
    )
    for pair, known in zip(cell.rc, KNOWN.rc, strict=True):
        assert np.interp(soc, pair.r_ohm.soc, pair.r_ohm.values) == pytest.approx(
            known.r_ohm.values, rel=0.05
        )
        assert (pair.tau_s.values, pair.r_ohm.activation_energy_j_per_mol) == pytest.approx(
            (known.tau_s.values, 30_000), rel=0.05
        )
    assert cell.thermal.to_data() == pytest.approx(KNOWN.thermal.to_data(), rel=0.05)
    assert cell.evidence.sources[1].soc_start == pytest.approx(0.15, abs=0.003)

    errors = run(
        "validate",
        "cell.toml",
        log_file("other.csv", ((30, 0), (900, 4), (300, -2)), 0.3, 15),
        "--json",
    ).data
    assert (
        errors["voltage_rmse_mv"] < 2,
        errors["temperature_rmse_k"] < 0.1,
        errors["warnings"],
    ) == (True, True, [])
    assert errors["soc_start"] == pytest.approx(0.3, abs=0.003)
    assert {Path("cell.png").exists(), Path("results/other-validate/validation.png").exists()} == {
        True
    }
    warnings = " ".join(
        oc.solve(problem(cell, (0.02, 0.5), ambient_degc=-5, max_current_a=9)).warnings
    )
    assert all(f"{key} runs from" in warnings for key in ("soc", "current_a", "temperature_degc"))


def test_the_order_of_the_logs_changes_nothing(tmp_path):
    files = [
        log_file(tmp_path / "pulses.csv", PULSES[:19], 0.3),
        log_file(tmp_path / "cold.csv", CHARGE, 0.15, 5),
    ]
    one, other = (
        oc.fit(files[::way], 3, soc_start=[0.3, None][::way], rc_pairs=1) for way in (1, -1)
    )
    assert one.evidence.sources == other.evidence.sources[::-1]
    assert one.replace(evidence=None) == other.replace(evidence=None)


def test_a_log_too_slight_to_place_is_measured_but_changes_nothing(tmp_path):
    charge = log_file(tmp_path / "charge.csv", CHARGE, 0.15)
    slight = log_file(tmp_path / "slight.csv", ((30, 0), (60, 0.2), (30, 0)), 0.5)
    alone, both = (oc.fit(files, 3, rc_pairs=1) for files in ([charge], [slight, charge]))
    assert both.replace(evidence=None) == alone.replace(evidence=None)
    assert [source.name for source in both.evidence.sources] == ["slight.csv", "charge.csv"]
    assert "slight.csv: The log moves too little" in " ".join(both.evidence.notes)


def test_what_the_logs_cannot_determine_is_said_and_not_invented(tmp_path):
    cell = oc.fit([log_file(tmp_path / "charge.csv", CHARGE, 0.15, columns=3)], 3)
    notes = " ".join(cell.evidence.notes)
    assert (cell.thermal, cell.r0_ohm.activation_energy_j_per_mol) == (None, None)
    assert all(
        words in notes
        for words in (
            "no [thermal]",
            "one temperature",
            "Add a pulse test",
            "--soc-start",
            "was assumed",
        )
    )
    for steps, capacity_ah, words in (
        (((60, 0), (10, 3), (60, 0)), 3, "add a slow charge"),
        (((900, 3),), 3, "add a pulse test"),
        (CHARGE, 0.003, "capacity-ah"),
    ):
        with pytest.raises(oc.InputError, match=words):
            oc.fit([log_file(tmp_path / "poor.csv", steps, 0.15)], capacity_ah)


def test_a_fit_never_overwrites_its_log(run):
    assert (
        "is an input"
        in run(
            "fit", log_file("a.csv", CHARGE, 0.15), "--capacity-ah", 3, "--out", "a.csv", "--json"
        ).data["error"]
    )


def assert_goes_through_solve_and_table(cell, **limits):
    limited = problem(cell, (0.2, 0.8), 26, **limits).replace(table={"stages": 2, "period_s": 5})
    assert (oc.solve(limited).status, oc.design_table(limited).status) == ("optimal", "feasible")


def test_the_a123_from_its_logs_to_a_table_and_on_a_charge_that_was_left_out(run, shared):
    files = {path.stem[5:]: path for path in (shared / "data/a123").iterdir()}
    held_out = files.pop("CCCV_3C")
    fitted = run("fit", *sorted(files.values()), "--capacity-ah", 2.5, "--out", "a123.toml")
    assert fitted.exit_code == 0
    found = oc.validate("a123.toml", held_out)
    assert found.errors.charging_voltage_rmse_mv < 26
    assert abs(found.temperature_degc - found.log.temperature_degc).max() < 0.5

    # The only edit to the cell is the one that the command asks for.
    assert "add your cell's under [limits]" in " ".join(fitted.stderr.split())
    cell_file = Path("a123.toml")
    cell_text = cell_file.read_text(encoding="utf-8")
    cell_file.write_text(cell_text + A123_DATASHEET, encoding="utf-8")
    Path("problem.toml").write_text(A123_PROBLEM)
    solved = run("solve", "problem.toml", "--out", "charge", "--json", "--no-plot")
    table = run("table", "problem.toml", "--out", "table", "--json", "--no-plot")
    assert (solved.exit_code, solved.data["status"]) == (0, "optimal")
    assert (table.exit_code, table.data["status"]) == (0, "feasible")
    assert Path("table/table.h").exists()
    profile = np.genfromtxt("charge/profile.csv", delimiter=",", names=True)
    assert profile["current_a"].max() == pytest.approx(10, rel=1e-3)
    assert profile["voltage_v"].max() <= 3.6


@pytest.mark.slow
def test_the_leaf_on_cycles_that_were_left_out(run, shared):
    leaf, columns = shared / "data/leaf", ("--columns", "time=2,current=9,voltage=10")
    fitted = run(
        "fit",
        *sorted(leaf.glob("*HPPC*")),
        "--capacity-ah",
        31,
        "--out",
        "leaf.toml",
        *columns,
        "--json",
    ).data
    assert fitted["evidence"]["temperature_degc"] == [10, 40]
    assert (
        run("validate", "leaf.toml", *leaf.glob("1C*"), *columns, "--json", "--no-plot").data[
            "charging_voltage_rmse_mv"
        ]
        < 17
    )
    assert_goes_through_solve_and_table("leaf.toml", max_current_a=60, max_voltage_v=4.2)


def test_what_a_fit_cannot_explain_is_refused_or_noted(tmp_path):
    rows, path = simulated(PULSES, 0.03, 25).copy(), tmp_path / "log.csv"
    rows[:, 2] += 0.15 * np.sin(rows[:, 0] / 50)
    np.savetxt(
        path, rows[::5], delimiter=",", header="time_s,current_a,voltage_v,temp_c", comments=""
    )
    with pytest.raises(oc.InputError, match=r"runs from SOC 1\.00 to 1\.9"):
        oc.fit([path], 3, soc_start=1)
    notes = " ".join(oc.fit([path], 3, soc_start=0.2, rc_pairs=0).evidence.notes)
    assert ("only 0 to 1 was fitted" in notes, "poorly" in notes) == (True, True)
