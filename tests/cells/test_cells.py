import json
import math

import numpy as np
import pytest
from examples import problem, resistor
from scipy.integrate import solve_ivp, trapezoid

import optcharge as oc


def steady(posed, current_a, time_s, rows=2):
    return oc.simulate(posed, oc.Profile(np.linspace(0, time_s, rows), np.full(rows, current_a)))


def test_energy_in_is_stored_or_lost():
    cell = resistor(rc=[{"r_ohm": 0.02, "c_f": 1500}, {"r_ohm": 0.03, "c_f": 30000}])
    result = steady(problem(cell), 5, 1008, rows=1000)
    p = result.profile
    chemical_j = 5 * 1008 * 3.45
    capacitors_j = (1500 * p.rc1_v[-1] ** 2 + 30000 * p.rc2_v[-1] ** 2) / 2
    supplied_j = trapezoid(p.current_a * p.voltage_v, p.time_s)
    assert supplied_j - chemical_j == pytest.approx(capacitors_j + result.loss_j, rel=1e-5)


def test_heat_made_is_stored_in_core_and_surface_or_given_to_the_air():
    cell = oc.load_cell("a123-26650").replace(entropic_v_per_k=2e-4)
    result = steady(problem(cell), 10, 500, rows=1000)
    p = result.profile
    made_j = result.loss_j + trapezoid(10 * (p.temperature_degc + 273.15) * 2e-4, p.time_s)
    stored_j = 62.7 * (p.temperature_degc[-1] - 25) + 4.5 * (p.surface_temperature_degc[-1] - 25)
    assert made_j == pytest.approx(
        stored_j + trapezoid((p.surface_temperature_degc - 25) / 3.19, p.time_s), rel=1e-4
    )


@pytest.mark.parametrize(
    ("r0_ohm", "degc", "expected_ohm"),
    [
        ({"temperature_degc": [0, 20], "values": [0.1, 0.04]}, 5, 0.085),
        ({"temperature_degc": [0, 20], "values": [0.1, 0.04]}, 0.5, 0.0985),
        ({"temperature_degc": [0, 20], "values": [0.1, 0.04]}, -10, 0.1),
        ({"temperature_degc": [0, 20], "values": [0.1, 0.04]}, 30, 0.04),
        ({"temperature_degc": [10], "values": [0.07]}, 30, 0.07),
        ({"soc": [0.2, 1], "values": [0.03, 0.09]}, 25, 0.03),
        (
            {"soc": [0, 0.2], "temperature_degc": [0, 20], "values": [[0.1, 0.2], [0.3, 0.6]]},
            10,
            0.3,
        ),
        (
            {"values": 0.05, "activation_energy_j_per_mol": 2e4},
            0,
            0.05 * math.exp(2405.447 * 25 / 273.15 / 298.15),
        ),
        ({"values": 0.05, "activation_energy_j_per_mol": 2e4, "reference_degc": 0}, 0, 0.05),
    ],
)
def test_tables_are_linear_and_hold_their_ends(r0_ohm, degc, expected_ohm):
    result = steady(problem(resistor(r0_ohm=r0_ohm), start_degc=degc), 1, 10)
    assert result.profile.voltage_v[0] - 3.1 == pytest.approx(expected_ohm, rel=1e-6)
    assert result.max_temperature_degc == degc


def test_leaving_a_table_warns():
    (warning,) = oc.solve(problem("a123-26650", ambient_degc=25)).warnings
    assert "plating" in warning.lower()
    warning, _ = oc.solve(problem("a123-26650", ambient_degc=5)).warnings
    assert "r0_ohm" in warning
    assert "15 to 45" in warning


def test_two_capacitors_with_a_straight_ocv_are_yans_model():
    bulk_f, surface_f, bulk_ohm, surface_ohm, r0_ohm = 30000, 6000, 0.004, 0.001, 0.003
    cell = oc.TwoCapacitor(
        capacity_ah=(bulk_f + surface_f) / 3600,
        ocv_v={"soc": [0, 1], "values": [3, 4]},
        r0_ohm=r0_ohm,
        bulk_r_ohm=bulk_ohm,
        bulk_c_f=bulk_f,
        surface_r_ohm=surface_ohm,
        surface_c_f=surface_f,
    )
    p = steady(problem(cell), 30, 400).profile
    # The paper's equations 6 to 10, which take discharge as positive.
    both_ohm, discharge_a = bulk_ohm + surface_ohm, -30
    a = np.array([[-1 / bulk_f, 1 / bulk_f], [1 / surface_f, -1 / surface_f]]) / both_ohm
    b = -np.array([surface_ohm / bulk_f, bulk_ohm / surface_f]) / both_ohm
    x = solve_ivp(
        lambda t, x: a @ x + b * discharge_a,
        (0, 400),
        [3.1, 3.1],
        t_eval=p.time_s,
        rtol=1e-10,
        atol=1e-12,
    ).y
    voltage_v = (surface_ohm * x[0] + bulk_ohm * x[1]) / both_ohm - (
        r0_ohm + bulk_ohm * surface_ohm / both_ohm
    ) * discharge_a
    assert p.voltage_v == pytest.approx(voltage_v, abs=5e-6)
    assert p.estimated_soc == pytest.approx((20 * x[0] + x[1]) / 21 - 3, abs=5e-6)
    stored_j = (bulk_f * (x[0, -1] ** 2 - 3.1**2) + surface_f * (x[1, -1] ** 2 - 3.1**2)) / 2
    assert trapezoid(30 * p.voltage_v - p.loss_w, p.time_s) == pytest.approx(stored_j, rel=1e-5)


def test_shepherd_voltage_is_karolyis_equation_11():
    p = steady(problem("karolyi-2.3ah", ambient_degc=15), 6, 1200).profile
    kelvin, capacity_ah, current_a = p.temperature_degc + 273.15, 2.3 - 10 * 0.0037, -6
    extracted_ah, filtered_a = (1 - p.soc) * capacity_ah, current_a * (1 - np.exp(-p.time_s / 30))
    k, r = (
        value * np.exp(rate * (1 / kelvin - 1 / 298.15))
        for value, rate in ((0.001, 329.915), (0.014, 1364.9))
    )
    voltage_v = (
        3.4511
        + 0.0189 * (kelvin - 298.15)
        - k * capacity_ah / (extracted_ah + 0.1 * capacity_ah) * filtered_a
        - k * capacity_ah / (capacity_ah - extracted_ah) * extracted_ah
        + 0.3499 * np.exp(-26.5487 * extracted_ah)
        - r * current_a
    )
    assert p.voltage_v == pytest.approx(voltage_v, abs=1e-6)


def test_karolyis_cell_warms_as_in_the_papers_table_6():
    # Its first charger takes 883 s from 10% at 15 °C, at a nearly constant current.
    # The cell gains 3.171 K.
    result = steady(problem("karolyi-2.3ah", (0.1, 1), 15), 0.9 * 2.3 * 3600 / 883, 883)
    assert result.max_temperature_degc - 15 == pytest.approx(3.171, abs=0.15)


def test_the_saft_cell_has_the_published_tables(shared):
    data, cell = (
        json.loads((shared / "data/saft/saft_rc.json").read_text()),
        oc.load_cell("saft-7ah"),
    )
    keys = {"ocv_V": "ocv_v", "Rt_ohm": "r0_ohm", "Re_ohm": "bulk_r_ohm", "Rc_ohm": "surface_r_ohm"}
    for theirs, ours in (keys | {"Cb_F": "bulk_c_f", "Cc_F": "surface_c_f"}).items():
        assert np.array_equal(data[theirs], getattr(cell, ours).values)


def test_a_problems_current_limit_replaces_the_cells_in_either_form():
    assert oc.solve(problem("ur18650zy", (0.1, 0.3), max_c_rate=2)).max_current_a == pytest.approx(
        5.2
    )
    assert oc.solve(
        problem("saft-7ah", (0.1, 0.3), max_current_a=50)
    ).max_current_a == pytest.approx(50)
