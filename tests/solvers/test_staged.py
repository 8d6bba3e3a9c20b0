"""The database-staged solver."""

import functools
import itertools

import numpy as np
import pytest
from examples import EXPECTED, case, problem, resistor
from random_problems import stress_problem
from scipy_reference import broken_limits

import optcharge as oc
from optcharge.solvers.staged import database

every_case = pytest.mark.parametrize("name", EXPECTED)


@functools.cache
def solved(name, stages):
    return oc.solve(case(name), oc.Staged(stages=stages), baseline=False)


@every_case
def test_three_stages_match_the_reference_and_one_matches_cccv(name):
    posed, reference = case(name), EXPECTED[name]["three_stages"]
    result = solved(name, 3)
    assert result.status == "feasible"
    assert broken_limits(posed, result.profile) == []
    assert (
        result.objective
        <= result.unrefined.objective * (1 + 1e-4)
        <= 1.015 * reference["objective"]
    )
    assert solved(name, 1).objective == pytest.approx(
        EXPECTED[name]["best_cccv"]["objective"], rel=1e-3
    )
    if reference["max_temperature_degc"] > (posed.all_limits.max_temperature_degc or np.inf):
        # The reference is past the limit, inside its tolerance. So it is compared at the peak that
        # it reaches.
        result = oc.solve(
            posed.replace(limits={"max_temperature_degc": reference["max_temperature_degc"]}),
            "staged",
        )
    assert result.objective <= 1.002 * reference["objective"]


@pytest.mark.parametrize("name", ["nmc-coolest", "nmc-hot-limit", "lmo-least-loss"])
def test_more_stages_never_do_worse(name):
    results = [solved(name, stages) for stages in (1, 2, 3, 5)]
    assert all(
        len(result.stages) <= most for result, most in zip(results, (1, 2, 3, 5), strict=True)
    )
    assert all(more.objective <= fewer.objective for fewer, more in itertools.pairwise(results))


def test_the_stages_describe_the_profile():
    result = solved("nmc-hot-limit", 3)
    soc, current_a = result.profile.soc, result.profile.current_a
    for start, stage in zip(
        [0.1, *(stage.soc_end for stage in result.stages)], result.stages, strict=False
    ):
        inside = (soc > start + 1e-6) & (soc < stage.soc_end - 1e-6)
        assert np.all(
            np.isclose(current_a, stage.current_a)[inside]
            | (result.profile.voltage_v[inside] > 4.199)
        )
    assert result.stages[-1].soc_end == 0.85


def test_a_stepped_ceiling_is_met_by_its_own_steps():
    ceiling = {"soc": [0, 0.3, 0.3001, 0.6, 0.6001, 1], "values": [6, 6, 4, 4, 2, 2]}
    result = oc.solve(problem(resistor(), max_current_a=6, current_ceiling_a=ceiling), "staged")
    assert [stage.current_a for stage in result.stages] == pytest.approx([6, 4, 2], rel=2e-3)
    assert result.time_s == pytest.approx(7200 * (0.2 / 6 + 0.3 / 4 + 0.2 / 2), rel=2e-3)


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Counts the databases that are built, in an empty cache."""
    built, build = [], database.build
    monkeypatch.setattr(database, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(database, "build", lambda *inputs: built.append(1) or build(*inputs))
    return built


def test_one_database_serves_every_weight_deadline_and_stage_count(builds):
    posed = case("lmo-balanced")
    assert oc.solve(posed, "staged").ok
    assert oc.solve(
        posed.replace(objective={"loss_j": 1}, limits={"max_time_s": 2000}), oc.Staged(stages=2)
    ).ok
    assert len(builds) == 1
    assert oc.solve(posed.replace(cell=posed.cell.aged(resistance_scale=1.01)), "staged").ok
    assert len(builds) == 2


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "stale", "pickled"])
def test_a_damaged_database_is_rebuilt(builds, tmp_path, damage):
    first = oc.solve(case("lmo-balanced"), "staged", baseline=False)
    (path,) = tmp_path.glob("databases/*")
    content, tables = bytearray(path.read_bytes()), dict(np.load(path))
    content[len(content) // 2] ^= 1
    if damage in ("stale", "pickled"):
        np.savez(path, **tables | {"key": "another" if damage == "stale" else np.array([{}])})
    else:
        path.write_bytes({"cut": content[:5000], "flipped": content, "empty": b""}[damage])
    assert oc.solve(case("lmo-balanced"), "staged", baseline=False).stages == first.stages
    assert len(builds) == 2


def test_a_database_that_is_too_large_is_refused():
    with pytest.raises(oc.InputError, match="MB, above 500"):
        oc.solve(problem(), oc.Staged(switch_points=200, currents=1000))


def test_the_report_of_what_each_stage_count_costs(run):
    data = run(
        "compare", "--cell", "nmc-5ah", "--soc", 0.1, 0.85, "--stages", 2, "--json", "--no-plot"
    ).data
    gaps = {row["label"]: row["gap_percent"] for row in data["rows"]}
    assert list(gaps) == ["ipopt", "1 stage", "2 stages", "1 stage by rule", "2 stages by rule"]
    assert gaps["ipopt"] == 0 < gaps["2 stages"] < gaps["2 stages by rule"] < gaps["1 stage"]


def test_the_stages_option(run):
    command = (
        "solve",
        "--cell",
        "nmc-5ah",
        "--soc",
        0.1,
        0.85,
        "--stages",
        2,
        "--json",
        "--no-plot",
    )
    data = run(*command).data
    assert (data["solver"], len(data["stages"]), len(data["unrefined"]["stages"])) == (
        "staged",
        2,
        2,
    )
    assert oc.load_result("results/nmc-5ah").unrefined.ok
    assert "ipopt has no stages" in run(*command, "--solver", "ipopt").data["error"]


def test_an_unset_number_of_stages_grows_to_meet_a_deadline_and_a_set_one_does_not():
    posed = problem(resistor(), (0, 1), current_ceiling_a={"soc": [0, 1], "values": [10, 2]})
    assert len(oc.solve(posed, "staged", baseline=False).stages) == 3
    # Under a straight ceiling the best n stages fall by equal ratios, each taking the same time.
    three_s, five_s = (3600 * posed.cell.capacity_ah / 8 * n * (5 ** (1 / n) - 1) for n in (3, 5))
    hurried = posed.replace(limits=posed.limits.replace(max_time_s=(three_s + five_s) / 2))
    grown = oc.solve(hurried, "staged", baseline=False)
    assert (len(grown.stages), grown.time_s) == (5, pytest.approx(five_s, rel=2e-3))
    assert "up to 5 were allowed" in grown.warnings[-1]
    assert (
        f"This solver's takes {three_s:.0f}"[:-1] in oc.solve(hurried, oc.Staged(stages=3)).message
    )


@pytest.mark.slow
def test_an_unset_number_of_stages_ends_at_twenty_and_a_failure_says_so():
    posed = problem(resistor(), (0, 1), current_ceiling_a={"soc": [0, 1], "values": [10, 2]})
    ten_s, twenty_s = (3600 * posed.cell.capacity_ah / 8 * n * (5 ** (1 / n) - 1) for n in (10, 20))
    met, missed = (
        oc.solve(
            posed.replace(limits=posed.limits.replace(max_time_s=deadline_s)),
            "staged",
            baseline=False,
        )
        for deadline_s in (0.99 * ten_s, 0.98 * twenty_s)
    )
    assert (met.status, missed.status) == ("feasible", "failed")
    assert all("up to 20 were allowed" in result.warnings[-1] for result in (met, missed))


@pytest.mark.slow
def test_more_stages_also_try_for_their_fastest_charge():
    # The least rise, by a deadline that takes more than five stages to meet.
    posed = stress_problem(5030)
    assert oc.solve(posed, "staged", baseline=False).ok
