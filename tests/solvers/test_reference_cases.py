import json

import pytest
from examples import EXPECTED, case, problem
from scipy_reference import broken_limits

import optcharge as oc


@pytest.mark.parametrize("name", EXPECTED)
def test_ipopt_and_cccv_match_the_independent_answers(name):
    result = oc.solve(case(name))
    assert (result.status, result.baseline.status) == ("optimal", "feasible")
    assert result.objective == pytest.approx(EXPECTED[name]["optimum"]["objective"], rel=1e-3)
    assert result.baseline.objective == pytest.approx(
        EXPECTED[name]["best_cccv"]["objective"], rel=1e-3
    )
    assert broken_limits(case(name), result.profile) == []
    assert broken_limits(case(name), result.baseline.profile) == []


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize(("solver", "allowed_percent"), [("pyomo", 0.1), ("dp", 0.5), ("ga", 1)])
def test_the_other_solvers_come_close_at_their_defaults(name, solver, allowed_percent):
    if (solver, name) == ("dp", "a123-core-limit"):
        allowed_percent = 2  # Four states.
    comparison = oc.compare(case(name), [solver], seeds=5)
    (row,), (result,) = comparison.rows, comparison.results
    assert row.runs_kept == row.runs
    assert (
        -0.1
        < 100 * (result.objective / EXPECTED[name]["optimum"]["objective"] - 1)
        < allowed_percent
    )
    assert broken_limits(case(name), result.profile) == []


@pytest.mark.parametrize("name", EXPECTED)
def test_our_copies_are_the_shared_cases(shared, name):
    ours = case(name)
    assert oc.load_problem(shared / "cases" / f"{name}.toml") == ours.replace(
        cell=ours.cell.replace(source=None, assumed=None, fade=None)
    )
    assert json.loads((shared / "cases" / "expected.json").read_text())[name] == EXPECTED[name]


@pytest.mark.parametrize("cell", oc.builtin_cells())
@pytest.mark.parametrize("soc", [(0.1, 0.8), (0.0, 1.0)])
def test_every_built_in_cell_solves(cell, soc):
    result = oc.solve(problem(cell, soc))
    assert result.status == "optimal"
    assert result.gain_percent > -0.1


def test_current_temperature_and_voltage_bind_in_turn():
    periods = {margin.limit: margin.binding_s for margin in oc.solve(case("nmc-hot-limit")).margins}
    (current,), (heat,), (voltage,) = (
        periods[f"max_{key}"] for key in ("current_a", "temperature_degc", "voltage_v")
    )
    assert 0 == current[0] < current[1] < heat[0] < voltage[0] < voltage[1]


def test_a_mesh_too_coarse_fails_in_the_replay_until_it_is_refined():
    cold = case("nmc-cold")
    coarse = oc.solve(cold, oc.Ipopt(intervals=2, refinements=0, accuracy=1.0))
    assert (coarse.status, coarse.violations[0].limit) == ("failed", "max_voltage_v")
    assert oc.solve(cold, oc.Ipopt(intervals=2, accuracy=1.0)).status == "optimal"


def test_running_out_of_iterations_is_a_failure_and_not_a_proof():
    result = oc.solve(case("nmc-hot-limit"), oc.Ipopt(max_iterations=2))
    assert result.status == "failed"
    assert "Maximum_Iterations" in result.message
