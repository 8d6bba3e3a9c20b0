import math

import numpy as np
import pytest
from examples import problem, resistor

import optcharge as oc

CHARGE_AS = 0.7 * 2 * 3600


@pytest.mark.parametrize("solver", ["ipopt", "cccv"])
def test_least_loss_in_a_constant_resistance_is_a_constant_current(solver):
    result = oc.solve(problem(resistor(), objective={"loss_j": 1}, max_time_s=2000), solver)
    assert result.profile.current_a == pytest.approx(CHARGE_AS / 2000, rel=2e-4)
    assert result.loss_j == pytest.approx(0.05 * CHARGE_AS**2 / 2000, rel=2e-4)


@pytest.mark.parametrize("solver", ["ipopt", "cccv"])
def test_weights_on_time_and_loss_set_the_current(solver):
    result = oc.solve(problem(resistor(), objective={"time_s": 1, "loss_j": 0.8}), solver)
    assert result.profile.current_a == pytest.approx(math.sqrt(1 / (0.8 * 0.05)), rel=1e-3)


def test_least_loss_current_goes_as_one_over_the_root_of_the_resistance():
    cell = resistor(r0_ohm={"soc": [0, 1], "values": [0.02, 0.1]})
    profile = oc.solve(problem(cell, objective={"time_s": 1, "loss_j": 1})).profile
    assert profile.current_a == pytest.approx((0.02 + 0.08 * profile.soc) ** -0.5, rel=3e-3)


@pytest.mark.parametrize("solver", ["ipopt", "cccv"])
def test_current_and_voltage_limits_alone_give_cc_cv(solver):
    result = oc.solve(problem(resistor(), (0.1, 0.95), max_current_a=6, max_voltage_v=4), solver)
    corner_s, decay_s = 0.6 * 7200 / 6, 0.05 * 7200
    assert result.time_s == pytest.approx(corner_s + decay_s * math.log(6), rel=5e-4)
    exact_a = 6 * np.exp(-np.maximum(result.profile.time_s - corner_s, 0) / decay_s)
    assert result.profile.current_a == pytest.approx(exact_a, rel=5e-3)
    assert abs(result.gain_percent) < 0.1


def test_a_power_limit_alone_gives_constant_power():
    profile = oc.solve(problem(resistor(), max_power_w=20)).profile
    assert profile.current_a * profile.voltage_v == pytest.approx(20, rel=1e-3)


def test_a_ceiling_over_soc_is_followed():
    result = oc.solve(problem(resistor(), current_ceiling_a={"soc": [0, 1], "values": [10, 2]}))
    assert result.time_s == pytest.approx(7200 / 8 * math.log(9.2 / 3.6), rel=5e-4)


def test_a_ceiling_over_temperature_binds():
    ceiling = {"temperature_degc": [25, 30, 40], "values": [15, 12, 0]}
    profile = oc.solve(problem(current_ceiling_a=ceiling, max_voltage_v=4.4)).profile
    assert max(
        profile.current_a / np.interp(profile.temperature_degc, *ceiling.values())
    ) == pytest.approx(1, abs=1e-3)


def test_a_polarization_limit_settles_at_its_steady_current():
    cell = resistor(rc=[{"r_ohm": 0.02, "tau_s": 10}])
    profile = oc.solve(problem(cell, max_current_a=10, max_polarization_v=0.08)).profile
    assert profile.current_a[profile.time_s > 200] == pytest.approx(4, rel=5e-3)


def test_a_cell_at_its_temperature_limit_takes_the_current_that_cooling_allows():
    cell = resistor(thermal={"heat_capacity_j_per_k": 40, "resistance_k_per_w": 8})
    result = oc.solve(problem(cell, start_degc=35, max_current_a=20, max_temperature_degc=35))
    assert result.time_s == pytest.approx(CHARGE_AS / math.sqrt(10 / 8 / 0.05), rel=5e-4)


@pytest.mark.parametrize("solver", ["ipopt", "cccv"])
def test_minimum_time_and_minimum_current_are_kept(solver):
    assert oc.solve(problem(max_c_rate=2, min_time_s=3000), solver).time_s == pytest.approx(
        3000, rel=1e-4
    )
    gentle = problem(resistor(), objective={"loss_j": 1}, max_time_s=1e4, min_current_a=3)
    result = oc.solve(gentle, solver)
    assert (result.profile.current_a.min(), result.time_s) == pytest.approx(
        (3, CHARGE_AS / 3), rel=1e-4
    )


@pytest.mark.parametrize("scale", [0.002, 100])
def test_the_size_of_a_cell_does_not_change_its_charge_time(scale):
    def time_s(size):
        thermal = {"heat_capacity_j_per_k": 40 * size, "resistance_k_per_w": 8 / size}
        pair = {"r_ohm": 0.03 / size, "tau_s": 30}
        cell = resistor(capacity_ah=2 * size, r0_ohm=0.05 / size, rc=[pair], thermal=thermal)
        return oc.solve(
            problem(cell, max_c_rate=4, max_voltage_v=4.1, max_temperature_degc=40)
        ).time_s

    assert time_s(scale) == pytest.approx(time_s(1), rel=1e-5)
