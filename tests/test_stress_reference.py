"""The stress benchmark's reference is strong enough to catch a wrong verdict."""

import importlib

import pytest
from examples import EXPECTED, ROOT, case


@pytest.fixture(scope="module")
def stress():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        yield importlib.import_module("stress")


@pytest.mark.parametrize("name", EXPECTED)
def test_the_reference_comes_within_half_a_percent_of_each_known_optimum(stress, name):
    ratio = stress.reference_objective(case(name)) / EXPECTED[name]["optimum"]["objective"]
    assert 0.9995 < ratio < 1.005


def test_the_reference_finds_nothing_where_the_deadline_is_too_short(stress):
    problem = case("nmc-cold")
    deadline_s = 0.98 * EXPECTED["nmc-cold"]["optimum"]["objective"]
    assert stress.reference_objective(problem.replace(limits={"max_time_s": deadline_s})) is None


def test_the_reference_alone_exposes_wrong_verdicts(stress):
    problem = case("nmc-hot-limit")
    three_percent_slow = 1.03 * stress.answer_of(problem, "ipopt").objective
    reference = stress.reference_objective(problem)

    def verdict(answer, reference=reference):
        return stress.Trial(reference, {"solver": answer}).verdict("solver")

    assert verdict(stress.answer_of(problem, "ipopt")) == "solved"
    assert verdict(stress.Answer("optimal", three_percent_slow)) == "beaten"
    assert verdict(stress.Answer("feasible", three_percent_slow)) == "solved"
    assert verdict(stress.Answer("infeasible")) == "falsely infeasible"
    assert verdict(stress.Answer("infeasible"), reference=None) == "infeasible"
    assert verdict(stress.Answer("failed")) == "missed"
