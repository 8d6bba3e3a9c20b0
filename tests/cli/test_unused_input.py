"""Nothing that is given is silently ignored."""

import warnings
from pathlib import Path

import pytest
from examples import ROOT, problem

import optcharge as oc
from optcharge.files.errors import InputWarning
from optcharge.registry.names import CONTROLLERS, SOLVERS, as_solver

CHARGE = ("--cell", "nmc-5ah", "--soc", 0.1, 0.2, "--json")
QUICK = (*CHARGE, "--no-plot")


def test_an_option_given_twice_says_which_value_is_used(run):
    outcome = run(
        "solve", "--soc", 0.5, 0.9, "--ambient-degc=5", *QUICK, "--ambient-degc", 30, "--json"
    )
    assert "Warning: --soc: is given 2 times; only the last, 0.1 0.2, is used" in outcome.stderr
    assert "Warning: --ambient-degc: is given 2 times; only the last, 30, is used" in outcome.stderr
    assert outcome.stderr.count("Warning: --") == 2
    assert outcome.data["inputs"]["problem"]["charge"] == {
        "soc_start": 0.1,
        "soc_end": 0.2,
        "ambient_degc": 30,
    }


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        (["solve", "--seed", 0], "--seed"),
        (["solve", "--solver", "fuzzy", "--seed", 1], "--seed"),
        (["pareto", "--points", 2, "--seed", 1], "--seed"),
        (["compare", "--solver", "cccv", "--solver", "ipopt", "--seeds", 3], "--seeds"),
    ],
)
def test_an_option_that_does_not_apply_is_named_and_the_command_runs(run, command, flag):
    outcome = run(*command, *QUICK)
    assert outcome.exit_code == 0
    assert f"Warning: {flag}: has no effect" in outcome.stderr
    assert outcome.stderr.count("Warning: --") == 1


def test_tuning_names_the_options_that_it_has_no_use_for(run):
    Path("small.toml").write_text('controller = "fuzzy"\ngenerations = 1\npopulation = 2')
    options = ("--voltage-noise-v", 0.01, "--decimal", "comma", "--seed", 1)
    outcome = run("tune", *CHARGE, "--controller", "small.toml", "--out", "tuned.toml", *options)
    assert outcome.exit_code == 0
    named = [
        line.split(": ")[1] for line in outcome.stderr.splitlines() if line.startswith("Warning")
    ]
    assert named == ["--decimal", "--voltage-noise-v"]


def test_tuning_with_no_plant_has_nothing_to_estimate():
    with pytest.warns(InputWarning, match="estimate: has no effect"):
        oc.Fuzzy(generations=1, population=2).tuned(
            problem(soc=(0.1, 0.2)), estimate=["capacity_ah"]
        )


def test_entrants_of_one_name_are_all_compared(run):
    for folder, current_a in (("a", 4), ("b", 5)):
        Path(folder).mkdir()
        oc.CccvController(current_a=current_a, period_s=10).save(f"{folder}/ipopt.toml")
    rows = run(
        "compare", *QUICK, "--controller", "a/ipopt.toml", "--controller", "b/ipopt.toml"
    ).data["rows"]
    assert [row["label"] for row in rows] == ["ipopt", "ipopt (2)", "ipopt (3)"]
    assert [row["settings"].get("current_a") for row in rows] == [None, 4, 5]


def test_a_key_written_twice_in_json_says_which_value_is_used(run):
    Path("p.json").write_text(
        '{"cell": "nmc-5ah", "charge": {"soc_start": 0.1, "soc_end": 0.9, "soc_end": 0.2}}'
    )
    outcome = run("solve", "p.json", "--no-plot", "--json")
    assert (
        outcome.stderr.count(
            "p.json: soc_end: is written more than once; the last value, 0.2, is used"
        )
        == 1
    )
    assert outcome.data["soc_end"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (oc.Dp(points=5, nodes=100), "nodes"),
        (oc.Ga(mutation_probability=0, mutation_size=0.1), "mutation_size"),
        (oc.Staged(method="abstract-rules", currents=10), "currents"),
        (oc.Fuzzy(gamma=0.1), "gamma"),
        (
            oc.load_controller(ROOT / "tests/stored/format-1/ga-mpc.toml").replace(
                predictor="lumped"
            ),
            "network",
        ),
    ],
)
def test_a_setting_that_others_leave_idle_is_named(settings, key):
    with pytest.warns(InputWarning, match=f"{key}: has no effect"):
        assert as_solver(settings) == settings


def test_defaults_and_our_own_files_give_no_warning():
    stored = [
        ROOT / "tests/stored/format-1" / name
        for name in ("fuzzy.toml", "ga-mpc.toml", "result.json")
    ]
    with warnings.catch_warnings(record=True, action="always") as caught:
        for solver in (*SOLVERS, *CONTROLLERS, *stored, *(ROOT / "solvers").glob("*.toml")):
            as_solver(solver)
    assert caught == []
