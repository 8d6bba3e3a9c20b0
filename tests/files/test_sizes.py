"""Input past a stated limit on size is refused, and input at the limit is read."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from examples import problem, resistor

import optcharge as oc
from optcharge.files.parsing import parse_toml
from optcharge.problem.table_settings import TableSettings
from optcharge.registry.names import CONTROLLERS

OVERSIZED = {
    "dotted.toml": ("a." * 40_000 + "a = 1", "32 levels"),
    "quoted.toml": ("\"a\" . 'b' . " * 20_000 + "a = 1", "32 levels"),
    "header.toml": ("[" + "a." * 40_000 + "a]", "32 levels"),
    "inline.toml": ("a = {" + "a." * 40_000 + "a = 1}", "32 levels"),
    "after-strings.toml": ('b = """\'#"""" # "\n' + "a." * 40_000 + "a = 1", "32 levels"),
    "lists.toml": ("a = " + "[" * 40_000 + "]" * 40_000, "32 levels"),
    "fewer-lists.toml": ("a = " + "[" * 40 + "]" * 40, "32 levels"),
    "sections.toml": ("".join(f"[s{n}.a.a.a.a.a]\n" for n in range(10_000)), "50,000 keys"),
    "values.toml": ("a = [" + "1," * 1_100_000 + "]", "1,000,000 values"),
    "integer.toml": ("a = " + "9" * 5000, "200 characters"),
    "hex.toml": ("a = 0x" + "f" * 5000, "200 characters"),
    "lists.json": ('{"a": ' + "[" * 40_000 + "]" * 40_000 + "}", "32 levels"),
    "fewer-lists.json": ('{"a": ' + "[" * 500 + "]" * 500 + "}", "32 levels"),
    "integer.json": ('{"a": ' + "9" * 5000 + "}", "200 characters"),
    "key.json": ('{"' + "a" * 5000 + '": 1}', "200 characters"),
    "points.json": (
        '{"ocv_v": {"soc": [' + "0," * 299_999 + "1]}}",
        "ocv_v.soc: has 300,000 entries",
    ),
}


@pytest.mark.parametrize("name", OVERSIZED)
@pytest.mark.parametrize("load", [oc.load_cell, oc.load_problem, oc.load_solver])
def test_an_oversized_file_is_refused(tmp_path, name, load):
    text, words = OVERSIZED[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(oc.InputError, match=f"{name}: .*{words}"):
        load(tmp_path / name)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_strings_and_comments_may_hold_anything(quote):
    words = "a." * 100 + "9" * 300 + "[" * 100
    assert parse_toml(f"a = {quote}{words}{quote} # {words}") == {"a": words}


def table(temperatures=1, socs=2):
    axes = {
        "temperature_degc": np.linspace(0, 50, temperatures).tolist(),
        "soc": np.linspace(0, 1, socs).tolist(),
    }
    return axes | {"values": np.full((temperatures, socs), 0.05)}


def pairs(count):
    return [{"r_ohm": 0.001, "tau_s": 10}] * count


def fade(rates):
    return {
        "c_rate": list(range(rates)),
        "factor": [1] * rates,
        "energy_j_per_mol": 0,
        "exponent": 1,
    }


@pytest.mark.parametrize(
    ("field", "make", "most", "key"),
    [
        ("r0_ohm", lambda count: table(socs=count), 50_000, "r0_ohm.soc"),
        ("r0_ohm", table, 1000, "r0_ohm.temperature_degc"),
        ("r0_ohm", lambda count: table(500, count), 500, "r0_ohm"),
        ("rc", pairs, 50, "rc"),
        ("fade", fade, 200, "fade.c_rate"),
    ],
)
def test_a_cell_is_read_up_to_each_limit_and_no_further(field, make, most, key):
    assert getattr(resistor(**{field: make(most)}), field)
    with pytest.raises(oc.InputError, match="at most") as caught:
        resistor(**{field: make(most + 1)})
    assert caught.value.key == key


def test_tables_that_are_too_large_only_together_are_refused():
    with pytest.raises(oc.InputError, match="between them"):
        resistor(ocv_v=table(socs=20_000), r0_ohm=table(temperatures=500))


def test_too_many_lags_are_refused():
    with pytest.raises(oc.InputError, match="lags_s: has 5,000 entries"):
        oc.load_cell("lg-m50").replace(lags_s=[1] * 5000)


@pytest.mark.parametrize("settings", [TableSettings, *CONTROLLERS.values()])
def test_a_period_has_a_range(settings):
    assert settings(period_s=0.01).period_s == 0.01
    for period_s in (0.001, 1e50):
        with pytest.raises(oc.InputError, match=r"period_s: must be from 0\.01"):
            settings(period_s=period_s)


def test_a_charge_of_millions_of_periods_is_refused_before_it_starts():
    with pytest.raises(oc.InputError, match=r"period_s: .*126,000 s.*500,000 periods"):
        oc.simulate(problem(max_current_a=0.1), controller=oc.CccvController(period_s=0.1))


def test_a_generation_that_would_fill_the_memory_is_refused():
    with pytest.raises(oc.InputError, match="population: times intervals"):
        oc.solve(problem(), oc.Ga(population=100_000, intervals=2000))


@pytest.fixture
def saved(tmp_path):
    oc.Result(status="failed", message="", solver="dp").save(tmp_path)
    return tmp_path


def test_a_policy_that_unpacks_to_too_much_is_refused(saved, monkeypatch):
    monkeypatch.setattr("optcharge.simulation.policy.MOST_UNPACKED_MB", 1)
    np.savez_compressed(saved / "policy.npz", header=np.zeros(200_000))
    with pytest.raises(oc.InputError, match=r"policy\.npz: unpacks to over"):
        oc.load_result(saved)


def test_a_policy_that_claims_a_huge_array_is_refused(saved):
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        claim, {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
    )
    with zipfile.ZipFile(Path(saved, "policy.npz"), "w") as archive:
        archive.writestr("header.npy", claim.getvalue())
    with pytest.raises(oc.InputError, match=r"policy\.npz: is too large"):
        oc.load_result(saved)


def test_a_saved_profile_may_be_longer_than_any_list_of_an_input(tmp_path):
    profile = oc.Profile(np.arange(60_000), np.ones(60_000))
    inputs = {"problem": problem().to_data()}
    oc.Result(status="failed", message="", solver="profile", profile=profile, inputs=inputs).save(
        tmp_path
    )
    assert oc.load_result(tmp_path).profile == profile
    assert oc.load_problem(tmp_path / "result.json") == problem()
