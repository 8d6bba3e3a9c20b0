"""A user's own limits, costs and cell models."""

import math
from collections.abc import Callable

import pytest
from examples import DiffusionCell, diffusion_cell, problem, resistor

import optcharge as oc


def test_an_own_limit_gives_the_same_answer_as_the_built_in_one():
    own = oc.Constraint(name="watts", expression=lambda s: s.voltage_v * s.current_a, at_most=35)
    result = oc.solve(problem().replace(constraints=[own]))
    assert result.time_s == pytest.approx(oc.solve(problem(max_power_w=35)).time_s, rel=1e-6)
    assert next(margin for margin in result.margins if margin.limit == "watts").binding_s


def test_an_own_lower_limit_may_look_up_a_table():
    table = oc.Parameter(soc=[0, 1], values=[10, 2])
    headroom = oc.Constraint(
        name="headroom",
        expression=lambda s: s.lookup(table) - s.current_a,
        at_least=0,
        tolerance=0.004,
    )
    result = oc.solve(problem(resistor()).replace(constraints=[headroom]))
    assert result.time_s == pytest.approx(7200 / 8 * math.log(9.2 / 3.6), rel=5e-4)


def test_own_costs_are_integrals_or_peaks():
    squared = oc.Cost(name="squared", expression=lambda s: s.current_a**2, weight=0.04)
    assert oc.solve(
        problem(resistor()).replace(costs=[squared])
    ).profile.current_a == pytest.approx(5, rel=1e-3)
    peak = oc.Cost(name="peak", expression=lambda s: s.current_a, weight=140, kind="peak")
    result = oc.solve(problem(resistor()).replace(costs=[peak]))
    assert result.terms["peak"] == pytest.approx(6, rel=1e-3)
    assert result.objective == pytest.approx(5040 / 6 + 140 * 6, rel=1e-5)


def test_an_own_model_solves_and_its_outputs_can_be_limited():
    free, limited = (
        oc.solve(problem(diffusion_cell(), min_anode_potential_v=bound)) for bound in (None, 0)
    )
    assert (free.status, limited.status) == ("optimal", "optimal")
    assert free.profile.anode_potential_v.min() < -0.02
    assert limited.profile.anode_potential_v.min() == pytest.approx(0, abs=1e-3)


def test_an_own_model_loads_from_a_file(tmp_path):
    (tmp_path / "cell.toml").write_text(
        'model = "test-diffusion"\ncapacity_ah = 1\nexchange_a = 3.0'
    )
    assert oc.load_cell(tmp_path / "cell.toml") == DiffusionCell(capacity_ah=1, exchange_a=3)


def test_a_subclass_with_fields_of_any_kind_solves_and_is_not_saved_as_its_parent(tmp_path):
    class Warmer(oc.Thevenin):
        extra_heat_w: Callable

        def equations(self, s):
            plain = super().equations(s)
            return oc.Equations(
                rates=plain.rates, outputs={**plain.outputs, "heat_w": self.extra_heat_w(s)}
            )

    result = oc.solve(
        problem(Warmer(**dict(oc.load_cell("nmc-5ah")), extra_heat_w=lambda s: 0.3 * s.current_a))
    )
    assert result.ok
    result.save(tmp_path)
    with pytest.raises(oc.InputError, match="unknown model 'Warmer'"):
        oc.load_problem(tmp_path / "result.json")


@pytest.mark.parametrize(
    ("expression", "advice"),
    [
        (lambda s: s.voltage, "did you mean 'voltage_v'"),
        (lambda s: [s.soc, s.soc], "one expression"),
        (lambda s: None, "one expression"),
        (lambda s: math.exp(s.soc) * s.current_a, "casadi"),
        (lambda s: s.soc if s.soc > 0.5 else 0, "if_else"),
    ],
)
def test_a_bad_expression_says_how_to_fix_it(expression, advice):
    with pytest.raises(oc.InputError, match=advice):
        oc.solve(
            problem().replace(
                constraints=[oc.Constraint(name="own", expression=expression, at_most=1)]
            )
        )


def test_an_own_limit_is_never_dropped_by_running_a_saved_result_again(tmp_path):
    own = oc.Constraint(name="heat", expression=lambda s: s.heat_w, at_most=2)
    result = oc.solve(problem().replace(constraints=[own]))
    result.save(tmp_path)
    assert oc.load_result(tmp_path) == result
    with pytest.raises(oc.InputError, match="constraints"):
        oc.load_problem(tmp_path / "result.json")
