import sys

import pyomo.environ as pyo
import pytest
from examples import REFERENCE, case, problem

import optcharge as oc


def test_the_model_is_in_physical_units_and_solves_to_the_optimum():
    model = oc.to_pyomo(case("nmc-hot-limit"))
    result = oc.solve_pyomo(model)
    assert isinstance(model, pyo.ConcreteModel)
    assert result.objective == pytest.approx(oc.solve(case("nmc-hot-limit")).objective, rel=2e-4)
    assert pyo.value(model.time_s) == pytest.approx(result.time_s, rel=1e-4)
    assert max(
        pyo.value(model.signal["voltage_v", point]) for point in model.points
    ) == pytest.approx(4.2, abs=1e-5)
    loss_j = sum(
        pyo.value(model.signal["loss_w", point] * model.duration_s[point]) for point in model.points
    )
    assert loss_j == pytest.approx(result.loss_j, rel=1e-4)


def test_a_user_can_add_a_variable_constraints_and_a_cost(tmp_path):
    model = oc.to_pyomo(problem(), intervals=40).clone()
    model.rating_w = pyo.Var(initialize=40)
    model.rated = pyo.Constraint(
        model.points, rule=lambda m, point: m.signal["power_w", point] <= m.rating_w
    )
    model.objective.expr += 30 * model.rating_w
    result = oc.solve_pyomo(model)
    same = problem().replace(
        costs=[oc.Cost(name="rating", expression=lambda s: s.power_w, weight=30, kind="peak")]
    )
    assert model.rating_w.value == pytest.approx(oc.solve(same).terms["rating"], rel=2e-3)
    assert "added in Pyomo" in result.warnings[-1]
    result.save(tmp_path)
    with pytest.raises(oc.InputError, match="constraints"):
        oc.load_problem(tmp_path / "result.json")


def test_a_named_multiple_of_a_variable_keeps_its_factor_however_often_it_is_used():
    model = oc.to_pyomo(problem(), intervals=5)
    model.x = pyo.Var(initialize=1, bounds=(0.1, 9))
    model.twice = pyo.Expression(expr=2 * model.x)
    model.root = pyo.Constraint(expr=pyo.sqrt(model.twice) + pyo.log(model.twice) == 2 + pyo.log(4))
    oc.solve_pyomo(model)
    assert model.x.value == pytest.approx(2)


def test_removing_a_limit_from_the_model_does_not_get_past_the_replay():
    model = oc.to_pyomo(case("nmc-hot-limit"), intervals=30)
    model.limits.deactivate()
    assert oc.solve_pyomo(model).status == "failed"


def test_models_that_ipopt_cannot_take_are_refused():
    model = oc.to_pyomo(problem(), intervals=5)
    model.on = pyo.Var(domain=pyo.Binary)
    model.objective.expr += model.on
    with pytest.raises(oc.InputError, match="continuous"):
        oc.solve_pyomo(model)
    with pytest.raises(oc.InputError, match="to_pyomo"):
        oc.solve_pyomo(pyo.ConcreteModel())


def test_without_the_extra_solve_names_the_install_command_and_compare_skips(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    problem_file = REFERENCE / "lmo-balanced.toml"
    refused = run("solve", problem_file, "--solver", "pyomo")
    assert refused.exit_code == 2
    assert "pip install" in refused.stderr
    compared = run(
        "compare", problem_file, "--solver", "pyomo", "--solver", "ipopt", "--no-plot", "--json"
    )
    assert (compared.exit_code, [result["solver"] for result in compared.data["results"]]) == (
        0,
        ["ipopt"],
    )
    assert "Skipped pyomo" in compared.stderr
