"""Every solver, controller and table stays inside the limits by the safety margins."""

import shlex

import pytest
from examples import ROOT, problem

import optcharge as oc

MARGINS = {"voltage_v": 0.05, "temperature_k": 3.0}


def guarded(**margins):
    """Both limits bind, at 4.15 V and 37 °C."""
    return problem(soc=(0.5, 0.8), max_temperature_degc=40, ambient_degc=30).replace(
        safety_margins=MARGINS | margins
    )


def assert_inside(result):
    assert result.max_voltage_v < 4.151
    assert result.max_temperature_degc < 37.05
    assert result.to_data()["safety_margins"] == MARGINS | {"anode_potential_v": 0}


@pytest.mark.parametrize("solver", ["ipopt", "pyomo", "dp", "ga", "staged", "cccv", "nmpc"])
def test_a_margin_is_a_tighter_limit_to_every_solver(solver):
    result = oc.solve(guarded(), solver)
    tighter = problem(soc=(0.5, 0.8), max_temperature_degc=37, max_voltage_v=4.15, ambient_degc=30)
    assert_inside(result)
    assert result.baseline.max_temperature_degc < 37.05
    assert result.time_s == pytest.approx(
        oc.solve(tighter, solver, baseline=False).time_s, rel=1e-6
    )


@pytest.mark.parametrize("name", ["ga-mpc", "linear-mpc", "fuzzy", "ctcv", "cccv"])
def test_every_controller_stays_inside(name):
    controller = oc.load_controller(name)
    result = oc.simulate(
        guarded(), controller=controller.replace(period_s=max(controller.period_s, 5))
    )
    assert result.ok, result.message
    assert_inside(result)


def test_a_table_stays_inside_and_states_its_margins():
    table = oc.design_table(
        guarded().replace(table={"stages": 1, "period_s": 5, "temperature_edges_degc": [25, 50]})
    )
    assert (table.max_voltage_v, table.charger()(37, 0.6)) == (4.15, 0)
    assert (
        next(margin.value for margin in table.margins if margin.limit == "max_temperature_degc")
        < 37.05
    )
    assert "voltage_v 0.05, temperature_k 3" in oc.export_table(table, "c")


def test_a_problems_key_replaces_the_cells(tmp_path):
    oc.load_cell("nmc-5ah").replace(safety_margins=MARGINS).save(tmp_path / "cell.toml")
    result = oc.solve(problem(tmp_path / "cell.toml").replace(safety_margins={"voltage_v": 0}))
    assert (result.max_voltage_v, result.max_temperature_degc) == pytest.approx((4.2, 42), abs=0.02)


def test_the_model_answers_to_the_margins_and_a_plant_to_the_limits():
    problem = guarded()
    profile = oc.solve(problem.replace(safety_margins={})).profile
    on_model, on_plant = (
        oc.simulate(problem, profile),
        oc.simulate(problem, profile, plant=problem.cell),
    )
    assert (on_model.status, "safety_margins.voltage_v = 0.05" in on_model.message) == (
        "failed",
        True,
    )
    assert (on_plant.status, "of safety_margins.voltage_v" in " ".join(on_plant.warnings)) == (
        "feasible",
        True,
    )


def test_a_target_that_only_the_margin_rules_out_names_it():
    result = oc.solve(guarded(voltage_v=0.2))
    assert (result.status, "safety_margins.voltage_v = 0.2" in result.message) == (
        "infeasible",
        True,
    )


def test_a_margin_with_no_limit_is_not_silently_ignored():
    assert "anode_potential_v guards nothing" in " ".join(
        oc.solve(guarded(anode_potential_v=0.01)).warnings
    )


@pytest.mark.parametrize(
    "margins", [{"voltage_v": -0.01}, {"voltage_v": 5}, {"voltage_mv": 5}], ids=str
)
def test_a_bad_margin_names_its_key(margins):
    with pytest.raises(oc.InputError) as caught:
        guarded(**margins)
    assert caught.value.key == f"safety_margins.{next(iter(margins))}"


def test_a_cell_file_with_no_margins_gives_the_result_that_it_gave():
    result = oc.solve(problem(ROOT / "tests/stored/format-1/lg-m50.toml"), baseline=False)
    assert result.time_s == pytest.approx(2152.91, rel=1e-5)  # As released.


def test_the_readmes_first_command_passes_verify(run):
    first = next(
        line for line in (ROOT / "README.md").read_text().splitlines() if "optcharge solve" in line
    )
    command, file = shlex.split(first.rpartition("bin/optcharge")[2])
    solved = run(command, ROOT / file, "--json", "--no-plot")
    checked = run(
        "verify", ROOT / file, "--profile", "results/plating/profile.csv", "--json", "--no-plot"
    )
    assert (solved.exit_code, checked.exit_code) == (0, 0)
    assert checked.data["min_anode_potential_v"] > -0.001
    assert checked.data["max_voltage_v"] < 4.201
    assert solved.data["time_s"] <= 1.05 * 2129


@pytest.mark.slow
def test_feedback_replaces_the_derived_margins_and_keeps_the_users():
    with_margin = problem("lg-m50", (0.4, 0.6)).replace(safety_margins={"anode_potential_v": 0.01})
    result = oc.solve(with_margin, feedback=True, baseline=False)
    assert result.safety_margins == {"voltage_v": 0, "temperature_k": 0, "anode_potential_v": 0.01}
    assert oc.verify(with_margin, result).margins[0].value == pytest.approx(0.01, abs=1e-3)
