"""A prepared solver takes any problem of the same shape, and records what it attempts."""

import pytest
from examples import FAULTS, problem

import optcharge as oc
from optcharge.driver.attempts import ATTEMPTS
from optcharge.driver.prepared import Prepared

CELL = oc.load_cell("nmc-5ah")
VARIANTS = [
    problem(ambient_degc=38),
    problem(soc=(0.1, 0.99), max_voltage_v=4.1),  # Infeasible.
    problem(CELL.aged(1.3, 0.8), max_temperature_degc=40, max_current_a=11),
    problem(start_degc=50).replace(safety_margins={"voltage_v": 0.02}),
    problem(objective={"time_s": 1, "temperature_rise_k": 100}),
    problem(objective={"loss_j": 1}, max_time_s=2000),
    problem(min_time_s=3000, max_time_s=2000),  # Infeasible.
    problem(),
]


@pytest.mark.parametrize(
    "solver", [oc.Ipopt(), oc.Cccv(), oc.Ga(generations=60)], ids=lambda x: x.name
)
def test_a_variant_gets_the_answer_of_a_fresh_solve(solver):
    prepared = Prepared(problem(), solver)
    for variant in VARIANTS:
        again, fresh = prepared.solve(variant), oc.solve(variant, solver, baseline=False)
        assert (again.status, again.inputs) == (fresh.status, fresh.inputs)
        assert again.ok or again.message == fresh.message
        if again.ok:
            assert again.objective == pytest.approx(fresh.objective, rel=1e-3)
            assert oc.simulate(variant, again.profile).ok


@pytest.mark.parametrize(
    "other",
    [problem("a123-26650"), problem(max_power_w=40), problem(CELL.replace(thermal=None))],
    ids=["another model", "another limit", "no thermal model"],
)
def test_a_problem_of_another_shape_is_refused(other):
    prepared = Prepared(problem(), oc.Ipopt())
    with pytest.raises(oc.InputError, match="other equations, limits or costs"):
        prepared.solve(other)
    assert prepared.solve().status == "optimal"


def test_a_result_records_its_attempts_in_the_order_of_the_list(tmp_path):
    assert [(x.name, x.status) for x in oc.solve(problem()).attempts] == [("as stated", "optimal")]
    result = oc.solve(oc.load_problem(FAULTS / "full-charge-gain.toml"), baseline=False)
    names = [attempt.name for attempt in result.attempts]
    assert names == [attempt.name for attempt in ATTEMPTS if attempt.name in names]
    assert [attempt.status for attempt in result.attempts] == ["failed", "failed", "optimal"]
    result.save(tmp_path)
    assert oc.load_result(tmp_path).attempts == result.attempts
