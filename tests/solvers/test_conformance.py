"""Every solver on every cell model, with the same problems and the same expectations."""

import functools
import itertools

import casadi as ca
import numpy as np
import pytest
from examples import diffusion_cell, problem, resistor

import optcharge as oc
from optcharge.registry.names import SOLVERS

CELLS = {
    "no-states": resistor(limits={"max_c_rate": 3, "max_voltage_v": 4.0}),
    "thevenin": oc.load_cell("nmc-5ah"),
    "stiff": oc.load_cell("ur18650zy"),
    "two-capacitor": oc.load_cell("saft-7ah"),
    "shepherd": oc.load_cell("karolyi-2.3ah"),
    "own-model": diffusion_cell(),
}
# How far above ipopt each may be. CC-CV is only asked to keep the limits, and three steps can't
# follow a slope.
ALLOWED_GAP = {
    "ipopt": 1e-9,
    "pyomo": 0.001,
    "dp": 0.02,
    "ga": 0.02,
    "staged": 0.1,
    "nmpc": 0.02,
    "cccv": np.inf,
}


@functools.cache
def fastest(cell):
    return oc.solve(problem(CELLS[cell]), baseline=False)


def own_limit(cell):
    """A cap on the loss that falls with SOC, and binds."""
    cap_w = 0.6 * fastest(cell).profile.loss_w.mean()
    limit = oc.Constraint(
        name="own", expression=lambda s: s.loss_w * (0.8 + s.soc**2), at_most=cap_w
    )
    return problem(CELLS[cell]).replace(constraints=[limit])


def own_cost(cell):
    size_a = fastest(cell).max_current_a
    cost = oc.Cost(
        name="own", expression=lambda s: ca.exp(3 * s.current_a * s.soc / size_a), weight=2
    )
    return problem(CELLS[cell]).replace(costs=[cost])


def least_loss_by_a_deadline(cell):
    return problem(CELLS[cell], objective={"loss_j": 1}, max_time_s=1.6 * fastest(cell).time_s)


def peak_cost(cell):
    weight = 2 * fastest(cell).time_s / fastest(cell).profile.power_w.max()
    return problem(CELLS[cell]).replace(
        costs=[oc.Cost(name="own", expression=lambda s: s.power_w, weight=weight, kind="peak")]
    )


def no_sooner_than(cell):
    return problem(CELLS[cell], min_time_s=1.5 * fastest(cell).time_s)


def hot_start(cell):
    return problem(
        CELLS[cell], start_degc=40, max_temperature_degc=36 if CELLS[cell].thermal else 45
    )


@functools.cache
def reference(make, cell):
    posed = make(cell)
    return posed, oc.solve(posed, baseline=False)


MAKERS = [own_limit, own_cost, least_loss_by_a_deadline, peak_cost, no_sooner_than, hot_start]


def some(*axes):
    """Every combination. A third run by default, which still has every pair of three axes."""
    return [
        pytest.param(
            *(value for _, value in chosen),
            marks=[pytest.mark.slow] * bool(sum(k for k, _ in chosen) % 3),
        )
        for chosen in itertools.product(*map(enumerate, axes))
    ]


@pytest.mark.parametrize(("make", "cell", "solver"), some(MAKERS, CELLS, SOLVERS))
def test_the_answer_keeps_the_limits_and_is_near_the_optimum(make, cell, solver):
    posed, best = reference(make, cell)
    result = oc.solve(posed, solver, baseline=False)
    assert (best.status, result.ok, result.solver) == ("optimal", True, solver)
    assert -0.002 < result.objective / best.objective - 1 < ALLOWED_GAP[solver]
    if make is own_limit:
        loads_w = result.profile.loss_w * (0.8 + result.profile.soc**2)
        assert loads_w.max() == pytest.approx(posed.constraints[0].at_most, rel=2e-3)


@pytest.mark.parametrize(("cell", "solver"), some(CELLS, SOLVERS))
def test_infeasible_problems_are_called_so_and_name_their_limit(cell, solver):
    base, profile = problem(CELLS[cell]), fastest(cell).profile
    charging_hard = oc.Constraint(
        name="own", expression=lambda s: s.loss_w, at_least=3 * profile.loss_w.max()
    )
    impossible = {
        "max_voltage_v": base.replace(
            limits={"max_voltage_v": profile.ocv_v[0] if "ocv_v" in profile.columns else 3.5}
        ),
        "max_time_s": base.replace(limits={"max_time_s": 0.97 * profile.time_s[-1]}),
        "max_temperature_degc": base.replace(limits={"max_temperature_degc": 20}),
        "own": base.replace(constraints=[charging_hard]),
    }
    for limit, posed in impossible.items():
        result = oc.solve(posed, solver)
        assert (result.status, result.profile) == ("infeasible", None), limit
        assert limit in result.message


STEP = oc.Constraint(
    name="step",
    expression=lambda s: s.current_a - ca.if_else(s.soc > 0.5, 3, 10),
    at_most=0,
    tolerance=0.01,
)
AWKWARD = {
    # Racing to the temperature limit would leave no way to keep 8 A flowing.
    "dead ends": problem(soc=(0.1, 0.7), min_current_a=8, max_temperature_degc=38),
    "slower is hotter": problem(
        soc=(0.1, 0.3), start_degc=10, ambient_degc=40, max_temperature_degc=38
    ),
    "a limit that jumps": problem().replace(constraints=[STEP]),
    "a ceiling that jumps": problem(current_ceiling_a={"soc": [0.5, 0.500001], "values": [10, 3]}),
    "a fixed time": problem(objective={"loss_j": 1}, min_time_s=3000, max_time_s=3000),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems(name, solver):
    result, best = (
        oc.solve(AWKWARD[name], solver, baseline=False),
        oc.solve(AWKWARD[name], baseline=False),
    )
    assert result.ok
    assert -0.002 < result.objective / best.objective - 1 < ALLOWED_GAP[solver]
