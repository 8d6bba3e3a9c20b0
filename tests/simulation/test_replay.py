import signal

import numpy as np
import pytest
from examples import case, problem, resistor
from hypothesis import given
from hypothesis import strategies as st
from random_problems import random_problem, stress_problem
from scipy_reference import broken_limits, integrate

import optcharge as oc


def test_voltage_matches_pybamms_thevenin_model():
    import pybamm

    problem = case("lmo-balanced")
    cell = problem.cell.replace(
        r0_ohm={"soc": [0, 0.5, 1], "values": [0.004, 0.0028, 0.0033]},
        rc=[{"r_ohm": 0.0015, "c_f": 20000}, {"r_ohm": 0.001, "c_f": 400000}],
    )
    ours = oc.solve(problem.replace(cell=cell)).profile

    def table(parameter, soc):
        return pybamm.Interpolant(np.array(parameter.soc), np.array(parameter.values), soc)

    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": 2})
    values = model.default_parameter_values
    changes = {
        "Cell capacity [A.h]": 32,
        "Initial SoC": 0.2,
        "Open-circuit voltage [V]": lambda soc: table(cell.ocv_v, soc),
        "R0 [Ohm]": lambda degc, current, soc: table(cell.r0_ohm, soc),
        "R1 [Ohm]": 0.0015,
        "C1 [F]": 20000,
        "R2 [Ohm]": 0.001,
        "C2 [F]": 400000,
        "Element-2 initial overpotential [V]": 0,
        "Lower voltage cut-off [V]": 2,
        "Current function [A]": pybamm.Interpolant(ours.time_s, -ours.current_a, pybamm.t),
    }
    values.update(
        changes, **({} if hasattr(values, "to_json") else {"check_already_exists": False})
    )
    solver = pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-10)
    theirs = pybamm.Simulation(model, parameter_values=values, solver=solver).solve(ours.time_s)
    assert theirs.t[-1] == pytest.approx(ours.time_s[-1])
    assert ours.voltage_v == pytest.approx(theirs["Voltage [V]"](ours.time_s), abs=1e-3)


@given(
    st.integers(0, 1000),
    st.lists(
        st.tuples(st.sampled_from([0, 0.02, 3, 90]), st.floats(-0.5, 2)), min_size=1, max_size=6
    ),
)
def test_any_steps_and_ramps_agree_with_scipy(seed, rows):
    problem = random_problem(seed)
    time_s = np.cumsum([0, 5, *(gap for gap, _ in rows)])
    current_a = problem.cell.capacity_ah * np.array([1, 1, *(c_rate for _, c_rate in rows)])
    ours, theirs = (
        oc.simulate(problem, oc.Profile(time_s, current_a)),
        integrate(problem, time_s, current_a),
    )
    assert ours.soc_end == pytest.approx(theirs.soc[-1], abs=1e-7)
    assert ours.loss_j == pytest.approx(theirs.loss_j[-1], rel=1e-3)
    assert ours.profile.voltage_v[-1] == pytest.approx(theirs.voltage_v[-1], abs=2e-4)
    assert ours.max_voltage_v > theirs.voltage_v.max() - 2e-4
    assert ours.max_temperature_degc == pytest.approx(theirs.temperature_degc.max(), abs=0.01)


def test_a_millisecond_pulse_in_an_hour_is_caught():
    profile = oc.Profile([0, 1800, 1800, 1800.001, 1800.001, 3600], [3.5, 3.5, 40, 40, 3.5, 3.5])
    result = oc.simulate(problem(), profile)
    assert result.status == "failed"
    assert {(v.limit, round(v.time_s)) for v in result.violations} == {
        ("max_current_a", 1800),
        ("max_voltage_v", 1800),
    }


def test_a_narrow_spike_in_a_table_is_caught():
    cell = resistor(r0_ohm={"soc": [0.4, 0.40001, 0.40002], "values": [0.05, 0.5, 0.05]})
    result = oc.simulate(problem(cell, max_voltage_v=4.2), oc.Profile([0, 2520], [2, 2]))
    assert result.max_voltage_v == pytest.approx(4.40001)
    assert result.violations[0].excess == pytest.approx(0.20001)


@pytest.mark.parametrize(("over_v", "status"), [(0.00099, "feasible"), (0.00101, "failed")])
def test_a_peak_between_rows_is_judged_to_the_tolerance(over_v, status):
    # On a falling ramp the pair's voltage peaks where it meets I·r, which has a closed form.
    cell = resistor(ocv_v=3.5, r0_ohm=1e-9, rc=[{"r_ohm": 0.05, "tau_s": 3}])
    peak_s = 3 * np.log(1 + 1000 / 3)
    peak_v = 3.5 + 0.05 * 10.08 * (1 - peak_s / 1000)
    result = oc.simulate(
        problem(cell, max_voltage_v=peak_v - over_v), oc.Profile([0, 1000], [10.08, 0])
    )
    assert result.status == status
    assert result.max_voltage_v == pytest.approx(peak_v, abs=5e-5)


@pytest.mark.parametrize(
    ("limit", "bound"),
    [
        ("max_current_a", 4.9),
        ("min_current_a", 5.1),
        ("max_voltage_v", 4.1),
        ("max_temperature_degc", 28),
        ("max_power_w", 20),
        ("max_polarization_v", 0.05),
        ("min_time_s", 2530),
        ("max_time_s", 2510),
        ("current_ceiling_a", {"soc": [0.5, 0.9], "values": [6, 4]}),
    ],
)
def test_each_limit_is_reported_when_broken(limit, bound):
    profile = oc.Profile([0, 2520], [5, 5])
    assert oc.simulate(problem(), profile).status == "feasible"
    (violation,) = oc.simulate(problem(**{limit: bound}), profile).violations
    assert violation.limit == limit
    assert violation.excess == pytest.approx(abs(violation.value - violation.bound))


def test_a_missed_target_and_an_overcharge_are_violations():
    assert [v.limit for v in oc.simulate(problem(), oc.Profile([0, 2500], [5, 5])).violations] == [
        "soc_end"
    ]
    there_and_back = oc.Profile([0, 7200, 7200, 9360], [1, 1, -1, -1])
    assert [v.limit for v in oc.simulate(problem(resistor()), there_and_back).violations] == ["soc"]


def test_only_a_rest_at_the_start_is_exempt_from_the_limits():
    hot = problem(start_degc=50)
    assert oc.simulate(hot, oc.Profile([0, 200, 200, 2720], [0, 0, 5, 5])).status == "feasible"
    assert oc.simulate(hot, oc.Profile([0, 100, 100, 2620], [0, 0, 5, 5])).status == "failed"
    assert oc.simulate(hot, oc.Profile([0, 200, 200, 2720], [0, 1e-3, 5, 5])).status == "failed"


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("after_s", [1.0, 1.1, 1.2])
def test_an_interrupt_stops_the_replay_and_is_not_taken_for_a_failure(after_s):
    time_s = np.arange(150_000.0)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, after_s)
    try:
        with pytest.raises(KeyboardInterrupt):
            oc.simulate(problem(), oc.Profile(time_s, 0.05 + 0.05 * (time_s % 2)))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_equations_that_break_down_fail_rather_than_pass():
    root = oc.Constraint(name="root", expression=lambda s: (0.5 - s.soc) ** 0.5, at_most=10)
    result = oc.simulate(problem().replace(constraints=[root]), oc.Profile([0, 2520], [5, 5]))
    assert result.status == "failed"
    assert "finite" in result.message


@pytest.mark.parametrize("seed", [6006, 6028])
def test_a_long_rest_in_which_the_pairs_decay_to_almost_nothing(seed):
    problem, time_s = stress_problem(seed), np.append(0, np.geomspace(1, 1e6, 25))
    rested = oc.simulate(problem, oc.Profile(time_s, 0 * time_s)).profile
    assert rested.temperature_degc[-1] == pytest.approx(problem.charge.ambient_degc, abs=1e-4)
    assert oc.solve(problem, baseline=False).status == "optimal"


def test_the_temperature_is_exact_enough_for_a_ceiling_that_has_just_opened():
    problem = stress_problem(7218)
    charge, thermal, result = (
        problem.charge,
        problem.cell.thermal,
        oc.solve(problem, baseline=False),
    )
    resting = result.profile.time_s <= result.rest_s
    decay = np.exp(
        -result.profile.time_s[resting] / thermal.heat_capacity_j_per_k / thermal.resistance_k_per_w
    )
    exact_degc = charge.ambient_degc + (charge.start_degc - charge.ambient_degc) * decay
    assert result.profile.temperature_degc[resting] == pytest.approx(exact_degc, abs=1e-5)
    assert (result.ok, broken_limits(problem, result.profile)) == (True, [])


def test_a_column_that_the_replay_cannot_apply_is_never_silently_dropped():
    unheated = problem(soc=(0.1, 0.2))
    with pytest.raises(oc.InputError, match="heating_w"):
        oc.simulate(unheated, oc.Profile([0, 360], [5, 5], heating_w=[2, 2]))
    result = oc.simulate(unheated, oc.Profile([0, 360], [5, 5], fan_rpm=[900, 900]))
    assert "fan_rpm had no effect" in " ".join(result.warnings)
