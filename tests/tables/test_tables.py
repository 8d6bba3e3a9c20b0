"""Designed tables, checked by firmware and equations that share no code with the package."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from examples import ROOT, diffusion_cell, problem, resistor
from firmware_reference import broken_limits, closed_loop

import optcharge as oc
from optcharge.problem.system import System
from optcharge.simulation.closed_loop import Setting, run_closed_loop
from optcharge.simulation.plant import CircuitPlant
from optcharge.tables.design import design

COLUMNS = [
    "temperature_low_degc",
    "temperature_high_degc",
    "stage",
    "soc_low",
    "soc_high",
    "current_a",
]


def quick(soc=(0.3, 0.6), cell="nmc-5ah", limits=None, **table):
    asked = problem(cell, soc, **limits or {"max_temperature_degc": 38})
    return asked.replace(table={"ambient_degc": [20, 30], "stages": 2} | table)


def test_the_all_weather_table(run):
    file = ROOT / "problems/tables/all-weather.toml"
    outcome = run("table", file, "--out", "t", "--json")
    asked, table = oc.load_problem(file), oc.load_table("t")
    assert outcome.exit_code == 0
    assert outcome.data == json.loads(Path("t/table.json").read_text())
    assert {path.name for path in Path("t").iterdir()} == {
        "table.csv",
        "table.json",
        "table.h",
        "table.png",
    }
    assert next(csv.reader(Path("t/table.csv").read_text().splitlines())) == COLUMNS
    assert broken_limits(asked, table, count=1500) == []
    assert table.cases_new > 5000

    ambients = np.arange(1.3, 35, 3)
    optima_s = [
        oc.solve(asked.replace(charge=asked.charge.replace(ambient_degc=a)), baseline=False).time_s
        for a in ambients
    ]
    assert np.mean(closed_loop(asked, table, ambients, 0.1).time_s / optima_s) < 1.08
    reported = closed_loop(asked, table, np.array([at.ambient_degc for at in table.times]), 0.1)
    assert [at.time_s for at in table.times] == pytest.approx(reported.time_s, abs=3)
    hottest = next(margin for margin in table.margins if margin.limit == "max_temperature_degc")
    there = closed_loop(asked, table, [hottest.case.ambient_degc], hottest.case.soc_start, steps=8)
    assert hottest.value == pytest.approx(there.degc[0], abs=0.05)


@pytest.mark.slow
def test_the_whole_life_table():
    asked = oc.load_problem(ROOT / "problems/tables/whole-life.toml")
    table = oc.design_table(asked)
    envelope = table.envelope
    assert (envelope.resistance_scale, envelope.capacity_scale, envelope.soc_error) == (
        (1, 1.3),
        (0.8, 1),
        0.02,
    )
    assert broken_limits(asked, table, count=1500) == []
    assert all(row.current_a == round(row.current_a, 1) for row in table.rows)


@pytest.mark.parametrize(
    "asked",
    [
        quick(index="start", sensor_error_k=1),
        quick(switch_on="voltage", hysteresis_k=1),
        quick(switch_on="voltage", index="start", period_s=5, current_step_a=0.5),
        quick(cell="a123-26650", limits={"max_temperature_degc": 35}),
        quick(
            limits={
                "current_ceiling_a": {
                    "soc": [0, 1],
                    "temperature_degc": [15, 35],
                    "values": [[8, 2], [16, 4]],
                }
            }
        ),
    ],
    ids=["start", "voltage", "coarse", "core-and-surface", "ceiling"],
)
def test_each_mode_keeps_the_limits(asked):
    table = oc.design_table(asked)
    assert table.ok, table.message
    assert broken_limits(asked, table, steps=2 * round(table.period_s)) == []
    assert table.below_one_stage_percent > -0.3
    assert table.above_optimum_percent < 30


def test_heat_that_peaks_between_the_corners_of_ageing_is_found():
    """Once the voltage is held, more resistance means less current."""
    table = {
        "ambient_degc": [35, 35],
        "index": "start",
        "resistance_scale": 2,
        "capacity_scale": 0.8,
    }
    asked = problem(soc=(0.5, 0.8)).replace(table=table)
    table = oc.design_table(asked)
    swept = closed_loop(
        asked,
        table,
        np.full(200, 35),
        0.5,
        np.tile(np.linspace(1, 2, 100), 2),
        np.repeat([0.8, 1], 100),
    )
    assert swept.degc.max() < table.margins[-1].value + 0.03 < 45.05


def test_a_resistor_gets_the_current_that_its_worst_corner_allows():
    limit = oc.Constraint(name="own", expression=lambda s: s.loss_w, at_most=0.9)
    table = oc.design_table(
        quick(cell=resistor(), limits={"max_current_a": 9}, resistance_scale=2).replace(
            constraints=[limit]
        )
    )
    assert [row.current_a for row in table.rows] == pytest.approx([3] * len(table.rows), rel=3e-3)
    assert table.margins[-1].case.resistance_scale == 2


def test_a_table_that_fails_exits_1_and_leaves_no_currents(run):
    Path("t").mkdir()
    for name in ("table.h", "table.csv"):
        Path("t", name).write_text("an earlier table")
    Path("p.toml").write_text(
        'cell = "nmc-5ah"\n[charge]\nsoc_start = 0.3\nsoc_end = 0.6\n'
        "[limits]\nmax_temperature_degc = 30\n"
        "[table]\ncurrent_step_a = 15\nstages = 1\n"
        "temperature_edges_degc = [25, 60]\nambient_degc = [25, 25]"
    )
    outcome = run("table", "p.toml", "--out", "t")
    assert outcome.exit_code == 1
    assert "max_temperature_degc is broken" in outcome.stderr
    assert [path.name for path in Path("t").iterdir()] == ["table.json"]
    assert oc.load_table("t").rows == ()
    with pytest.raises(oc.InputError, match="no currents"):
        oc.load_table("t").charger()


def test_an_envelope_with_an_impossible_corner_says_which():
    table = oc.design_table(quick(ambient_degc=[20, 39]))
    assert table.status == "infeasible"
    assert "39 °C" in table.message


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (
            lambda f: {"currents": ((f.currents[0][0] * 103 // 100,),), "edges": (2000, 5000)},
            "is broken",
        ),
        (lambda f: {"currents": tuple((0,) * len(band) for band in f.currents)}, "stalls"),
        (lambda f: {"edges": (*f.edges[:-1], 3300)}, "outside the table"),
    ],
    ids=["more-current", "no-current", "cut-off"],
)
def test_verification_catches_what_the_optimiser_got_wrong(monkeypatch, spoil, said):
    honest = design._firmware
    monkeypatch.setattr(design, "ATTEMPTS", 1)
    monkeypatch.setattr(design, "_firmware", lambda *a: type(f := honest(*a))(**vars(f) | spoil(f)))
    table = oc.design_table(quick(stages=1, temperature_edges_degc=[20, 50], period_s=5))
    assert table.status == "failed"
    assert said in table.message


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ({"temperature_edges_degc": [20, 30]}, "temperature_edges_degc"),
        ({"temperature_edges_degc": [20, 40], "sensor_error_k": 1}, "temperature_edges_degc"),
        ({"temperature_edges_degc": [20]}, "temperature_edges_degc"),
        ({"temperature_edges_degc": [19.999, 50]}, "temperature_edges_degc"),
        ({"ambient_degc": [30, 20]}, "ambient_degc"),
        ({"ambient_degc": 20}, "ambient_degc"),
        ({"resistance_scale": 30}, "resistance_scale"),
        ({"capacity_scale": [1, 0.8]}, "capacity_scale"),
        ({"soc_error": 2}, "soc_error"),
        ({"current_step_a": 100}, "current_step_a"),
        (
            {"current_step_a": 1, "limits": {"min_current_a": 7.3, "max_current_a": 7.9}},
            "current_step_a",
        ),
        ({"period_s": 1000}, "period_s"),
        ({"stages": 500}, "stages"),
    ],
)
def test_bad_settings_name_their_key(table, key):
    with pytest.raises(oc.InputError) as caught:
        oc.design_table(quick(**table))
    assert caught.value.key == f"table.{key}"


def test_ageing_scales_ohms_and_capacity_and_nothing_else():
    cell = oc.load_cell("a123-26650")
    aged = cell.replace(limits={"max_c_rate": 4}).aged(1.5, 0.8)
    assert aged.rc[1].r_ohm.grid == pytest.approx(1.5 * cell.rc[1].r_ohm.grid)
    assert aged.r0_ohm.grid == pytest.approx(1.5 * cell.r0_ohm.grid)
    assert (aged.ocv_v, aged.thermal) == (cell.ocv_v, cell.thermal)
    assert (aged.capacity_ah, aged.limits.max_c_rate) == pytest.approx((0.8 * cell.capacity_ah, 5))
    with pytest.raises(oc.InputError, match="name its resistances so"):
        diffusion_cell().aged(1.1)


@pytest.mark.parametrize("tau_s", [0.01, 0.3, 3])
def test_the_closed_loop_holds_the_voltage_through_any_transient(tau_s):
    asked = problem(resistor(rc=[{"r_ohm": 0.4, "tau_s": tau_s}]), (0.1, 0.3), max_voltage_v=3.8)
    plant = CircuitPlant(System(asked), holds_voltage=True)
    run_closed_loop(plant, lambda reading: Setting(8.0, 1.0) if reading.soc < 0.3 else None)
    profile = plant.profile()
    assert oc.simulate(asked, profile).max_voltage_v == pytest.approx(3.8, abs=7e-4)


def test_default_bands_follow_a_steep_ceiling_and_end_where_verification_did():
    ceiling = {"temperature_degc": [0, 10], "values": [2, 10]}
    asked = oc.Problem(
        cell="nmc-5ah",
        charge={"soc_start": 0.1, "soc_end": 0.2},
        limits={"current_ceiling_a": ceiling},
        table={"ambient_degc": [1, 9], "stages": 1, "period_s": 2},
    )
    table = oc.design_table(asked)
    hottest_degc = next(
        margin.value for margin in table.margins if margin.limit == "max_temperature_degc"
    )
    assert table.above_optimum_percent < 25
    assert hottest_degc < table.rows[-1].temperature_high_degc < hottest_degc + 2.1
