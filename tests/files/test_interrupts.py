"""CasADi reports Ctrl-C as a failure of its own. Each must come out as what it is."""

import contextlib
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from examples import problem

import optcharge as oc
from optcharge.numerics.casadi_calls import Caller
from optcharge.simulation.cvodes import ReplayError, integrated


def swallow_ctrl_c():
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def usual_handler():
    """A test run in the background starts with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_an_exception_inside_ipopt_is_a_failed_solve(monkeypatch):
    monkeypatch.setattr(
        Caller, "stats", lambda _: {"return_status": "NonIpopt_Exception_Thrown", "success": False}
    )
    result = oc.solve(problem())
    assert result.status == "failed"
    assert "NonIpopt_Exception_Thrown" in result.message


def test_ctrl_c_inside_ipopt_stops_the_solve(monkeypatch):
    def stats(_):
        swallow_ctrl_c()
        return {"return_status": "NonIpopt_Exception_Thrown", "success": False}

    monkeypatch.setattr(Caller, "stats", stats)
    with pytest.raises(KeyboardInterrupt):
        oc.solve(problem())


def test_an_integrator_that_fails_only_once_is_not_taken_for_ctrl_c():
    failures = [RuntimeError("std::bad_alloc")]

    def integrate():
        if failures:
            raise failures.pop()
        return []

    with pytest.raises(ReplayError):
        integrated(integrate, 0.5)


def test_ctrl_c_in_an_integration_that_would_fail_anyway_is_not_lost():
    def integrate():
        swallow_ctrl_c()
        raise RuntimeError("CV_RHSFUNC_FAIL")

    with pytest.raises(KeyboardInterrupt):
        integrated(integrate, 0.5)


def test_a_solve_runs_in_a_thread_that_may_not_set_handlers():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(oc.solve, problem()).result().status == "optimal"
