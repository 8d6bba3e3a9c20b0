"""Newton's method finishes a solve from the one before. It must agree with IPOPT or give way."""

import casadi as ca
import numpy as np
import pytest
from examples import case

import optcharge as oc
from optcharge.solvers.nlp.newton import Newton


def solved(objective, start, high):
    """With both variables from -5 to 5, and their sum at most `high`."""
    x, p, by_cost, by_row = ca.MX.sym("x", 2), ca.MX.sym("p"), ca.MX.sym("cost"), ca.MX.sym("row")
    cost, row = objective(x), ca.sum1(x)
    derivatives = {
        "grad_f": ca.Function("f", [x, p], [cost, ca.gradient(cost, x)]),
        "jac_g": ca.Function("g", [x, p], [row, ca.jacobian(row, x)]),
        "hess_lag": ca.Function(
            "h", [x, p, by_cost, by_row], [ca.triu(ca.hessian(by_cost * cost, x)[0])]
        ),
    }
    low, high = np.array([-5, -5, -np.inf]), np.array([5, 5, high])
    return Newton(derivatives, 1e-8, 1e-10)(np.array(start), np.zeros(1), low, high, np.zeros(3))


@pytest.mark.parametrize(("high", "optimum"), [(np.inf, [1, 2]), (1, [0, 1]), (-9.5, [-5, -4.5])])
def test_it_finds_which_limits_bind(high, optimum):
    answer = solved(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [0.5, 0.5], high)
    assert answer.variables == pytest.approx(optimum, abs=1e-7)


def test_a_saddle_is_no_answer():
    assert solved(lambda x: x[0] ** 2 - x[1] ** 2, [0.1, 0.1], np.inf) is None


def test_an_impossible_program_has_no_answer():
    assert solved(ca.sumsqr, [0.0, 0.0], -11) is None


@pytest.mark.parametrize(
    ("name", "against"), [("lmo-balanced", "loss_j"), ("nmc-hot-limit", "temperature_rise_k")]
)
def test_a_front_is_the_same_as_by_ipopt_alone(monkeypatch, name, against):
    def values():
        return [
            point.value
            for point in oc.pareto(case(name), against=against, baseline=False, workers=1).points
        ]

    answers, newton = [], Newton.__call__
    monkeypatch.setattr(
        Newton, "__call__", lambda *given: answers.append(newton(*given)) or answers[-1]
    )
    followed = values()
    monkeypatch.setattr(Newton, "__call__", lambda *given: None)
    assert any(answers)
    assert followed == pytest.approx(values(), rel=2e-4)
