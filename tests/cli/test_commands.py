import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from examples import REFERENCE, ROOT, case, problem

import optcharge as oc

HOT = REFERENCE / "nmc-hot-limit.toml"
FIGURES = (
    "objective",
    "time_s",
    "loss_j",
    "soc_end",
    "max_current_a",
    "max_voltage_v",
    "max_temperature_degc",
)


def test_solve_writes_the_contracts_files(run):
    outcome = run("solve", HOT, "--out", "out", "--json")
    assert outcome.exit_code == 0
    assert outcome.data == json.loads(Path("out/result.json").read_text())
    assert {
        "format",
        "status",
        "message",
        "solver",
        "solve_time_s",
        "violations",
        "warnings",
        *FIGURES,
    } <= set(outcome.data)
    assert (
        Path("out/profile.csv")
        .read_text()
        .startswith("time_s,current_a,soc,voltage_v,temperature_degc")
    )
    assert Path("out/profile.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("problem_file", [HOT, ROOT / "problems/hot-start.toml"])
@pytest.mark.parametrize("solver", ["ipopt", "cccv"])
def test_the_profile_alone_reproduces_the_result(run, problem_file, solver):
    solved = run(
        "solve", problem_file, "--solver", solver, "--out", "out", "--no-plot", "--json"
    ).data
    replayed = run(
        "simulate", problem_file, "--profile", "out/profile.csv", "--no-plot", "--json"
    ).data
    assert replayed["status"] == "feasible"
    assert [replayed[key] for key in FIGURES] == pytest.approx(
        [solved[key] for key in FIGURES], rel=5e-5
    )


def test_a_result_runs_again_from_itself(run):
    first = run(
        "solve",
        HOT,
        "--solver",
        ROOT / "solvers/ipopt-accurate.toml",
        "--out",
        "a",
        "--no-plot",
        "--json",
    ).data
    again = run(
        "solve", "a/result.json", "--solver", "a/result.json", "--out", "b", "--no-plot", "--json"
    ).data
    assert (again["inputs"], again["profile"]) == (first["inputs"], first["profile"])


@pytest.mark.parametrize("cell", oc.builtin_cells())
def test_results_load_whole(tmp_path, cell):
    result = oc.solve(problem(cell))
    result.save(tmp_path)
    assert oc.load_result(tmp_path) == result
    assert oc.load_problem(tmp_path / "result.json") == problem(cell)


def test_the_report_shows_the_gain_and_the_binding_limits(run):
    text = run("solve", HOT, "--no-plot").stdout
    assert "4.4% better than the best CC-CV" in text
    assert "max_temperature_degc" in text
    assert "No gain" in run("solve", "--cell", "ur18650zy", "--soc", 0.1, 0.8, "--no-plot").stdout


def test_a_broken_limit_exits_1_and_is_plotted(run):
    Path("fast.csv").write_text("time_s,current_a\n0,20\n675,20\n")
    outcome = run("simulate", HOT, "--profile", "fast.csv", "--out", "out")
    assert outcome.exit_code == 1
    assert "max_current_a is broken by 5" in outcome.stderr
    assert Path("out/profile.png").exists()


def test_an_infeasible_problem_exits_1_and_leaves_no_earlier_profile_beside_its_result(run):
    run("solve", HOT, "--out", "out")
    outcome = run("solve", HOT, "--ambient-degc", 50, "--out", "out", "--json")
    assert (outcome.exit_code, outcome.data["status"]) == (1, "infeasible")
    assert [path.name for path in Path("out").iterdir()] == ["result.json"]
    assert oc.load_result("out").message == outcome.data["message"]


def test_a_users_own_file_is_not_taken_for_an_earlier_runs(run):
    Path("profile.csv").write_text("mine")
    assert run("solve", HOT, "--ambient-degc", 50, "--out", ".").exit_code == 1
    assert Path("profile.csv").read_text() == "mine"


def test_an_option_that_cannot_be_parsed_gives_json_too(run):
    outcome = run("solve", "--cell", "nmc-5ah", "--soc", 0.1, "abc", "--json")
    assert outcome.exit_code == 2
    assert "--soc" in outcome.data["error"]


def test_an_input_is_never_overwritten(run):
    run("solve", HOT, "--out", "out", "--no-plot")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert (
        run("simulate", HOT, "--profile", "out/profile.csv", "--out", "out/../out").exit_code == 2
    )
    assert run("solve", "out/result.json", "--out", "out").exit_code == 2
    assert run("solve", HOT, "--out", "out/profile.csv/deeper").exit_code == 2
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(
    ("error", "raised", "words"),
    [
        (OSError(28, "No space left on device"), oc.InputError, "No space"),
        (KeyboardInterrupt(), KeyboardInterrupt, None),
    ],
)
def test_a_full_disk_or_an_interrupt_leaves_the_old_result_whole(
    tmp_path, monkeypatch, error, raised, words
):
    old = oc.solve(problem(), "cccv")
    old.save(tmp_path)

    def full(_):
        raise error

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(raised, match=words):
        oc.solve(problem()).save(tmp_path)
    assert oc.load_result(tmp_path) == old
    assert not list(tmp_path.glob(".*"))


def test_cells_lists_each_with_its_source_and_prints_a_file_that_loads(run):
    listed = run("cells", "--json").data["cells"]
    assert len(listed) == 7
    for entry in listed:
        assert entry["source"]
        assert entry["assumed"]
        assert entry["name"] in run("cells").stdout
        Path("mine.toml").write_text(run("cells", entry["name"]).stdout, encoding="utf-8")
        assert oc.load_cell("mine.toml") == oc.load_cell(entry["name"])


def test_a_cells_name_stays_text(run):
    name = "[/bold] $\\\\frac{$ \\u001b[2J =1+1"
    Path("odd.toml").write_text(run("cells", "nmc-5ah").stdout.replace("Generic 5 Ah NMC", name))
    outcome = run("solve", "--cell", "odd.toml", "--soc", 0.1, 0.5)
    assert outcome.exit_code == 0
    assert "[/bold] $\\frac{$  [2J =1+1" in outcome.stdout


def test_the_plot_has_the_limits_and_the_baseline():
    figure = oc.plot(oc.solve(case("nmc-hot-limit")))
    assert [axes.get_ylabel() for axes in figure.axes[:4]] == [
        "Current, A",
        "Voltage, V",
        "SOC",
        "Temperature, °C",
    ]
    assert [line.get_label() for line in figure.axes[1].lines] == [
        "ipopt: 1228 s",
        "best CC-CV: 1292 s",
        "limit",
    ]


def test_solving_without_a_plot_imports_nothing_heavy_and_prints_only_json(tmp_path):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "optcharge",
        "solve",
        HOT,
        "--no-plot",
        "--json",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "casadi" in imported
    assert not imported & {"numba", "pyomo", "matplotlib", "pybamm", "scipy"}
    assert json.loads(done.stdout)["status"] == "optimal"


@pytest.mark.parametrize(
    "path", sorted((ROOT / "problems").glob("*.toml")), ids=lambda path: path.stem
)
def test_every_example_problem_solves(path):
    assert oc.solve(oc.load_problem(path)).status == "optimal"


def test_a_saved_result_runs_again_with_its_own_solver(run):
    run(
        "solve",
        "--cell",
        "nmc-5ah",
        "--soc",
        0.1,
        0.5,
        "--solver",
        "cccv",
        "--out",
        "first",
        "--no-plot",
    )
    assert run("solve", "first/result.json", "--no-plot", "--json").data["solver"] == "cccv"
    assert (
        run("solve", "first/result.json", "--solver", "ipopt", "--no-plot", "--json").data["solver"]
        == "ipopt"
    )
