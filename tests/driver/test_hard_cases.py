import math

import pytest
from examples import problem, resistor
from random_problems import random_problem, stress_problem
from scipy_reference import broken_limits

import optcharge as oc
from optcharge.solvers.base import Proposal


class Dawdler(oc.Cccv):
    """Finds nothing under a deadline."""

    def prepare(self, ocp):
        propose = super().prepare(ocp)
        return lambda ocp: Proposal(None) if ocp.max_time_s < 1e9 else propose(ocp)


solvers = pytest.mark.parametrize("solver", ["ipopt", "cccv"])


@solvers
def test_a_target_past_the_voltage_limit_gives_the_highest_soc(solver):
    result = oc.solve(problem(soc=(0.1, 0.95), max_voltage_v=4.1), solver)
    assert (result.status, result.profile) == ("infeasible", None)
    assert "max_voltage_v" in result.message
    assert result.achievable["soc_end"] == pytest.approx(0.9, abs=1e-4)


def test_a_minimum_current_lowers_the_highest_soc():
    result = oc.solve(problem(resistor(), (0.1, 0.95), max_voltage_v=4, min_current_a=2))
    assert result.status == "infeasible"
    assert result.achievable["soc_end"] == pytest.approx(0.9, abs=1e-3)


@solvers
def test_a_target_right_on_the_voltage_limit_is_met_within_the_tolerance(solver):
    result = oc.solve(problem(soc=(0.1, 0.9), max_voltage_v=4.1), solver)
    assert result.ok
    assert 0.899 < result.soc_end < 0.9
    assert "lies on a limit" in " ".join(result.warnings)


@solvers
@pytest.mark.parametrize("deadline_s", [100, 1000])
def test_an_impossible_deadline_gives_the_shortest_time(solver, deadline_s):
    result = oc.solve(problem(max_time_s=deadline_s), solver)
    assert result.status == "infeasible"
    assert "max_time_s" in result.message
    assert result.achievable["max_time_s"] == pytest.approx(oc.solve(problem()).time_s, abs=0.11)


@pytest.mark.parametrize("objective", [{"time_s": 1}, {"loss_j": 1}, {"temperature_rise_k": 1}])
@pytest.mark.parametrize("share", [1, 0.9995])
def test_the_shortest_time_can_be_used_as_a_deadline(objective, share):
    shortest_s = oc.solve(problem(max_time_s=500)).achievable["max_time_s"]
    assert oc.solve(problem(objective=objective, max_time_s=share * shortest_s)).ok


@pytest.mark.parametrize(
    ("share", "statuses"),
    [(0.998, {"optimal", "feasible"}), (0.99, {"failed"}), (0.97, {"infeasible"})],
)
def test_a_deadline_is_impossible_only_if_the_tolerances_cannot_meet_it(share, statuses):
    # 50 mV over 50 mΩ hold 1 A for 1800 s. Another millivolt saves 2%, the SOC's tolerance 0.2%.
    flat = oc.Thevenin(capacity_ah=1, ocv_v=3.3, r0_ohm=0.05)
    limits = {"max_current_a": 2, "max_voltage_v": 3.35, "max_time_s": share * 1800}
    case = oc.Problem(cell=flat, charge={"soc_start": 0.2, "soc_end": 0.7}, limits=limits)
    result = oc.solve(case, baseline=False)
    assert result.status in statuses
    assert oc.simulate(case, oc.Profile([0, 1766], [1.019, 1.019])).ok == (
        result.status != "infeasible"
    )
    if result.ok:
        assert result.max_voltage_v < 3.35 + 1e-5
        assert "stops at 0.699" in " ".join(result.warnings)
    else:
        assert result.achievable["max_time_s"] == pytest.approx(1800, abs=0.2)


def test_a_deadline_is_judged_on_the_narrowest_window():
    assert (
        oc.solve(problem(soc=(0.1, 0.1000015), max_time_s=1e-4), baseline=False).status
        == "infeasible"
    )


def test_a_deadline_that_only_cc_cv_misses_is_not_infeasible():
    result = oc.solve(problem(max_time_s=1.01 * oc.solve(problem()).time_s))
    assert (result.status, result.baseline.status, result.gain_percent) == (
        "optimal",
        "failed",
        None,
    )
    assert oc.solve(problem(max_time_s=1.01 * result.time_s), "cccv").status == "failed"


@pytest.mark.parametrize("cell", ["nmc-5ah", "lmo-32ah"])
@pytest.mark.parametrize("start_degc", [None, 60])
def test_an_ambient_above_the_temperature_limit_is_infeasible(cell, start_degc):
    result = oc.solve(
        problem(cell, ambient_degc=50, start_degc=start_degc, max_temperature_degc=45)
    )
    assert result.status == "infeasible"
    assert "max_temperature_degc" in result.message
    assert result.achievable == {"soc_end": 0.1}


@pytest.mark.slow
def test_a_cool_cell_in_a_hot_ambient_may_finish_a_short_charge_but_not_a_long_one():
    assert oc.solve(problem(soc=(0.1, 0.2), ambient_degc=50, start_degc=20)).status == "optimal"
    result = oc.solve(problem(ambient_degc=50, start_degc=20))
    assert result.status == "infeasible"
    assert result.achievable["max_temperature_degc"] > 45


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"min_current_a": 20}, "min_current_a"),
        ({"min_time_s": 3000, "max_time_s": 2000}, "min_time_s"),
        ({"min_time_s": 3000, "min_current_a": 5}, "min_time_s"),
        (
            {"min_current_a": 9, "max_temperature_degc": 30, "max_voltage_v": 5},
            "max_temperature_degc",
        ),
        ({"current_ceiling_a": {"soc": [0.5, 0.6], "values": [10, 0]}}, "current_ceiling_a"),
        ({"max_voltage_v": 3.0}, "max_voltage_v"),
    ],
)
def test_limits_that_contradict_each_other_are_named(limits, named):
    result = oc.solve(problem(**limits))
    assert result.status == "infeasible"
    assert named in result.message


@solvers
def test_a_cell_that_starts_too_hot_rests_and_the_rest_counts(solver):
    cell = resistor(thermal={"heat_capacity_j_per_k": 40, "resistance_k_per_w": 8})
    case = problem(cell, start_degc=45, max_current_a=20, max_temperature_degc=35)
    result = oc.solve(case, solver)
    assert result.rest_s == pytest.approx(320 * math.log(2), rel=1e-3)
    assert result.time_s == pytest.approx(320 * math.log(2) + 0.7 * 7200 / 5, rel=1e-3)
    assert result.max_temperature_degc == 45
    assert "max_temperature_degc" in " ".join(result.warnings)
    assert broken_limits(case, result.profile) == []


@solvers
def test_a_hot_cell_rests_longer_when_its_minimum_current_would_overheat_it(solver):
    cell = resistor(thermal={"heat_capacity_j_per_k": 400, "resistance_k_per_w": 8})
    result = oc.solve(
        problem(cell, start_degc=45, min_current_a=6, max_current_a=6, max_temperature_degc=35),
        solver,
    )
    start_rise_k = 14.4 - 4.4 * math.exp(840 / 3200)
    assert result.rest_s == pytest.approx(3200 * math.log(20 / start_rise_k), rel=0.01)


def test_a_cell_too_cold_for_its_ceiling_waits_to_warm_up():
    ceiling = {"temperature_degc": [0, 10], "values": [0, 10]}
    result = oc.solve(problem(ambient_degc=20, start_degc=-10, current_ceiling_a=ceiling))
    assert result.status == "optimal"
    assert result.rest_s > 0.98 * 75 * 8.3 * math.log(30 / 20)


def test_a_ceiling_that_opens_slowly_is_followed_from_its_first_trickle():
    ceiling = {"temperature_degc": [0, 10, 25], "values": [0, 2, 10]}
    case = problem(
        soc=(0.1, 0.15),
        ambient_degc=1.3,
        start_degc=-10,
        current_ceiling_a=ceiling,
        max_time_s=5500,
    )
    assert oc.solve(case, baseline=False).time_s < 5450


@solvers
@pytest.mark.parametrize(
    "case",
    [
        problem(soc=(0.1, 0.3), start_degc=44, min_current_a=12),
        problem(soc=(0.6, 0.7), start_degc=-10, ambient_degc=30, min_current_a=4),
    ],
    ids=["warm", "cold"],
)
def test_a_cell_that_could_start_but_not_finish_rests_first(case, solver):
    result = oc.solve(case, solver, baseline=False)
    assert result.rest_s > 10
    assert broken_limits(case, result.profile) == []


@pytest.mark.slow
def test_a_deadline_is_blamed_when_a_long_enough_rest_would_keep_the_other_limits():
    case = problem(soc=(0.1, 0.3), start_degc=60, min_current_a=12)
    shortest_s = oc.solve(case.replace(limits={"min_current_a": 12, "max_time_s": 600})).achievable[
        "max_time_s"
    ]
    assert shortest_s == pytest.approx(oc.solve(case).time_s, rel=2e-3)
    assert oc.solve(case.replace(limits={"min_current_a": 12, "max_time_s": shortest_s})).ok


def test_a_rest_does_not_make_up_the_shortest_time():
    padded = oc.simulate(problem(min_time_s=8000), oc.Profile([0, 2000, 2000, 8300], [0, 0, 2, 2]))
    assert [(violation.limit, violation.value) for violation in padded.violations] == [
        ("min_time_s", 6300)
    ]


@pytest.mark.parametrize(
    "case",
    [
        problem(soc=(0.1, 0.95), min_current_a=5),
        problem(ambient_degc=50, start_degc=25),
        problem(
            ambient_degc=-20,
            start_degc=5,
            current_ceiling_a={"temperature_degc": [0, 10], "values": [0, 1]},
        ),
    ],
    ids=["minimum current", "hot ambient", "closing ceiling"],
)
@pytest.mark.slow
def test_the_highest_soc_can_be_reached_and_little_more(case):
    highest = oc.solve(case).achievable["soc_end"]
    assert oc.solve(
        case.replace(charge=case.charge.replace(soc_end=highest - 1e-3)), baseline=False
    ).ok
    assert not oc.solve(
        case.replace(charge=case.charge.replace(soc_end=highest + 0.01)), baseline=False
    ).ok


def test_an_answer_that_the_range_of_the_search_sets_is_not_called_optimal():
    unlimited = oc.solve(problem(resistor(), objective={"time_s": 1, "loss_j": 1e-6}))
    squared = oc.Cost(name="squared", expression=lambda s: s.current_a**2)
    unhurried = oc.solve(problem().replace(objective={}, costs=[squared]))
    assert (unlimited.status, unhurried.status) == ("feasible", "feasible")
    assert "Set max_current_a" in " ".join(unlimited.warnings)
    assert "Set max_time_s" in " ".join(unhurried.warnings)


def test_the_rest_counts_towards_a_deadline():
    result = oc.solve(problem(start_degc=70, max_time_s=1500))
    assert result.status == "infeasible"
    assert result.achievable["max_time_s"] == pytest.approx(
        oc.solve(problem(start_degc=70)).time_s, rel=1e-3
    )


@pytest.mark.parametrize("seed", [*range(14), 76, 87, 142, 365, *range(5000, 5016), 7214, 8127])
def test_unseen_cells_solve_and_scipy_agrees_that_the_limits_hold(seed):
    case = random_problem(seed) if seed < 5000 else stress_problem(seed)
    result = oc.solve(case)
    if result.status == "infeasible":
        result = oc.solve(case := case.replace(limits=case.limits.replace(**result.achievable)))
    assert result.ok
    assert broken_limits(case, result.profile) == []
    assert result.gain_percent is None or result.gain_percent > -0.1


def test_a_solver_that_fails_on_a_feasible_problem_says_so():
    case = problem(max_temperature_degc=35)
    fastest_s = oc.solve(case).time_s
    result = oc.solve(case.replace(limits=case.limits.replace(max_time_s=1.01 * fastest_s)), "cccv")
    assert result.status == "failed"
    assert f"is feasible: the fastest charge takes {fastest_s:.0f}"[:-1] in result.message
    assert f"This solver's takes {oc.solve(case, 'cccv').time_s:.1f} s" in result.message


def test_a_solver_falls_back_on_its_fastest_charge_to_meet_a_deadline():
    fastest_s = oc.solve(problem(soc=(0.1, 0.5)), "cccv").time_s
    result = oc.solve(
        problem(soc=(0.1, 0.5), objective={"loss_j": 1}, max_time_s=1.01 * fastest_s), Dawdler()
    )
    assert (result.status, result.time_s) == ("feasible", pytest.approx(fastest_s, rel=1e-3))
    assert result.objective == pytest.approx(result.loss_j)


def cold_start(start_degc, ambient_degc, ceiling_a):
    ceiling = {"temperature_degc": list(ceiling_a), "values": list(ceiling_a.values())}
    return problem(
        "nmc-5ah", (0.1, 0.5), ambient_degc, start_degc, max_current_a=10, current_ceiling_a=ceiling
    )


@pytest.mark.parametrize("solver", ["ipopt", "nmpc"])
@pytest.mark.parametrize(
    "case",
    [cold_start(-2, 20, {0: 0, 10: 5, 20: 10}), cold_start(20, -10, {-10: 0.1, 0: 0.5, 15: 10})],
)
def test_a_ceiling_that_would_pin_a_cccv_does_not_mislead(case, solver):
    result = oc.solve(case, solver, baseline=False)
    assert result.time_s < 1.02 * oc.solve(case, "dp", baseline=False).time_s
    assert "solve failed" not in result.message
    assert broken_limits(case, result.profile) == []


@pytest.mark.parametrize("start_degc", [5, 20])
@pytest.mark.slow
def test_a_current_that_collapses_as_the_cell_cools_is_followed(start_degc):
    ceiling = {"temperature_degc": [0, 10, 20], "values": [0.046, 1.38, 4.6]}
    case = problem("a123-26650", (0.1, 0.6), -10, start_degc, current_ceiling_a=ceiling)
    assert (
        oc.solve(case, baseline=False).time_s < 1.005 * oc.solve(case, "ga", baseline=False).time_s
    )


def test_fast_pairs_that_start_at_the_voltage_limit_get_the_refinements_they_need():
    assert oc.solve(stress_problem(11618), baseline=False).status == "infeasible"


@pytest.mark.parametrize("controller", ["cccv", "linear-mpc"])
def test_controllers_charge_once_a_cold_cell_has_warmed(controller):
    case = cold_start(-10, 25, {0: 0, 10: 10})
    assert (
        oc.simulate(case, controller=controller).time_s
        < 1.5 * oc.solve(case, "dp", baseline=False).time_s
    )


@pytest.mark.parametrize("top_a", [0.5, 10])
def test_a_charge_starts_once_its_ceiling_is_well_open(top_a):
    case = cold_start(-20, 25, {0: 0, 5: top_a}).replace(
        charge={"soc_start": 0.1, "soc_end": 0.11, "start_degc": -20}
    )
    result = oc.solve(case, baseline=False)
    assert result.rest_s == pytest.approx(75 * 8.3 * math.log(45 / 24.9), abs=15)
    assert result.profile.temperature_degc[result.profile.current_a > 0].min() >= 0.1
    assert broken_limits(case, result.profile) == []


def test_the_tolerance_of_a_ceiling_is_relative_down_to_the_lowest_current():
    case = problem(soc=(0.1, 0.1001), current_ceiling_a=1e-3)
    assert oc.simulate(case, oc.Profile([0, 1800], [1.0009e-3] * 2)).ok
    assert "current_ceiling_a" in oc.simulate(case, oc.Profile([0, 1800], [1.0011e-3] * 2)).message


def test_rounding_a_corner_never_raises_a_ceiling():
    case = cold_start(0, 0, {0: 0, 1: 10})
    assert oc.solve(case).status == "infeasible"
    assert "current_ceiling_a" in oc.simulate(case, oc.Profile([0, 1], [0.1, 0.1])).message


@pytest.mark.parametrize(
    ("lowest_a", "soc_end"), [(0.5, 1 - 0.5 * 0.05 / 50), (0.01, 0.999), (0.03, 0.999)]
)
def test_a_target_that_the_lowest_current_misses_by_less_than_its_tolerance_is_met(
    lowest_a, soc_end
):
    limits = {"max_current_a": 2, "min_current_a": lowest_a, "max_voltage_v": 4}
    steep = oc.Thevenin(
        capacity_ah=1, ocv_v={"soc": [0, 0.99, 1], "values": [3, 3.5, 4]}, r0_ohm=0.05
    )
    result = oc.solve(
        oc.Problem(cell=steep, charge={"soc_start": 0.5, "soc_end": 1}, limits=limits)
    )
    assert result.ok
    assert result.soc_end == pytest.approx(soc_end, abs=2.5e-4)


NMC = oc.load_cell("nmc-5ah")


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"limits": {"max_current_a": 5, "max_voltage_v": 4200}}, "Is it in volts"),
        ({"limits": {"max_current_a": 5}}, "voltage wasn't checked"),
        ({"thermal": None}, "no [thermal]"),
        ({"ocv_v": {"soc": [0, 1], "values": [4.0, 3.0]}}, "lower at full"),
        ({"capacity_ah": 5000}, "Is the capacity 5000 Ah"),
        ({"entropic_v_per_k": -0.3, "r0_ohm": 0.02, "rc": []}, "volts per kelvin"),
    ],
)
def test_a_likely_slip_is_warned_of(changes, doubt):
    assert doubt in " ".join(oc.solve(problem(NMC.replace(**changes)), baseline=False).warnings)
    assert doubt not in " ".join(oc.solve(problem(NMC), baseline=False).warnings)
