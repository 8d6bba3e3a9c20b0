import subprocess
import sys

import numpy as np
import pytest
from examples import EXPECTED, REFERENCE, case, problem, resistor
from random_problems import random_problem

import optcharge as oc


@pytest.mark.parametrize("name", ["nmc-hot-limit", "a123-core-limit"])
def test_the_gap_shrinks_as_the_grid_is_refined(name):
    grids = [
        oc.Dp(intervals=10, points=3),
        oc.Dp(intervals=30, points=7),
        oc.Dp(intervals=90, points=13),
    ]
    gaps = [
        oc.solve(case(name), grid).objective / EXPECTED[name]["optimum"]["objective"] - 1
        for grid in grids
    ]
    assert gaps[0] > gaps[1] > gaps[2] > -1e-3


@pytest.mark.parametrize(
    "seed", [5032, 5044], ids=["fast pairs at the voltage limit", "a brief breach at the start"]
)
def test_the_default_grid_comes_close_to_the_shortest_time(seed):
    posed = random_problem(seed)
    posed = posed.replace(objective={"time_s": 1}, limits=posed.limits.replace(max_time_s=None))
    assert oc.solve(posed, "dp", baseline=False).time_s == pytest.approx(
        oc.solve(posed, baseline=False).time_s, rel=3e-3
    )


def test_a_charge_that_profits_from_a_long_step_is_made_again_on_shorter_ones():
    posed = random_problem(10142)
    posed = posed.replace(objective={"time_s": 1}, limits=posed.limits.replace(max_time_s=None))
    result = oc.solve(posed, "dp", baseline=False)
    assert result.time_s == pytest.approx(oc.solve(posed, baseline=False).time_s, rel=3e-3)
    assert "120 were used" in result.warnings[-1]
    assert oc.solve(posed, oc.Dp(max_memory_mb=12), baseline=False).status == "failed"


def test_the_cost_to_go_of_a_resistor_is_its_closed_form():
    policy = oc.solve(
        problem(resistor(), objective={"time_s": 1, "loss_j": 0.8}), oc.Dp(refinements=12)
    ).policy
    assert policy.current_a == pytest.approx(5, rel=0.02)
    assert policy.cost_to_go == pytest.approx((0.8 - policy.soc[:-1]) * 7200 * 2 / 5, rel=1e-3)


def test_the_policy_is_the_optimum_from_a_state_off_the_solutions_path():
    policy = oc.solve(problem(), "dp").policy
    soc = policy.soc[len(policy.soc) // 2]
    afresh = oc.solve(problem(soc=(soc, 0.8), start_degc=38))
    current_a, cost = policy.at(soc, rc1_v=policy.low[len(policy.soc) // 2, 0], temperature_degc=38)
    assert cost == pytest.approx(afresh.objective, rel=0.01)
    assert current_a == pytest.approx(afresh.profile.current_a[0], rel=0.05)
    assert np.isnan(policy.at(soc, rc1_v=0.05, temperature_degc=60)).all()
    with pytest.raises(oc.InputError, match="rc1_v"):
        policy.at(soc, temperature_degc=38)


def test_dead_ends_are_marked_and_no_table_holds_infinity():
    policy = oc.solve(
        problem(soc=(0.1, 0.7), min_current_a=8, max_temperature_degc=38), "dp"
    ).policy
    assert 0.2 < policy.reachable.mean() < 0.99
    assert np.isfinite(policy.cost_to_go).all()


def test_the_number_of_threads_does_not_change_the_answer():
    one, three = (oc.solve(case("nmc-hot-limit"), oc.Dp(threads=count)) for count in (1, 3))
    assert (one.profile, one.policy) == (three.profile, three.policy)


def test_a_grid_that_will_not_fit_is_refused_with_one_that_does():
    with pytest.raises(oc.InputError, match=r"needs [\d,]+ MB.*points = \d+ would fit"):
        oc.solve(case("a123-core-limit"), oc.Dp(points=100_000))
    with pytest.raises(oc.InputError, match="points = 5 would fit"):
        oc.solve(case("a123-core-limit"), oc.Dp(points=6, max_memory_mb=3))
    assert oc.solve(case("a123-core-limit"), oc.Dp(points=5, max_memory_mb=3)).ok


def test_points_can_be_set_by_state():
    assert oc.solve(problem(), oc.Dp(points={"rc1_v": 4})).policy.current_a.shape[1:] == (4, 31)
    with pytest.raises(oc.InputError, match="did you mean 'rc1_v'"):
        oc.solve(problem(), oc.Dp(points={"rc1": 4}))


def test_two_peak_costs_are_both_traded():
    costs = [oc.Cost(name="current", expression=lambda s: s.current_a, weight=40, kind="peak")]
    posed = problem(objective={"time_s": 1, "temperature_rise_k": 40}).replace(costs=costs)
    assert (
        oc.solve(posed, oc.Dp(intervals=30, points=11)).objective < 1.02 * oc.solve(posed).objective
    )


@pytest.mark.parametrize(
    "cell", ["nmc-5ah", "lmo-32ah", resistor(limits={"max_c_rate": 1})], ids=[2, 1, 0]
)
def test_the_policy_saves_loads_and_plots(tmp_path, cell):
    result = oc.solve(problem(cell), oc.Dp(intervals=10, points=5))
    result.save(tmp_path)
    assert oc.load_result(tmp_path) == result
    assert len(oc.plot_policy(result, tmp_path / "policy.png").axes) >= 2
    (tmp_path / "policy.npz").write_bytes((tmp_path / "policy.npz").read_bytes()[:200])
    with pytest.raises(oc.InputError, match="damaged"):
        oc.load_result(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's count of memory")
def test_the_four_state_cell_takes_under_a_gigabyte():
    load = f"oc.load_problem(r'{REFERENCE}/a123-core-limit.toml')"
    script = f"import optcharge as oc; assert oc.solve({load}, 'dp').ok"
    report = "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    assert int(subprocess.check_output([sys.executable, "-c", script + report])) < 1_000_000
