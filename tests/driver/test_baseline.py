"""A gain is claimed only over what a plain charger would get."""

import numpy as np
import pytest
from examples import FAULTS, problem, resistor
from scipy_reference import broken_limits

import optcharge as oc


@pytest.mark.parametrize("name", ["derated-gain", "full-charge-gain"])
def test_a_plain_charger_leaves_no_gain(name):
    result = oc.solve(oc.load_problem(FAULTS / f"{name}.toml"))
    assert abs(result.gain_percent) < 0.1
    assert result.baseline.soc_end == pytest.approx(result.soc_end, abs=1e-6)


def test_the_baseline_follows_a_ceiling_as_the_closed_form_does():
    """From 4 A down to 2 A, linear in SOC, the time is the charge times ln(2) / 2."""
    case = problem(resistor(), (0.2, 0.7), current_ceiling_a={"soc": [0.2, 0.7], "values": [4, 2]})
    assert oc.solve(case).baseline.time_s == pytest.approx(3600 * np.log(2) / 2, rel=5e-4)


def limited_only_as_a_charger_is(seed):
    rng = np.random.default_rng(seed)
    limits = {"max_temperature_degc": 150, "max_power_w": rng.choice([25, 45, 500])}
    if seed % 3:
        values = np.outer([rng.uniform(0.2, 0.6), 1], [12, rng.uniform(6, 12), rng.uniform(0.5, 4)])
        limits["current_ceiling_a"] = {
            "temperature_degc": [0, 30],
            "soc": [0, 0.5, 1],
            "values": values,
        }
    if seed % 2:
        limits |= {"max_voltage_v": 4.19, "min_current_a": rng.choice([0, 0.005])}
    return problem(
        soc=(rng.uniform(0, 0.5), 1 if seed % 2 else 0.9), ambient_degc=rng.uniform(0, 30), **limits
    )


@pytest.mark.parametrize("seed", range(8))
def test_where_the_charger_is_already_optimal_there_is_no_gain(seed):
    case = limited_only_as_a_charger_is(seed)
    result = oc.solve(case)
    assert abs(result.gain_percent) < 0.5
    assert broken_limits(case, result.baseline.profile) == []


def test_a_solver_that_stops_short_within_the_tolerance_gains_nothing_by_it():
    class Short(oc.Search):
        def search(self, problem, replay):
            emptier = problem.replace(charge=problem.charge.replace(soc_end=0.9985))
            return oc.solve(emptier, "cccv").profile

    assert abs(oc.solve(problem(soc=(0.5, 0.9994), max_voltage_v=4.19), Short()).gain_percent) < 0.1


def test_the_cccv_solver_and_controller_are_that_same_charger():
    case = oc.load_problem(FAULTS / "derated-gain.toml")
    best_s = oc.solve(case).time_s
    solved = oc.solve(case, "cccv")
    assert (solved.time_s, "clamp" in solved.message) == (pytest.approx(best_s, rel=1e-3), True)
    assert oc.simulate(case, controller=oc.CccvController(period_s=5)).time_s == pytest.approx(
        best_s, rel=5e-3
    )
