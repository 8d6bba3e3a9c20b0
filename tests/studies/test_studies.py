import csv
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from examples import REFERENCE, ROOT, case, problem, resistor

import optcharge as oc

HOT = REFERENCE / "nmc-hot-limit.toml"


def read_csv(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_compare_runs_every_solver_and_writes_its_files(run):
    outcome = run("compare", HOT, "--out", "out", "--seeds", 3, "--json")
    rows = {row["label"]: row for row in outcome.data["rows"]}
    assert [result["solver"] for result in outcome.data["results"]] == [
        "ipopt",
        "pyomo",
        "dp",
        "ga",
        "staged",
        "cccv",
        "nmpc",
    ]
    assert rows["cccv"]["gap_percent"] == pytest.approx(4.58, abs=0.02)
    assert (rows["ga"]["runs"], rows["dp"]["runs"]) == (3, 1)
    assert (
        rows["ga"]["lowest_gap_percent"]
        < rows["ga"]["gap_percent"]
        < rows["ga"]["highest_gap_percent"]
    )
    assert [float(row["objective"]) for row in read_csv("out/compare.csv")] == [
        row["objective"] for row in rows.values()
    ]
    assert oc.load_comparison("out").to_data() | {"format": 1} == outcome.data
    assert Path("out/compare.png").exists()
    assert "6/7 cccv" in outcome.stderr


@pytest.mark.slow
def test_an_effort_sweep_closes_each_solvers_gap(run):
    outcome = run(
        "compare",
        HOT,
        "--solver",
        "ipopt",
        "--solver",
        "dp",
        "--solver",
        "ga",
        "--effort",
        "--seeds",
        1,
        "--out",
        ".",
    )
    assert "more effort" in outcome.stdout
    for label in ("ipopt", "dp", "ga"):
        gaps = [
            float(row["gap_percent"]) for row in read_csv("effort.csv") if row["label"] == label
        ]
        assert gaps[-1] < gaps[0] / 3
    assert Path("effort.png").exists()


def test_a_solver_that_fails_or_crashes_loses_no_other_result():
    class Crashing(oc.Cccv):
        def prepare(self, ocp):
            raise ZeroDivisionError("oops")

    solvers = [Crashing(), oc.Ipopt(max_iterations=1), oc.Dp(points=9999), "ipopt"]
    comparison = oc.compare(case("nmc-hot-limit"), solvers)
    assert [(row.label, row.status) for row in comparison.rows] == [
        ("cccv", "failed"),
        ("ipopt", "failed"),
        ("ipopt (2)", "optimal"),
    ]
    assert "oops" in comparison.results[0].message
    assert "would fit" in comparison.skipped[0].reason


@pytest.mark.parametrize("command", ["compare", "pareto"])
def test_an_infeasible_problem_exits_1_and_says_why_once(run, command):
    outcome = run(command, HOT, "--ambient-degc", 50)
    assert outcome.exit_code == 1
    assert outcome.stderr.count("max_temperature_degc") == 1


def test_a_label_stays_text_in_the_csv(run):
    shutil.copy(ROOT / "solvers/ipopt-quick.toml", "=1+1 $x^$.toml")
    run("compare", HOT, "--solver", "=1+1 $x^$.toml", "--out", ".")
    assert read_csv("compare.csv")[0]["label"] == "'=1+1 $x^$"


@pytest.mark.parametrize(
    "path", sorted((ROOT / "solvers").glob("*.toml")), ids=lambda path: path.stem
)
def test_every_file_of_settings_solves_zhangs_problem(path):
    assert oc.solve(case("lmo-balanced"), path).objective == pytest.approx(2217.35, rel=0.01)


@pytest.mark.parametrize("solver", ["ipopt", "pyomo", "dp", "ga", "cccv"])
def test_a_resistors_front_is_a_hyperbola_with_its_knee_at_the_geometric_mean(solver):
    posed = problem(resistor(), max_current_a=10, max_time_s=9 * 504)
    front = oc.pareto(posed, solver, points=[504, 800, 1100, 1512, 2000, 3000, 4536])
    for point in (*front.points, *front.cccv):
        assert point.on_front
        assert point.value == pytest.approx(0.05 * 5040**2 / point.setting, rel=2e-3)
    assert front.points[front.knee].setting == 1512


def test_a_beta_sweep_follows_its_closed_form_up_to_the_deadline():
    front = oc.pareto(
        problem(resistor(), max_current_a=10, max_time_s=2000), sweep="beta", points=21
    )
    for point, result in zip(front.points, front.results, strict=True):
        beta = point.setting
        time_s = min(max(5040 * math.sqrt(0.05 * beta / (1 - beta + 1e-12)), 504), 2000)
        assert point.time_s == pytest.approx(time_s, rel=1e-3)
        assert result.objective == pytest.approx(
            (1 - beta) * time_s + beta * 0.05 * 5040**2 / time_s, rel=1e-4
        )
        assert result.inputs["problem"]["objective"]["loss_j"] == beta


def test_a_sweep_sets_its_solver_up_once_for_several_points():
    calls = []

    class Counting(oc.Ipopt):
        def prepare(self, ocp):
            calls.append(ocp)
            return super().prepare(ocp)

    assert all(result.ok for result in oc.pareto(problem(), Counting(), points=9).results)
    assert len(calls) == 3


def test_the_temperature_front_matches_single_solves_and_beats_cc_cv(run):
    outcome = run(
        "pareto",
        REFERENCE / "nmc-coolest.toml",
        "--against",
        "temperature_rise_k",
        "--points",
        6,
        "--out",
        "out",
    )
    front = oc.load_front("out")
    assert (front.points[-1].value, front.cccv[-1].value) == pytest.approx(
        (6.17436, 6.85168), rel=1e-3
    )
    assert "knee" in outcome.stdout
    assert [row["knee"] for row in read_csv("out/pareto.csv")].count("True") == 1
    assert Path("out/pareto.png").exists()


def test_python_requests_are_checked():
    with pytest.raises(oc.InputError, match="max_time_s"):
        oc.pareto(problem(max_time_s=1500), points=[1200, 3000])
    with pytest.raises(oc.InputError, match="one or more"):
        oc.compare(problem(), [])
    assert len(oc.pareto(problem(), points=np.int64(3)).points) == 3


def test_time_can_be_traded_against_an_own_cost():
    posed = problem(resistor(), max_current_a=10).replace(
        costs=[oc.Cost(name="squared", expression=lambda s: s.current_a**2)]
    )
    assert oc.pareto(posed, against="squared", points=[1008]).points[0].value == pytest.approx(
        25 * 1008, rel=1e-3
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["pareto", "--against", "loss"], "did you mean 'loss_j'"),
        (["pareto", "--against", "temperature_rise_k"], "never warms"),
        (["pareto", "--points", 10**6], "points"),
        (["pareto", "--sweep", "betta"], "did you mean 'beta'"),
        (["compare", "--seeds", 0], "seeds"),
        (["compare", "--solver", "db"], "neither a file nor a solver"),
    ],
)
def test_bad_requests_are_refused(run, arguments, words):
    outcome = run(*arguments, REFERENCE / "lmo-balanced.toml")
    assert outcome.exit_code == 2
    assert words in outcome.stderr
