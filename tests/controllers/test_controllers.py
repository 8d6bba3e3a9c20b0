"""Feedback chargers, on their own model and on plants that differ from it."""

import math
from pathlib import Path

import numpy as np
import pytest
from examples import EXPECTED, REFERENCE, case, diffusion_cell, problem, resistor
from scipy_reference import broken_limits

import optcharge as oc
from optcharge.controllers.fuzzy.inference import TABLE_5
from optcharge.controllers.prediction import SOC, Model
from optcharge.fitting.estimation import Record, estimate
from optcharge.registry.names import CONTROLLERS
from optcharge.solvers.nlp.program import Program

NOISE = {"voltage_noise_v": 0.002, "temperature_noise_k": 0.1}
SHORT = problem(soc=(0.5, 0.7), max_temperature_degc=30)


class Steady(oc.Controller):
    current_a: float

    def law(self, problem):
        return lambda observation: self.current_a


@pytest.mark.parametrize("name", EXPECTED)
def test_nmpc_with_a_perfect_model_is_near_the_optimum(name):
    result = oc.simulate(case(name), controller="nmpc")
    assert (result.status, len(result.warnings)) == ("feasible", 1)  # Of plating.
    assert result.objective < 1.01 * EXPECTED[name]["optimum"]["objective"]
    assert name != "nmc-hot-limit" or broken_limits(case(name), result.profile) == []


@pytest.mark.parametrize("seed", range(10))
def test_nmpc_corrects_for_a_plant_that_the_open_loop_optimum_would_harm(seed):
    posed = case("nmc-hot-limit")
    plant, sensors = (
        posed.cell.aged(1.2, 0.9),
        NOISE | {"soc_error": 0.05 * (-1) ** seed, "seed": seed},
    )
    result = oc.simulate(posed, controller="nmpc", plant=plant, sensors=sensors)
    assert result.max_voltage_v < 4.21
    assert result.max_temperature_degc < 45.5
    assert result.soc_end == pytest.approx(0.85, abs=0.01)
    assert result.ok == (not result.violations)
    if not seed:
        open_loop = oc.simulate(posed, oc.solve(posed).profile, plant=plant)
        assert (open_loop.max_voltage_v > 4.25, open_loop.max_temperature_degc > 47) == (True, True)


def test_the_first_current_allows_for_a_resistance_that_is_not_yet_known():
    posed = problem(soc=(0.6, 0.65), ambient_degc=0)
    assert oc.simulate(posed, controller="nmpc", plant=posed.cell.aged(1.25)).max_voltage_v < 4.21


def test_a_failed_solve_falls_back_to_a_safe_current(monkeypatch):
    run, calls = Program.solve, []
    monkeypatch.setattr(
        Program, "solve", lambda *a: run(*a) if calls.append(1) or len(calls) < 4 else None
    )
    result = oc.simulate(SHORT, controller="nmpc")
    assert result.ok
    assert "The solve failed" in result.warnings[-1]


def test_nmpc_hurries_when_a_deadline_cannot_be_met():
    fastest_s = oc.solve(SHORT).time_s
    posed = SHORT.replace(
        objective={"loss_j": 1}, limits=SHORT.limits.replace(max_time_s=0.9 * fastest_s)
    )
    result = oc.simulate(posed, controller="nmpc")
    assert [violation.limit for violation in result.violations] == ["max_time_s"]
    assert result.time_s < 1.02 * fastest_s


def test_a_controller_that_is_late_suggests_a_shorter_period():
    posed = problem(soc=(0.7, 0.8), ambient_degc=0)
    posed = posed.replace(
        limits=posed.limits.replace(max_time_s=1.01 * oc.solve(posed, baseline=False).time_s)
    )
    late, in_time = (
        oc.solve(posed, oc.Nmpc(period_s=period_s), baseline=False) for period_s in (60, 2)
    )
    assert (late.status, in_time.status) == ("failed", "feasible")
    assert ("period_s" in late.message, "period_s" in in_time.message) == (True, False)


@pytest.mark.parametrize("cell", ["a123-26650", "saft-7ah", "karolyi-2.3ah", diffusion_cell()])
@pytest.mark.parametrize("name", CONTROLLERS)
def test_every_controller_runs_on_every_cell_that_has_its_signals(name, cell):
    posed = problem(cell, (0.6, 0.75), max_temperature_degc=28)
    if name == "linear-mpc" and not isinstance(cell, str):
        with pytest.raises(oc.InputError, match="ocv_v"):
            oc.simulate(posed, controller=name)
        return
    result = oc.simulate(posed, controller=name)
    assert (result.status, result.solver) == ("feasible", name), result.message


def test_a_hot_cell_rests_first_even_if_charging_would_cool_it():
    cell = oc.load_cell("nmc-5ah").replace(entropic_v_per_k=-2e-3)
    result = oc.simulate(problem(cell, (0.5, 0.55), start_degc=50), controller="cccv")
    assert result.ok
    assert result.rest_s == pytest.approx(75 * 8.3 * math.log(25 / 20), abs=2)


def test_a_users_controller_is_evaluated_as_it_is_or_guarded():
    posed = problem(soc=(0.6, 0.8))
    assert "max_voltage_v is broken" in oc.simulate(posed, controller=Steady(current_a=14)).message
    assert oc.simulate(posed, controller=Steady(current_a=14, guarded=True)).ok
    assert oc.simulate(posed, controller=Steady(current_a=2, period_s=7)).time_s == pytest.approx(
        1800, abs=0.2
    )


@pytest.mark.parametrize("current_a", [0, 1e-5, math.nan])
def test_a_charge_that_stalls_fails(current_a):
    result = oc.simulate(problem(), controller=Steady(current_a=current_a, period_s=60))
    assert result.status == "failed"
    assert "stalls" in result.message


@pytest.mark.parametrize("bad", [math.nan, math.inf, None, "4"])
@pytest.mark.parametrize("key", ["time_s", "voltage_v", "current_a", "temperature_degc"])
def test_a_bad_measurement_gives_zero_current_and_a_reason(key, bad):
    session = oc.CccvController(current_a=1).start(problem(resistor(), max_current_a=4))
    good = {"voltage_v": 3.1, "current_a": 0, "temperature_degc": 25}
    assert session.step(time_s=100, **good).current_a == 1
    command = session.step(
        **{"time_s": 101, **good, "voltage_v": 3.15, "current_a": 1} | {key: bad}
    )
    assert (command.current_a, command.status, key in command.reason) == (0, "charging", True)
    command = session.step(time_s=102, **good)
    assert (command.current_a, command.soc) == pytest.approx((1, 0.1 + 1 / 7200), abs=2e-4)


FAULTS = {
    "one low voltage": ("done", lambda k, m: {"voltage_v": 0.5} if k == 100 else {}),
    "one high voltage": ("done", lambda k, m: {"voltage_v": 9} if k == 20 else {}),
    "one cold reading": ("done", lambda k, m: {"temperature_degc": 0} if k == 100 else {}),
    "a clock set back": ("done", lambda k, m: {"time_s": m["time_s"] - 100 * (k > 20)}),
    "coarse sensors": (
        "done",
        lambda k, m: {
            "voltage_v": round(m["voltage_v"], 3),
            "temperature_degc": round(m["temperature_degc"] * 2) / 2,
        },
    ),
    "a noisy current": (
        "done",
        lambda k, m: {"current_a": m["current_a"] + 0.5 * math.sin(k**2 + 1)},
    ),
    "a lead off": ("failed", lambda k, m: {"voltage_v": 0.02} if k > 20 else {}),
    "a voltage that sticks": ("failed", lambda k, m: {"voltage_v": min(m["voltage_v"], 3.95)}),
    "a temperature that sticks": ("failed", lambda k, m: {"temperature_degc": 25}),
    "an open thermistor": ("failed", lambda k, m: {"temperature_degc": -40} if k > 20 else {}),
    "a reversed current": ("failed", lambda k, m: {"current_a": -m["current_a"]}),
    "milliamperes": ("failed", lambda k, m: {"current_a": 1000 * m["current_a"]}),
    "no current reading": ("failed", lambda k, m: {"current_a": 0}),
    "a frozen clock": ("failed", lambda k, m: {"time_s": min(m["time_s"], 100)}),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_sensor_never_harms_the_cell(name):
    posed, (status, fault) = case("nmc-hot-limit"), FAULTS[name]
    plant, session = Model(posed), oc.CccvController(current_a=10, period_s=5).start(posed)
    point, time_s, current_a = plant.start, 0, 0
    for step in range(1000):
        voltage_v, degc = plant.readings(point, current_a)[0]
        assert (voltage_v < 4.21, degc < 45, point[SOC] < 0.86) == (True, True, True)
        measured = {
            "time_s": time_s,
            "voltage_v": voltage_v,
            "current_a": current_a,
            "temperature_degc": degc,
        }
        if (command := session.step(**measured | fault(step, measured))).status != "charging":
            break
        current_a, time_s = command.current_a, time_s + command.duration_s
        point = plant.period(point, current_a, command.duration_s)[0]
    assert (command.status, point[SOC] > 0.84) == (status, status == "done"), command.reason


def test_a_reading_past_its_limit_overrules_the_model():
    session = oc.CccvController(current_a=1).start(
        problem(resistor(), max_current_a=4, max_temperature_degc=45)
    )
    assert "past its limit" in session.step(0, 3.1, 0, 47).reason


def test_an_open_circuit_stalls_though_its_sensor_has_an_offset():
    session = oc.CccvController(current_a=10, period_s=60).start(problem())
    assert "stalls" in [session.step(60 * step, 3.42, 0.02, 25) for step in range(62)][-1].reason


def test_the_filter_learns_the_plant():
    seen = []

    class Recording(oc.Controller):
        def law(self, problem):
            return lambda now: seen.append(now) or 6 + 3 * (now.time_s // 60 % 2)

    posed = problem(soc=(0.2, 0.7))
    result = oc.simulate(
        posed,
        controller=Recording(period_s=2),
        plant=posed.cell.aged(1.3, 0.85),
        sensors=NOISE | {"soc_error": 0.1},
    )
    assert (seen[-1].resistance_scale, seen[-1].capacity_scale) == pytest.approx(
        (1.3, 0.85), abs=0.01
    )
    assert result.soc_end == pytest.approx(0.7, abs=0.003)


def test_karolyis_table_6():
    posed = problem("karolyi-2.3ah", (0.1, 1), 15)
    for (temperatures, currents), published in zip(
        TABLE_5, [(883, 3.171), (1005, 3.0449), (868, 3.1769), (896, 3.145)], strict=False
    ):
        result = oc.simulate(
            posed,
            controller=oc.Fuzzy(
                temperature_sets_degc=temperatures.tolist(), current_sets_a=currents.tolist()
            ),
        )
        assert result.time_s == pytest.approx(published[0], rel=0.02)
        assert result.max_temperature_degc - 15 == pytest.approx(published[1], abs=0.05)


@pytest.mark.slow
def test_fuzzy_tuning_follows_gamma_and_saves(run):
    options = ("--cell", "karolyi-2.3ah", "--soc", 0.1, 1, "--ambient-degc", 15)
    found = {}
    for gamma in (0.2, 0.8):
        history = run("tune", *options, "--gamma", gamma, "--out", "tuned.toml", "--json").data[
            "history"
        ]
        found[gamma] = run(
            "simulate", *options, "--controller", "tuned.toml", "--json", "--no-plot"
        ).data
        assert history[-1]["fitness"] < history[0]["fitness"]
        assert found[gamma]["time_s"] == pytest.approx(history[-1]["time_s"], rel=3e-3)
    assert found[0.8]["time_s"] < 820 < found[0.2]["time_s"]
    assert found[0.8]["max_temperature_degc"] > found[0.2]["max_temperature_degc"]


def test_the_adaptive_loop_finds_the_plants_parameters():
    posed = problem("karolyi-2.3ah", (0.1, 1), 15)
    plant = posed.cell.replace(r0_ohm=0.017, capacity_ah=2.4, k1_ohm=0.0013)
    estimates = (
        oc.Fuzzy(generations=1, population=4, period_s=3)
        .tuned(posed, plant=plant)
        .history[-1]
        .estimates
    )
    assert len(estimates) == 10
    assert [estimates[key] for key in ("r0_ohm", "capacity_ah", "k1_ohm")] == pytest.approx(
        [0.017, 2.4, 0.0013], rel=0.04
    )


def test_the_estimator_takes_any_cell_and_keeps_to_its_bounds():
    current_a = np.tile(np.repeat([3.0, 0.5], 20), 5)
    soc = 0.2 + np.cumsum(current_a) * 5 / 3600 / 1.8
    record = Record(0.2, 25, 25, np.full(200, 5.0), current_a, 3 + soc + 0.07 * current_a, None)
    cell, _ = estimate(resistor(), [record], {"r0_ohm": (0.5, 2), "capacity_ah": (0.5, 2)})
    assert (cell.r0_ohm.values, cell.capacity_ah) == pytest.approx((0.07, 1.8), rel=1e-3)
    assert estimate(resistor(), [record], {"r0_ohm": (0.9, 1.1)})[1] == pytest.approx(
        {"r0_ohm": 1.1}
    )


def test_linear_mpc_derates_as_in_the_paper():
    profile = oc.simulate(problem("ur18650zy", (0, 0.15)), controller="linear-mpc").profile
    assert profile.current_a == pytest.approx(3 - 0.5 * (profile.temperature_degc - 25), abs=0.02)


def test_ctcv_holds_its_set_point_without_winding_up():
    posed = problem(soc=(0.1, 0.6), max_temperature_degc=70)
    profile = oc.simulate(posed, controller=oc.Ctcv(set_degc=36), sensors=NOISE).profile
    assert profile.temperature_degc.max() < 36.4
    assert profile.temperature_degc[profile.time_s > 500] == pytest.approx(36, abs=0.3)


def test_the_neural_predictor_learns_from_logs_and_saves(tmp_path):
    posed = problem("saft-7ah", (0.2, 0.7), 20)
    logs = [
        oc.simulate(posed, controller=oc.CccvController(current_a=a, period_s=10)).profile
        for a in (7, 14, 21, 28, 42)
    ]
    # A longer horizon sees past the target, and puts current off by an amount that the seed sets.
    lumped = oc.GaMpc(reference_a=21, horizon=2)
    lumped.trained(posed, logs).save(tmp_path / "neural.toml")
    neural = oc.load_controller(tmp_path / "neural.toml")
    held_out = oc.simulate(posed, controller=oc.CccvController(current_a=24, period_s=10)).profile
    soc, degc = (
        np.interp([200, 230], held_out.time_s, values)
        for values in (held_out.soc, held_out.temperature_degc)
    )
    assert neural.network.rise(soc[:1], degc[:1], [24]) == pytest.approx(np.diff(degc), abs=0.02)
    times_s = [oc.simulate(posed, controller=c).time_s for c in (neural, lumped)]
    assert times_s == pytest.approx([600 / 1.05] * 2, rel=0.04)


def test_controllers_stand_beside_the_optimum(run):
    options = ("--cell", "nmc-5ah", "--soc", 0.5, 0.6, "--json")
    rows = run("compare", *options, "--controller", "ctcv", "--controller", "cccv").data["rows"]
    assert [(row["label"], row["status"]) for row in rows] == [
        ("ipopt", "optimal"),
        ("ctcv", "feasible"),
        ("cccv loop", "feasible"),
    ]
    front = run("pareto", *options, "--points", 3, "--controller", "nmpc").data
    assert [p["value"] for p in front["others"]["nmpc"]] == pytest.approx(
        [p["value"] for p in front["points"]], rel=0.05
    )


def test_the_command_is_seeded_and_its_result_runs_again(run):
    options = (
        "--resistance-scale",
        1.1,
        "--voltage-noise-v",
        0.002,
        "--soc-error",
        0.03,
        "--json",
        "--no-plot",
    )
    command = ("simulate", REFERENCE / "nmc-cold.toml", "--soc", 0.5, 0.6, *options)
    first, other = (
        run(*command, "--controller", "nmpc", "--seed", seed, "--out", seed).data for seed in (1, 2)
    )
    again = run(*command, "--controller", "1/result.json", "--seed", 1).data
    assert first["profile"] == again["profile"] != other["profile"]
    assert oc.load_result("1").control.steps == first["control"]["steps"]
    assert "either --profile or --controller" in run(*command).data["error"]
    assert "reads no sensor" in run(*command, "--profile", Path("1/profile.csv")).data["error"]


@pytest.mark.parametrize("soc_start", [0.495, 0.4961, 0.4986])
def test_the_safety_filter_keeps_a_ceiling_that_jumps_within_a_period(soc_start):
    posed = problem(
        soc=(soc_start, 0.51), current_ceiling_a={"soc": [0.5, 0.500001], "values": [10, 3]}
    )
    assert oc.simulate(posed, controller=oc.CccvController(current_a=9, period_s=5)).ok


IMPOSSIBLE = problem(max_voltage_v=3.5)


@pytest.mark.parametrize(
    ("use", "key"),
    [
        (lambda: oc.GaMpc().trained(IMPOSSIBLE), "problem"),
        (lambda: oc.Fuzzy().tuned(IMPOSSIBLE), "problem"),
        (lambda: oc.Nmpc().law(IMPOSSIBLE), "problem"),
        (lambda: oc.Nmpc().start(IMPOSSIBLE), "problem"),
        (lambda: oc.simulate(SHORT, controller=oc.GaMpc(reference_v=3.5)), "reference_v"),
    ],
)
def test_an_impossible_problem_is_bad_input_where_there_is_no_result(use, key):
    with pytest.raises(oc.InputError, match="can't be reached") as caught:
        use()
    assert caught.value.key == key


def test_a_rest_at_the_start_ends_when_the_cell_is_ready():
    hot = problem(soc=(0.1, 0.15), start_degc=43, max_temperature_degc=40)
    ready_s = (
        hot.cell.thermal.heat_capacity_j_per_k
        * hot.cell.thermal.resistance_k_per_w
        * math.log(18 / 15)
    )
    result = oc.solve(hot, oc.Nmpc(period_s=20))
    assert result.ok
    assert result.rest_s == pytest.approx(ready_s, abs=0.5)


def test_nmpc_rides_a_temperature_limit_to_the_end_without_chattering():
    thermal = {"heat_capacity_j_per_k": 5400, "resistance_k_per_w": 1.3}
    cell = oc.Thevenin(
        capacity_ah=280, ocv_v=3.3, r0_ohm=2e-4, thermal=thermal, limits={"max_c_rate": 1}
    )
    posed = problem(cell, soc=(0.1, 0.3), ambient_degc=40, start_degc=44.9, max_temperature_degc=45)
    result = oc.solve(posed, "nmpc", baseline=False)
    assert result.ok
    assert abs(np.diff(result.profile.current_a))[20:-20].max() < 10
